"""A scaled Levenberg-Marquardt step with geodesic acceleration."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, Operator, dot, norm, roundoff
from nestopt._least_squares import _secant
from nestopt._least_squares._gauss_newton import GaussNewtonModel
from nestopt._least_squares._problem import LeastSquaresProblem
from nestopt._problem import Subproblem
from nestopt._steps import ModelStep, OuterStep

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-24
_MAX_TRIALS = 60
# So many refused trials, or steps that gain only noise, cast doubt on the Jacobian.
_DOUBTFUL_TRIALS, _IDLE_STEPS = 4, 5
_SUFFICIENT_DECREASE = 1e-3
# The least share of its scale that a parameter keeps in a lightly damped step. A scale that never
# shrinks freezes a parameter, and one that shrinks at once lets it run away.
_SCALE_MEMORY = 0.5
_LIGHT_DAMPING = 1e-3
# The share of a step at which the residual's curvature is measured.
_PROBE = 0.1
# The largest geodesic correction that is trusted, as a share of the step.
_MAX_CORRECTION = 0.375
# A change of a parameter by its own size is damped like so many times the residual.
_RESTRAINT = 3.0
# A step that leaves more of the cost than this points to a residual that stays large.
_SLOW_FALL = 0.8
# A run that gains less than this share in so many steps is following a parameter to infinity.
_CRAWL_FALL, _CRAWL_STEPS = 1e-4, 50
_MAX_SECANT_SIZE = 300

# What a step hands to the next. Saved results hold these keys:
#   damping: λ for the next trial.
#   lengths: the recent length of each column.
#   idle: how many steps in a row have gained only noise.
#   rest: u before the first of those steps.
#   probed: f when plateaus were last probed.
#   recent: the latest values of f.
#   second: the secant estimate of the curvature that Gauss-Newton leaves out.
#   curved: whether the next step uses `second`.
#   last: the last step, the old Jᵀ times the new r, and the old gradient, which update `second`.
Memory = dict[str, Any]


class GeodesicStep(ModelStep):
    """A Levenberg-Marquardt step with Moré's scaling and geodesic acceleration.

    Each parameter is damped by the recent length of its column, and the step follows the curvature
    of the residual.

    References: Moré, Lecture Notes in Mathematics 630 (1978), for the scaling; Transtrum and
    Sethna, arXiv:1201.5885, for the acceleration.
    """

    def __init__(self, problem: LeastSquaresProblem):
        self.problem, self.cost = problem, problem.cost

    def step(self, subproblem: Subproblem, memory: Memory | None) -> OuterStep:
        here = subproblem.misfit
        assert isinstance(here, GaussNewtonModel)
        # A result of another step, or of an earlier release, leaves nothing to go on from.
        fresh: Memory = {"damping": _FIRST_DAMPING, "lengths": 0.0, "idle": 0, "curved": False}
        fresh |= {"probed": math.inf, "recent": ()}
        memory = dict(memory) if isinstance(memory, dict) else fresh
        # The probes are dear, so they wait until f has halved, or until the steps gain nothing.
        if due := here.value < memory["probed"] / 2 or memory["idle"] or here.was_probed:
            memory["probed"] = here.value
        if due and here.plateau_exit is not None:
            self._rescale(here, memory)
            return self._off_plateau(
                subproblem, here.plateau_exit, fresh | {"lengths": memory["lengths"]}
            )
        recent = memory["recent"] = (*memory["recent"][-_CRAWL_STEPS:], here.value)
        if len(recent) > _CRAWL_STEPS and here.value > (1 - _CRAWL_FALL) * recent[0]:
            self.problem.refine_jacobian(here)
            return self._give_up(subproblem, memory)
        self._update_model(here, memory)
        step = None
        if memory["idle"] < _IDLE_STEPS:
            step = self._search(subproblem, memory, _DOUBTFUL_TRIALS)
        if step is None and self.problem.refine_jacobian(here):
            memory = fresh | {key: memory[key] for key in ("probed", "recent")}
            self._update_model(here, memory)
            step = self._search(subproblem, memory, _MAX_TRIALS)
        elif step is None and memory["idle"] < _IDLE_STEPS:
            step = self._search(subproblem, memory, _MAX_TRIALS)
        return step or self._give_up(subproblem, memory)

    def _give_up(self, start: Subproblem, memory: Memory) -> OuterStep:
        """No step. Where a valley leads to infinity, f stops falling but there is no minimum."""
        here = start.misfit
        assert isinstance(here, GaussNewtonModel)
        here.stuck = not here.runs_away_from(memory.get("rest", here.u))
        return OuterStep(start.u, 1.0)

    def _rescale(self, here: GaussNewtonModel, memory: Memory) -> None:
        """Set each parameter's scale to the recent length of its column."""
        # Heavy damping stands in for curvature that a shrinking column does not show.
        kept = _SCALE_MEMORY if memory["damping"] <= _LIGHT_DAMPING else 1
        memory["lengths"] = lengths = np.maximum(here.jacobian.norms, kept * memory["lengths"])
        self.problem.scale = np.where(lengths > 0, lengths, 1)

    def _limit_runaway(self, here: GaussNewtonModel) -> NDArray:
        """Raise the scale of the parameters that r hardly depends on, and return it.

        Where r is strongly curved, such a parameter would otherwise run away.
        """
        sizes = np.maximum(np.abs(here.u), np.abs(self.cost.start.ravel()))
        least = _RESTRAINT * norm(here.r) / np.where(sizes > 0, sizes, 1)
        self.problem.scale = np.maximum(self.problem.scale, least)
        return self.problem.scale

    def _update_model(self, here: GaussNewtonModel, memory: Memory) -> None:
        """Bring the scale and the second-order term up to this point."""
        self._rescale(here, memory)
        if here.jacobian.is_dense and here.u.size <= _MAX_SECANT_SIZE:
            matrix = memory.get("second", np.zeros((here.u.size,) * 2))
            if "last" in memory:
                step, pulled, gradient = memory.pop("last")
                now = here.gradient.ravel()
                matrix = _secant.updated(matrix, step, now - pulled, now - gradient)
            memory["second"] = matrix

    def _search(self, start: Subproblem, memory: Memory, most: int) -> OuterStep | None:
        """The first step that descends as the damping in `memory` grows, if there is one."""
        here, scale = start.misfit, self.problem.scale
        assert isinstance(here, GaussNewtonModel)
        lower, upper = (bound - here.u for bound in self.cost.flat_box)
        rows = _secant.as_rows(memory["second"], scale) if "second" in memory else None
        model = here.jacobian.with_rows(rows) if memory["curved"] else here.jacobian
        finite = True
        for trials in range(1, most + 1):
            damping = memory["damping"]
            solve = model.solver(scale, damping, lower, upper)
            velocity = solve(here.r)
            if np.array_equal(here.u + velocity, here.u) or not np.isfinite(velocity).all():
                break
            remainder = self._remainder(here, velocity)
            finite = math.isfinite(norm(remainder))
            if finite:
                if (step := self._accelerated(here, solve, velocity, remainder)) is None:
                    scale = self._limit_runaway(here)
                    step = velocity = model.solver(scale, damping, lower, upper)(here.r)
                u = start.moved(step.reshape(start.u.shape))
                finite = math.isfinite(start.at(u).value)
                image, decrease = here.jacobian.forward(velocity), _SUFFICIENT_DECREASE * damping
                plain = -dot(here.r + image / 2, image)
                curved = plain - (0.0 if rows is None else norm(rows @ velocity) ** 2 / 2)
                predicted = curved if memory["curved"] else plain
                gain = self._gain(start, u, predicted, decrease) if finite else 0.0
                if gain > 0 and predicted > 0:
                    memory = self._next_memory(start, u, memory, gain / predicted)
                    slow = start.at(u).value > _SLOW_FALL * here.value
                    memory["curved"] = slow and abs(gain - curved) < abs(gain - plain)
                    return OuterStep(u, decrease, damping=damping, trials=trials, memory=memory)
            memory["damping"] *= min(2**trials, 10)
        if not finite and most == _MAX_TRIALS:
            raise NotFiniteError("the residual holds NaN or infinity at even the shortest step")
        return None

    def _next_memory(self, start: Subproblem, u: NDArray, memory: Memory, ratio: float) -> Memory:
        """The memory after a step to `u` that gained `ratio` times its prediction."""
        here, there = start.misfit, start.at(u).misfit
        assert isinstance(here, GaussNewtonModel) and isinstance(there, GaussNewtonModel)
        factor = max(1 / 5, 1 - (2 * min(ratio, 1) - 1) ** 3)
        idle = here.value - there.value <= here.value_noise
        return memory | {
            "damping": max(memory["damping"] * factor, _LEAST_DAMPING),
            "idle": memory["idle"] + 1 if idle else 0,
            "rest": memory.get("rest", here.u) if idle else there.u,
            "last": (there.u - here.u, here.jacobian.adjoint(there.r), here.gradient.ravel()),
        }

    def _remainder(self, here: GaussNewtonModel, velocity: NDArray) -> NDArray:
        """What the linear model misses, a short way along the step."""
        u = np.clip(here.u + _PROBE * velocity, *self.cost.flat_box)
        return self.cost.residual(u) - here.r - here.jacobian.forward(u - here.u)

    def _accelerated(
        self, here: GaussNewtonModel, solve: Operator, velocity: NDArray, remainder: NDArray
    ) -> NDArray | None:
        """The step with its second-order term, or None if that is too large to trust."""
        if norm(remainder) <= 100 * norm(here.noise + self.cost.noise):
            return velocity
        step, scale = solve(here.r + remainder / _PROBE**2), self.problem.scale
        trusted = norm(scale * (step - velocity)) <= _MAX_CORRECTION * norm(scale * velocity)
        return step if trusted else None

    def _gain(self, start: Subproblem, u: NDArray, predicted: float, decrease: float) -> float:
        """The fall of f, or 0 if the descent condition fails."""
        here, there = start.misfit, start.at(u).misfit
        assert isinstance(here, GaussNewtonModel)
        gain, slack = here.value - there.value, 0.0
        spare = gain - decrease / 2 * start.squared_distance(u)
        if predicted <= here.value_roundoff:
            # f cannot resolve the gain, but the slopes at both ends of the step can.
            uncertainty = norm(here.r) * norm(here.jacobian.forward(here.u)) / 10
            slack = roundoff(u) * (here.value / 2 + uncertainty)
            if spare >= -slack:
                gain = -dot(here.gradient + there.gradient, u - start.u) / 2
        return gain if spare >= -slack else 0.0

    def _off_plateau(self, start: Subproblem, better: NDArray, memory: Memory) -> OuterStep:
        """The step to a `better` point that probing has found."""
        u = better.reshape(start.u.shape)
        decrease = (start.value - start.at(u).value) / np.float64(start.squared_distance(u))
        limits = np.finfo(float)
        return OuterStep(u, float(np.clip(decrease, limits.tiny, 1)), memory=memory)
