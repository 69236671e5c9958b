"""The Levenberg-Marquardt u-step, with backtracking on its damping."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, dot, roundoff
from nestopt._box_qp import BoxQP, ProjectedCG
from nestopt._steps import ModelStep, OuterStep
from nestopt._subproblem import Subproblem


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
                break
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
