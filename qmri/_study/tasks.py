"""The two kinds of task. Each is a pure function of its arguments, wherever it runs."""

from qmri._maps import Maps
from qmri._methods import automatic, paper
from qmri._methods.monitor import Monitor, Progress, State
from qmri._methods.options import DEFAULTS
from qmri._methods.reference import Reference
from qmri._study.checkpoint import Checkpoint
from qmri._study.part import Part
from qmri._study.plan import Plan
from qmri._threads import own_threads


def calibrate(part: Part, plan: Plan, _: Progress | None) -> tuple[Reference, State]:
    """What a volume's slices share, and the warm-up that this slice need not repeat."""
    with own_threads():
        given = part.measurement(plan.options, None, even=True)
        if plan.preset is None:
            return automatic.calibrate(given, plan.options)
        return automatic.calibrate(given, DEFAULTS)[0], {}


def solve(
    part: Part,
    plan: Plan,
    index: int,
    reference: Reference | None,
    warm_up: State | None,
    checkpoint: Checkpoint | None,
    progress: Progress | None,
) -> Maps:
    """The maps of the slice at `index`."""
    monitor = Monitor(progress, warm_up)
    if checkpoint is not None and checkpoint.is_reachable():
        monitor = checkpoint.monitor(index, progress, warm_up)
    with own_threads():
        given = part.measurement(plan.options, reference, even=plan.preset is None)
        method = automatic if plan.preset is None else paper
        estimate = method.reconstruct(given, plan.method, plan.options, monitor)
    names = [parameter.name for parameter in part.model.parameters]
    return Maps(
        rho=estimate.maps[0],
        parameters=dict(zip(names, estimate.maps[1:], strict=True)),
        mask=estimate.mask,
        std=dict(zip(["rho", *names], estimate.std, strict=True)),
        relative_residual=estimate.residual,
        atoms=estimate.atoms,
        converged=estimate.converged,
        stop_reason=estimate.stop_reason,
        objective=estimate.objective,
        stationarity=estimate.stationarity,
        settings=estimate.settings,
        warnings=estimate.warnings,
    )
