"""One outer iteration: a checked u-step, then a checked z-step."""

import math
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, finite, roundoff, shaped_like
from nestopt._checks import Checker, CheckMode
from nestopt._convergence import relative_error
from nestopt._levenberg_marquardt import ScaledStep
from nestopt._memo import memoizing
from nestopt._problem import Problem, Subproblem
from nestopt._result import InnerRecord, Record, Result
from nestopt._steps import DescentInnerSolver, InnerSchedule, ModelStep, OuterStep

# While J falls by more than this share, the run has plainly not converged.
_STILL_FALLING = 1e-6
# The default z-steps are short: momentum acts between iterations, and long ones would delay it.
_SCHEDULE = InnerSchedule(max_steps=3)


@dataclass(frozen=True)
class Iteration:
    """The map from one state of a run to the next.

    Each state travels with its `Subproblem`, so that no point is linearised twice.

    With no `schedule`, η₁ is the longest inner step so far. With `relative`, each state's memory
    holds its `relative_error`.
    """

    problem: Problem[Any]
    inner_solver: DescentInnerSolver[Any] | None
    model_step: ModelStep
    schedule: InnerSchedule | None
    checks: CheckMode
    extrapolate: bool
    relative: bool

    def __post_init__(self) -> None:
        if self.checks not in get_args(CheckMode):
            raise ValueError(f"checks must be 'raise', 'warn' or 'off', not {self.checks!r}")

    def first(self, start: Result[Any]) -> tuple[Result[Any], Subproblem]:
        """Iteration 0, which is a z-step alone."""
        return self._z_step(start, Subproblem(self.problem, start.u, start.z))

    def next(self, state: Result[Any], here: Subproblem) -> tuple[Result[Any], Subproblem]:
        """A u-step from `here`, then a z-step, with momentum if that lowers J enough."""
        step, moved, squared_length = self._u_step(state, here)
        # An extrapolated iterate must gain as much as the u-step alone has promised.
        ceiling = state.objective - step.decrease / 2 * squared_length
        if self._default_momentum:
            # Or as much as it has achieved, so that momentum never slows a Newton-like run.
            ceiling = min(ceiling, state.objective - (here.value - moved.value))
        earlier, streak = state._memory.get("momentum", (moved.u, 0))
        momentum = streak / (streak + 3) if self.extrapolate else 0.0
        extrapolated = None
        if momentum:
            extrapolated = self._extrapolated_z_step(state, moved, earlier, momentum, ceiling)
        state, there = extrapolated or self._z_step(state, moved)
        record = replace(
            state.history[-1],
            momentum=momentum if extrapolated else 0.0,
            u_step=math.sqrt(max(squared_length, 0)),
            damping=float(step.damping),
            trials=step.trials,
        )
        memory = {**state._memory, "outer": step.memory}
        if self.extrapolate:
            memory["momentum"] = moved.u, streak + 1 if extrapolated else 1
            if self._extrapolates_z:
                memory["earlier z"] = here.z
        return replace(state, history=(*state.history[:-1], record), _memory=memory), there

    @property
    def _default_momentum(self) -> bool:
        """Whether momentum follows the rules that come with the default u-step.

        An extrapolated iterate must then match the u-step's actual decrease, and not only its
        promise. Where round-off hides the change in J, the stationarity decides. With a built-in
        inner solver, z is extrapolated too.
        """
        return isinstance(self.model_step, ScaledStep)

    @property
    def _extrapolates_z(self) -> bool:
        """Whether z has momentum too."""
        return self._built_in_solver and self._default_momentum

    @property
    def _built_in_solver(self) -> bool:
        return self.inner_solver is not None and self.inner_solver._built_in

    def _u_step(self, state: Result[Any], here: Subproblem) -> tuple[OuterStep, Subproblem, float]:
        """The checked step, where it ends, and its squared length."""
        if not here.u.size:
            return OuterStep(here.u, 1.0, trials=0), here, 0.0
        checker = Checker(self.problem, self.checks, len(state.history))
        original = here.u.copy()
        step = self.model_step.step(here, state._memory.get("outer"))
        if not np.array_equal(here.u, original):
            raise ValueError("the u-step changed u in place: it must return a new array")
        step = replace(step, u=shaped_like(here.u, step.u, "the u-step's result"))
        if not np.isfinite(step.u).all():
            raise NotFiniteError("the u-step's result is not finite")
        # First, since f need not be defined outside the box.
        checker.feasible(here, step.u)
        moved = here.at(step.u)
        finite(moved.value, "f + h after the u-step")
        squared_length = here.squared_distance(step.u)
        checker.outer(here, step, squared_length)
        return step, moved, squared_length

    def _extrapolated_z_step(
        self,
        state: Result[Any],
        moved: Subproblem,
        earlier: NDArray,
        momentum: float,
        ceiling: float,
    ) -> tuple[Result[Any], Subproblem] | None:
        """The z-step from a point that `momentum` has carried on, if J ends below `ceiling`."""
        u, z = moved.moved(momentum * (moved.u - earlier)), moved.z
        if self._extrapolates_z and "earlier z" in state._memory:
            z = self.problem._extrapolated(z, state._memory["earlier z"], momentum)
        if np.array_equal(u, moved.u) and z is moved.z:
            return None
        try:
            # The point may be outside the domain of f or h.
            with np.errstate(all="ignore"):
                extrapolated = self._z_step(state, (u, z))
        except NotFiniteError:
            return None
        gained, uncertainty = ceiling - extrapolated[0].objective, roundoff(u) * abs(ceiling)
        if self._default_momentum and abs(state.objective - ceiling + gained) <= uncertainty:
            # J can no longer tell a good extrapolation from a bad one, but its slope can.
            return extrapolated if extrapolated[0].stationarity < state.stationarity else None
        return extrapolated if gained >= 0 else None

    def _z_step(
        self, state: Result[Any], start: Subproblem | tuple[NDArray, Any]
    ) -> tuple[Result[Any], Subproblem]:
        """The state that follows `state` once z has been fitted to the u of the `start`."""
        with memoizing(self._built_in_solver):
            there = start if isinstance(start, Subproblem) else Subproblem(self.problem, *start)
            return self._inner_loop(state, there)

    def _inner_loop(self, state: Result[Any], there: Subproblem) -> tuple[Result[Any], Subproblem]:
        """Run the inner solver until the schedule ends the z-step, and record the iteration."""
        problem, u, z, misfit = self.problem, there.u, there.z, there.misfit
        memory, longest = state._memory.get("inner"), state._memory.get("longest", 0.0)
        schedule, earlier_z = self.schedule or _SCHEDULE, z
        iteration = len(state.history)
        checker = Checker(problem, self.checks, iteration)
        accuracy = schedule.accuracy(iteration + 1)
        finite(misfit.value, "f")
        # R may be infinite at a start that the first step makes feasible.
        value = self._inner_objective(there)
        records: list[InnerRecord] = []
        while self.inner_solver is not None and len(records) < schedule.max_steps:
            step = self.inner_solver.step(problem, u, z, memory)
            length = finite(problem.distance(z, step.z), "the inner step's length")
            there = Subproblem(problem, u, step.z, misfit=misfit)
            record = InnerRecord(
                length=length,
                before=value,
                after=self._inner_objective(there),
                slope=self._slope(u, step.z),
                sigma1=float(step.sigma1),
                sigma2=float(step.sigma2),
            )
            records.append(record)
            checker.inner(u, step.z, record, len(records))
            earlier_z, z, memory, value = z, step.z, step.memory, record.after
            if self.schedule is None:
                longest = max(longest, length)
                accuracy = longest * schedule.accuracy(iteration + 1)
            if length < accuracy or not length:
                break
        slope = records[-1].slope if records else self._slope(u, z)
        stationarity = problem.stationarity(there, slope)
        summary = Record(
            iteration=iteration,
            objective=misfit.value + finite(value, "R(z)"),
            stationarity=finite(stationarity, "the stationarity"),
            accuracy=accuracy,
            inner=tuple(records),
        )
        memories = {**state._memory, "inner": memory, "longest": longest, "error": math.inf}
        total_fall = last_fall = 0.0
        if state.history:
            total_fall = state.history[0].objective - summary.objective
            last_fall = state.history[-1].objective - summary.objective
        if self.relative and last_fall <= _STILL_FALLING * (abs(summary.objective) + total_fall):
            last = records[-1] if records else None
            memories["error"] = relative_error(there, last, slope, earlier_z, total_fall)
        return Result(u=u, z=z, history=(*state.history, summary), _memory=memories), there

    def _inner_objective(self, point: Subproblem) -> float:
        coupling = finite(point.coupling.value, "h")
        penalty = float(self.problem.regularizer(point.z))
        return coupling + (penalty if penalty == math.inf else finite(penalty, "R(z)"))

    def _slope(self, u: NDArray, z: Any) -> float:
        slope = float(self.problem.subgradient_distance(u, z))
        return slope if slope == math.inf else finite(slope, "the subgradient distance")
