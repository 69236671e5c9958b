"""A scaled Levenberg-Marquardt step with geodesic acceleration."""

import math

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, Operator, dot, norm, roundoff
from nestopt._least_squares._fit import Fit, Point
from nestopt._steps import ModelStep, OuterStep
from nestopt._subproblem import Subproblem

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-24
_MAX_TRIALS = 60
_SUFFICIENT_DECREASE = 1e-3
# A scale that never shrinks freezes a parameter; one that shrinks at once lets it run away.
_SCALE_MEMORY = 0.5
_LIGHT_DAMPING = 1e-3
_PROBE = 0.1
_MAX_CORRECTION = 0.375


class GeodesicStep(ModelStep):
    """Damps each parameter by the recent length of its column, and bends the step with r.

    References: Moré, Lecture Notes in Mathematics 630 (1978), for the scaling; Transtrum and
    Sethna, arXiv:1201.5885, for the acceleration.
    """

    def __init__(self, fit: Fit):
        self.fit = fit

    def step(self, subproblem: Subproblem, memory: tuple[float, NDArray] | None) -> OuterStep:
        here = subproblem.misfit
        assert isinstance(here, Point)
        damping, lengths = memory or (_FIRST_DAMPING, np.zeros_like(here.u))
        # Heavy damping stands in for curvature that a shrinking column does not show.
        kept = _SCALE_MEMORY if damping <= _LIGHT_DAMPING else 1
        lengths = np.maximum(here.jacobian.norms, kept * lengths)
        self.fit.scale = scale = np.where(lengths > 0, lengths, 1)
        if here.way_down is not None:
            return self._off_plateau(subproblem, here.way_down, (_FIRST_DAMPING, lengths))
        lower, upper = (bound - here.u for bound in self.fit.flat_box)
        trials, finite = 0, True
        while trials < _MAX_TRIALS:
            trials += 1
            solve = here.jacobian.solver(scale, damping, lower, upper)
            velocity = solve(here.r)
            if np.array_equal(here.u + velocity, here.u) or not np.isfinite(velocity).all():
                break
            remainder = self._remainder(here, velocity)
            finite = bool(np.isfinite(remainder).all())
            step = self._accelerated(here, solve, velocity, remainder)
            if step is not None:
                u = subproblem.moved(step.reshape(subproblem.u.shape))
                finite = math.isfinite(subproblem.at(u).value)
                decrease = _SUFFICIENT_DECREASE * damping
                ratio = self._gain_ratio(subproblem, u, velocity, decrease) if finite else 0.0
                if ratio > 0:
                    factor = max(1 / 5, 1 - (2 * min(ratio, 1) - 1) ** 3)
                    memory = max(damping * factor, _LEAST_DAMPING), lengths
                    return OuterStep(u, decrease, damping=damping, trials=trials, memory=memory)
            damping *= min(2**trials, 10)
        if not finite:
            raise NotFiniteError("the residual holds NaN or infinity at even the shortest step")
        return OuterStep(subproblem.u, damping, damping=damping, trials=trials)

    def _remainder(self, here: Point, velocity: NDArray) -> NDArray:
        """What the linear model misses, a short way along the step."""
        u = np.clip(here.u + _PROBE * velocity, *self.fit.flat_box)
        return self.fit.residual(u) - here.r - here.jacobian.forward(u - here.u)

    def _accelerated(
        self, here: Point, solve: Operator, velocity: NDArray, remainder: NDArray
    ) -> NDArray | None:
        """The step with its second-order term, or None if that is too large to trust."""
        if not math.isfinite(norm(remainder)):
            return None
        if norm(remainder) <= 100 * norm(here.noise):
            return velocity
        step, scale = solve(here.r + remainder / _PROBE**2), self.fit.scale
        trusted = norm(scale * (step - velocity)) <= _MAX_CORRECTION * norm(scale * velocity)
        return step if trusted else None

    def _gain_ratio(
        self, start: Subproblem, u: NDArray, velocity: NDArray, decrease: float
    ) -> float:
        """The fall of f over the predicted fall, or 0 if the descent condition fails."""
        here, there = start.misfit, start.at(u).misfit
        assert isinstance(here, Point)
        image = here.jacobian.forward(velocity)
        predicted = -dot(here.r + image / 2, image)
        gain, slack = here.value - there.value, 0.0
        spare = gain - decrease / 2 * start.squared_distance(u)
        if predicted <= here.value_noise:
            # f cannot resolve the gain, but the slopes at both ends of the step can.
            gain = -dot(here.gradient + there.gradient, u - start.u) / 2
            blur = norm(here.r) * norm(here.jacobian.forward(here.u)) / 10
            slack = roundoff(u) * (here.value / 2 + blur)
        return gain / predicted if predicted > 0 and spare >= -slack else 0.0

    def _off_plateau(
        self, start: Subproblem, better: NDArray, memory: tuple[float, NDArray]
    ) -> OuterStep:
        u = better.reshape(start.u.shape)
        decrease = (start.value - start.at(u).value) / np.float64(start.squared_distance(u))
        limits = np.finfo(float)
        return OuterStep(u, float(np.clip(decrease, limits.tiny, 1)), memory=memory)
