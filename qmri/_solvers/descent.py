"""One run of nestopt for a method, and its record."""

import math
from typing import Any

from numpy.typing import NDArray

import nestopt
from qmri._options import Options
from qmri._solvers.monitor import FIT, Monitor, tell
from qmri._solvers.result import SliceResult

# About what a last run takes, for as long as its own pace does not show.
_USUAL_ITERATIONS = 30


def schedule(method: str, scale: float) -> nestopt.InnerSchedule:
    """How far the z-steps of a `method` go. For nested, η₁ is `scale`."""
    if method != "nested":
        return nestopt.InnerSchedule(max_steps=1)
    return nestopt.InnerSchedule(scale=scale)


def descend(
    problem: nestopt.Problem[Any],
    start: tuple[NDArray, Any],
    solver: nestopt.DescentInnerSolver[Any] | None,
    options: Options,
    monitor: Monitor,
    **driver: Any,
) -> nestopt.Result[Any]:
    """`nestopt.solve` with the user's options, reporting to the `monitor` and resuming from it."""

    def report(result: nestopt.Result[Any]) -> None:
        if result.stop_reason is None:
            monitor.offer_run(result)
        tell(monitor.progress, FIT, result.iterations, _iterations_left(result, options))
        monitor.progress(result.iterations, options.iterations, result.objective)

    return nestopt.solve(
        problem,
        *start,
        solver,
        callback=report,
        tolerance=options.tolerance,
        max_iterations=options.iterations,
        checks=options.checks,
        resume=monitor.earlier_run(start[1]),
        **driver,
    )


def _iterations_left(result: nestopt.Result[Any], options: Options) -> float:
    """Until the stationarity meets the tolerance, if it falls on as in the run's second half."""
    done, most = result.iterations, options.iterations
    if result.stop_reason is not None:
        return 0
    now, before = result.history[-1].stationarity, result.history[done // 2].stationarity
    if not options.tolerance:
        left: float = most
    elif done >= 4 and before > now > 0:
        left = (done - done // 2) * math.log(now / options.tolerance) / math.log(before / now)
    else:
        left = max(_USUAL_ITERATIONS - done, done)
    return min(max(left, 1), most - done)


def slice_result(
    run: nestopt.Result[Any], maps: NDArray, atoms: dict[str, NDArray] | None = None
) -> SliceResult:
    """The `maps` with the history of the `run` that gave them."""
    assert run.stop_reason is not None
    failed = run.stop_reason is nestopt.StopReason.NOT_FINITE
    return SliceResult(
        maps=maps,
        converged=run.converged,
        stop_reason=run.stop_reason.value,
        objective=[record.objective for record in run.history],
        stationarity=[record.stationarity for record in run.history],
        atoms=atoms or {},
        warnings=[f"The run broke off: {run.message}."] if failed else [],
    )
