"""The two kinds of task. Each is a pure function of its arguments, wherever it runs."""

from dataclasses import replace

from qmri._calibration.volume import VolumeCalibration
from qmri._maps import Maps
from qmri._methods import automatic, paper
from qmri._options import DEFAULTS
from qmri._solvers.monitor import SET_UP, Monitor, Progress, State, tell
from qmri._study.checkpoint import Checkpoint
from qmri._study.plan import Plan
from qmri._study.slice_data import SliceData
from qmri._threads import own_threads


def calibrate(data: SliceData, plan: Plan, _: Progress | None) -> tuple[VolumeCalibration, State]:
    """What a volume's slices share, and the warm-up that this slice need not repeat."""
    with own_threads():
        measurement = data.measurement(plan.options, None, preset=False)
        measurement = replace(measurement, fits_off_resonance=plan.preset is None)
        if plan.preset is None:
            return automatic.calibrate(measurement, plan.options)
        return automatic.calibrate(measurement, DEFAULTS)[0], {}


def solve(
    data: SliceData,
    plan: Plan,
    index: int,
    volume: VolumeCalibration | None,
    warm_up: State | None,
    checkpoint: Checkpoint | None,
    progress: Progress | None,
) -> Maps:
    """The maps of the part at `index`."""
    tell(progress, SET_UP)
    monitor = Monitor(progress, warm_up)
    if checkpoint is not None and checkpoint.is_reachable():
        monitor = checkpoint.monitor(index, progress, warm_up)
    with own_threads():
        measurement = data.measurement(plan.options, volume, preset=plan.preset is not None)
        measurement = replace(measurement, fits_off_resonance=plan.preset is None)
        method = automatic if plan.preset is None else paper
        outcome = method.reconstruct(measurement, plan.method, plan.options, monitor)
    names = [parameter.name for parameter in data.model.parameters]
    parameters = dict(zip(names, outcome.maps[1:], strict=True))
    std = dict(zip(["rho", *names], outcome.std, strict=True))
    for name, (values, deviation) in outcome.fields.items():
        parameters[name], std[name] = values, deviation
    return Maps(
        rho=outcome.maps[0],
        parameters=parameters,
        mask=outcome.mask,
        std=std,
        relative_residual=outcome.residual,
        atoms=outcome.atoms,
        converged=outcome.converged,
        stop_reason=outcome.stop_reason,
        objective=outcome.objective,
        stationarity=outcome.stationarity,
        settings=outcome.settings,
        warnings=outcome.warnings,
    )
