"""One outer iteration: a checked u-step, then a checked z-step."""

import math
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, finite, shaped_like
from nestopt._checks import Checker, CheckMode
from nestopt._problem import Problem
from nestopt._result import InnerRecord, Record, Result
from nestopt._steps import DescentInnerSolver, InnerSchedule, ModelStep
from nestopt._subproblem import Subproblem


@dataclass(frozen=True)
class Iteration:
    """The map from one state to the next. Each comes with its `Subproblem`, to linearise once."""

    problem: Problem[Any]
    inner_solver: DescentInnerSolver[Any] | None
    model_step: ModelStep
    schedule: InnerSchedule
    checks: CheckMode
    extrapolate: bool

    def __post_init__(self) -> None:
        if self.checks not in get_args(CheckMode):
            raise ValueError(f"checks must be 'raise', 'warn' or 'off', not {self.checks!r}")

    def first(self, start: Result[Any]) -> tuple[Result[Any], Subproblem]:
        return self._z_step(start, Subproblem(self.problem, start.u, start.z))

    def next(self, state: Result[Any], here: Subproblem) -> tuple[Result[Any], Subproblem]:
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

        # An extrapolated iterate must gain as much as the u-step alone has promised.
        ceiling = state.objective - step.decrease / 2 * squared_length
        earlier, streak = state._memory.get("momentum", (moved.u, 0))
        momentum = streak / (streak + 3) if self.extrapolate else 0.0
        leap = None
        if momentum:
            leap = self._leap(state, moved, momentum * (moved.u - earlier), ceiling)
        state, there = leap or self._z_step(state, moved)
        record = replace(
            state.history[-1],
            momentum=momentum if leap else 0.0,
            u_step=math.sqrt(max(squared_length, 0)),
            damping=float(step.damping),
            trials=step.trials,
        )
        memory = {"inner": state._memory["inner"], "outer": step.memory}
        if self.extrapolate:
            memory["momentum"] = moved.u, streak + 1 if leap else 1
        return replace(state, history=(*state.history[:-1], record), _memory=memory), there

    def _leap(
        self, state: Result[Any], moved: Subproblem, shift: NDArray, ceiling: float
    ) -> tuple[Result[Any], Subproblem] | None:
        """The z-step at `moved.u + shift`, if J ends below `ceiling`."""
        u = moved.moved(shift)
        if np.array_equal(u, moved.u):
            return None
        try:
            leap = self._z_step(state, Subproblem(self.problem, u, moved.z))
        except NotFiniteError:
            return None
        return leap if leap[0].objective <= ceiling else None

    def _z_step(self, state: Result[Any], there: Subproblem) -> tuple[Result[Any], Subproblem]:
        """The state that follows `state` once z has been fitted to `there.u`."""
        problem, u, z, misfit = self.problem, there.u, there.z, there.misfit
        memory = state._memory.get("inner")
        iteration = len(state.history)
        checker = Checker(problem, self.checks, iteration)
        accuracy = self.schedule.accuracy(iteration + 1)
        finite(misfit.value, "f")
        # R may be infinite at a start that the first step makes feasible.
        value = self._inner_objective(there)
        records: list[InnerRecord] = []
        while self.inner_solver is not None and len(records) < self.schedule.max_steps:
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
            z, memory, value = step.z, step.memory, record.after
            if record.length < accuracy:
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
        memories = {**state._memory, "inner": memory}
        return Result(u=u, z=z, history=(*state.history, summary), _memory=memories), there

    def _inner_objective(self, point: Subproblem) -> float:
        coupling = finite(point.coupling.value, "h")
        penalty = float(self.problem.regularizer(point.z))
        return coupling + (penalty if penalty == math.inf else finite(penalty, "R(z)"))

    def _slope(self, u: NDArray, z: Any) -> float:
        slope = float(self.problem.subgradient_distance(u, z))
        return slope if slope == math.inf else finite(slope, "the subgradient distance")
