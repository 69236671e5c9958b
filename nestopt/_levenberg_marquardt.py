"""The Levenberg-Marquardt u-step, with backtracking on its damping."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, dot, finite, roundoff
from nestopt._box_qp import BoxQP, ProjectedCG
from nestopt._problem import Subproblem
from nestopt._steps import ModelStep, OuterStep

# The default step's dampings, as shares of the model's curvature along the gradient.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-12
_FIRST_STEPS, _EARLY_CG_TOLERANCE, _LATE_CG_TOLERANCE = 20, 0.1, 0.6


@dataclass(frozen=True, kw_only=True)
class LevenbergMarquardt(ModelStep):
    """Minimise the model of f + h plus (λ/2)‖u⁺ − u‖² over the box, for λ = λ₀, λ₀τ, λ₀τ², …

    The first u⁺ with J(u⁺, z) ≤ J(u, z) − (σλ/2)‖u⁺ − u‖² is taken. If the model's error is at
    most (L/2)‖u⁺ − u‖², every λ ≥ L/(1 − σ) passes. A trial at which f is not finite is refused.

    Args:
        damping: λ₀.
        growth: τ.
        sufficient_decrease: σ.
        warm_start: start from the last accepted λ over τ, if that is above λ₀. It saves trials,
            so that λ₀ can be small.
        max_trials: give up, and leave u where it is, after this many.
        qp_solver: `ProjectedCG`, `CvxpyReference`, or any function from a `BoxQP` to its solution.
    """

    damping: float = 1.0
    growth: float = 8.0
    sufficient_decrease: float = 0.5
    warm_start: bool = False
    max_trials: int = 40
    qp_solver: Callable[[BoxQP], NDArray] = field(default_factory=ProjectedCG)

    def __post_init__(self) -> None:
        if not (0 < self.damping < math.inf and 1 < self.growth < math.inf):
            raise ValueError("LevenbergMarquardt needs damping > 0 and growth > 1")
        if not 0 < self.sufficient_decrease < 1 or self.max_trials < 1:
            raise ValueError(
                "LevenbergMarquardt needs 0 < sufficient_decrease < 1 and max_trials >= 1"
            )

    def step(self, subproblem: Subproblem, memory: float | None) -> OuterStep:
        damping = self.damping
        if self.warm_start and memory is not None:
            damping = max(damping, memory / self.growth)
        noise = roundoff(subproblem.u) * abs(subproblem.value)
        trials, values = 0, []
        while trials < self.max_trials:
            trials += 1
            u = subproblem.moved(self.qp_solver(subproblem.damped(damping)))
            if np.array_equal(u, subproblem.u):
                # The model of a `Smooth` f may be concave, and then needs more damping.
                if not damping + (curvature := _curvature(subproblem)) <= 0:
                    break
                damping = self.growth * max(damping, -curvature)
                continue
            decrease = self.sufficient_decrease * damping
            values.append(subproblem.at(u).value)
            bound = subproblem.value - decrease / 2 * subproblem.squared_distance(u)
            # Close to a solution J cannot resolve the gain, though the gradient still shrinks.
            if -dot(subproblem.gradient, u - subproblem.u) <= noise:
                bound += noise
            if -math.inf < values[-1] <= bound:
                return OuterStep(u, decrease, damping=damping, trials=trials, memory=damping)
            damping *= self.growth
        if values and not math.isfinite(values[-1]):
            raise NotFiniteError(f"f + h is {values[-1]} at even the shortest trial step")
        decrease = self.sufficient_decrease * damping
        return OuterStep(subproblem.u, decrease, damping=damping, trials=trials)


class ScaledStep(ModelStep):
    """The default u-step: Levenberg-Marquardt whose damping follows the problem's own curvature.

    Each model is solved roughly, since the next z-step changes it anyway. A run that is not over
    after the first steps is held back by the coupling, and its later solves are rougher still.
    """

    def step(self, subproblem: Subproblem, memory: Any) -> OuterStep:
        gradient = subproblem.projected_gradient
        if not gradient.any():
            return OuterStep(subproblem.u, 1.0, memory=memory)
        if isinstance(memory, tuple):
            damping, least, count = memory
            damping = max(damping / LevenbergMarquardt.growth, least)
        else:
            # With no curvature, the scale is that of a step which would take the value to 0.
            flat = dot(gradient, gradient) / (abs(subproblem.value) or 1.0)
            scale = abs(_curvature(subproblem)) or flat
            damping, least, count = _FIRST_DAMPING * scale, _LEAST_DAMPING * scale, 0
        solver = ProjectedCG(
            tolerance=_EARLY_CG_TOLERANCE if count < _FIRST_STEPS else _LATE_CG_TOLERANCE
        )
        step = LevenbergMarquardt(damping=damping, qp_solver=solver).step(subproblem, None)
        return replace(
            step, memory=None if step.memory is None else (step.damping, least, count + 1)
        )


def _curvature(subproblem: Subproblem) -> float:
    """The curvature of f + h along the gradient, in the problem's metric."""
    direction = subproblem.projected_gradient
    if not direction.any():
        return 0.0
    direction = np.asarray(direction / np.abs(direction).max())
    curvature = dot(direction, subproblem.damped(0.0).product(direction))
    curvature = finite(curvature, "a curvature product")
    return curvature / dot(direction, subproblem.problem.metric(direction))
