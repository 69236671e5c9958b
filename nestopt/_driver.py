"""The outer loop, and when it stops."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._arrays import NotFiniteError, roundoff, unmasked
from nestopt._checks import CheckMode, ContractViolation
from nestopt._convergence import TOLERANCE
from nestopt._iteration import Iteration
from nestopt._levenberg_marquardt import ScaledStep
from nestopt._problem import Problem, Subproblem, Z, box
from nestopt._result import Result, StopReason
from nestopt._steps import DescentInnerSolver, InnerSchedule, ModelStep

# A run has stalled after this many iterations without a gain.
_PATIENCE = 10


def iterate(
    problem: Problem[Z],
    u0: ArrayLike | None,
    z0: Z,
    inner_solver: DescentInnerSolver[Z] | None,
    *,
    model_step: ModelStep | None = None,
    schedule: InnerSchedule | None = None,
    tolerance: float | None = None,
    max_iterations: int = 5000,
    checks: CheckMode = "raise",
    extrapolate: bool | None = None,
    resume: Result[Z] | None = None,
) -> Iterator[Result[Z]]:
    """Alternate z-steps and u-steps, and yield a new `Result` after each z-step.

    The last result has a `stop_reason`.

    Args:
        u0, z0: the start, which is copied. u0 is clipped to the box. A float32 u0 keeps the run
            in single precision; any other real type gives float64. With None there is no u, and
            the problem's methods get an empty array for it.
        inner_solver: the z-step's solver. With None, z stays as it is.
        model_step: the u-step. The default is a Levenberg-Marquardt step that takes its damping
            from the problem's curvature.
        schedule: how far each z-step goes. The default measures it by the longest step so far.
        tolerance: the run has converged when `problem.stationarity` is at most this. By default,
            it has when its estimated relative error is at most 1e-6, in any units; or, in a
            problem with a `stationarity` of its own, when that is.
        max_iterations: the most u-steps to take.
        checks: what a broken promise does: "raise" a `ContractViolation`, "warn", or "off".
        extrapolate: add momentum to each u-step, and restart whenever J would not fall. By
            default that is done with the default u-step.
        resume: an earlier result to continue from, in place of the start. Its iterations count
            towards `max_iterations`.
    """
    if tolerance is None and type(problem).stationarity is not Problem.stationarity:
        tolerance = TOLERANCE
    if not (tolerance is None or tolerance >= 0) or max_iterations < 0:
        raise ValueError("tolerance and max_iterations must not be negative")
    iteration = Iteration(
        problem,
        inner_solver,
        model_step or ScaledStep(),
        schedule,
        checks,
        extrapolate=model_step is None if extrapolate is None else extrapolate,
        relative=tolerance is None,
    )
    if resume is None:
        start = Result(u=_feasible_start(problem, u0), z=copy.deepcopy(z0))
    else:
        start = _resumed(problem, resume, u0)
    return _run(iteration, start, tolerance, max_iterations)


def solve(
    problem: Problem[Z],
    u0: ArrayLike | None,
    z0: Z,
    inner_solver: DescentInnerSolver[Z] | None,
    *,
    callback: Callable[[Result[Z]], object] | None = None,
    **options: Any,
) -> Result[Z]:
    """Run `iterate`, with the same options, to its end.

    `callback` sees every result, and stops the run by returning True.
    """
    for result in iterate(problem, u0, z0, inner_solver, **options):
        answer = callback(result) if callback else None
        if isinstance(answer, bool | np.bool_) and answer and result.stop_reason is None:
            return _stopped(result, StopReason.STOPPED_BY_USER, "the callback asked to stop")
    return result


def _run(
    iteration: Iteration, state: Result[Z], tolerance: float | None, max_iterations: int
) -> Iterator[Result[Z]]:
    here = None
    while state.stop_reason is None:
        try:
            if here is not None:
                state, here = iteration.next(state, here)
            elif state.history:
                # A resumed run does not repeat the saved iterate, unless it ends there.
                here = Subproblem(iteration.problem, state.u, state.z)
                if _with_stop_reason(state, tolerance, max_iterations).stop_reason is None:
                    continue
            else:
                state, here = iteration.first(state)
            state = _with_stop_reason(state, tolerance, max_iterations)
        except NotFiniteError as error:
            cause = f"{error} in iteration {len(state.history)}"
            state = _stopped(state, StopReason.NOT_FINITE, cause)
        except ContractViolation as violation:
            violation.result = _stopped(state, StopReason.CONTRACT_VIOLATED, str(violation))
            raise
        yield state


def _with_stop_reason(state: Result[Z], tolerance: float | None, max_iterations: int) -> Result[Z]:
    """`state`, with a stop reason if the run should end there."""
    name, value = "stationarity", state.stationarity
    if tolerance is None:
        name, value, tolerance = "relative error", state._memory.get("error", math.inf), TOLERANCE
    measured = f"{name} {value:.3g}, tolerance {tolerance:.3g}"
    if value == math.inf:
        measured = f"stationarity {state.stationarity:.3g}"
    if value <= tolerance:
        return _stopped(state, StopReason.STATIONARY, measured)
    if _has_stalled(state):
        return _stopped(state, StopReason.STALLED, f"J no longer falls; {measured}")
    if state.iterations >= max_iterations:
        return _stopped(state, StopReason.OUT_OF_ITERATIONS, measured)
    return state


def _has_stalled(state: Result[Z]) -> bool:
    """Whether nothing moves, or neither J nor the stationarity has gained for a while."""
    last = state.history[-1]
    moved = last.u_step or last.momentum or any(step.length for step in last.inner)
    if last.iteration > 0 and not moved:
        return True
    earlier, recent = state.history[:-_PATIENCE], state.history[-_PATIENCE:]
    if not earlier:
        return False
    if earlier[-1].objective - last.objective > roundoff(state.u) * abs(last.objective):
        return False
    best = min(record.stationarity for record in earlier[-_PATIENCE:])
    return min(record.stationarity for record in recent) > 0.99 * best


def _stopped(state: Result[Z], reason: StopReason, message: str) -> Result[Z]:
    return replace(state, stop_reason=reason, message=message)


def _resumed(problem: Problem[Z], saved: Result[Z], u0: ArrayLike | None) -> Result[Z]:
    """A copy of `saved` to continue from, checked against this problem."""
    if not isinstance(saved, Result):
        raise TypeError(f"resume takes a Result, as from load_result, not a {type(saved).__name__}")
    if saved.u.shape != (shape := (0,) if u0 is None else np.shape(u0)):
        raise ValueError(f"cannot resume: the saved u has shape {saved.u.shape}, u0 has {shape}")
    u = _feasible_start(problem, None if u0 is None else saved.u)
    if not np.array_equal(u, saved.u):
        raise ValueError("cannot resume: the saved u is outside this problem's box")
    if saved.history:
        # The history and its stationarity only speak for the problem that made them.
        value = Subproblem(problem, u, saved.z).value + problem.regularizer(saved.z)
        # In an exact fit J is all round-off, which differs between machines.
        floor = roundoff(u) * abs(saved.history[0].objective)
        relative = math.sqrt(roundoff(u)) / 10
        if not math.isclose(value, saved.objective, rel_tol=relative, abs_tol=floor):
            raise ValueError(
                f"cannot resume another problem's run: J was {saved.objective}, and is {value} here"
            )
    z, memory = copy.deepcopy((saved.z, saved._memory))
    return Result(u=u, z=z, history=saved.history, _memory=memory)


def _feasible_start(problem: Problem[Any], u0: ArrayLike | None) -> NDArray:
    """A checked copy of `u0`, clipped to the box."""
    if u0 is None:
        return np.empty(0)
    u = np.asarray(unmasked(u0, "u0"))
    if np.iscomplexobj(u):
        raise ValueError("u0 is complex: stack its real and imaginary parts into a real array")
    u = u.astype(np.float32 if u.dtype == np.float32 else float)
    if u.size == 0 or not np.isfinite(u).all():
        raise ValueError(
            "u0 is empty: pass None for no u" if u.size == 0 else "u0 holds NaN or infinity"
        )
    lower, upper = box(problem, u)
    empty = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        index = tuple(int(i) for i in np.argwhere(empty)[0])
        raise ValueError(f"the box is empty at {index}: lower {lower[index]}, upper {upper[index]}")
    return np.clip(u, lower, upper, out=u)
