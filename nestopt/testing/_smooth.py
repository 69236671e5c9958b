"""The properties of f, h and the metric, as functions of u."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import Operator, dot, roundoff, shaped_like
from nestopt._local_model import LocalModel
from nestopt._problem import box
from nestopt._structure import leaves
from nestopt.testing._case import Case, PropertyViolation, noise_like, unchanged

Model = Callable[[NDArray], LocalModel]
# Each Taylor remainder is taken at a step this many times shorter than the last.
_STEP_RATIO = 4


def check_smooth_terms(case: Case, rng: np.random.Generator) -> None:
    problem, u = case.problem, case.u
    if not u.size:
        return
    relative = roundoff(u, *leaves(case.z))
    # Loose enough for derivatives that are finite differences themselves.
    tolerance = max(relative ** (1 / 3), 1e-4)
    lower, upper = box(problem, u)
    a, b = noise_like(u, rng), noise_like(u, rng)
    inward = np.where((u + a < lower) | (u + a > upper), -a, a)
    direction = np.clip(u + inward, lower, upper) - u

    def along(t: float) -> NDArray:
        return np.asarray(np.clip(u + t * direction, lower, upper))

    _check_operator("the metric", problem.metric, a, b, tolerance, 0.0)
    if not dot(a, problem.metric(a)) > 0:
        raise PropertyViolation("positive curvature", "the metric gives a step no positive length")
    terms: dict[str, Model] = {"f": problem.misfit, "h": lambda v: problem.coupling(v, case.z)}
    for name, term in terms.items():
        model = _guarded(name, term)
        here = model(u)
        gradient = shaped_like(u, here.gradient, f"the gradient of {name}")
        if not np.isfinite(gradient).all():
            raise PropertyViolation("finite values", f"the gradient of {name} is not finite")
        floor = dot(np.abs(gradient), np.abs(a) + np.abs(b))
        _check_operator(f"the curvature of {name}", here.curvature, a, b, tolerance, floor)
        line = _Line(model, along, here.value, gradient, relative, tolerance)
        line.check_gradient(name)
        if name == "h":
            line.check_convexity()


def _guarded(name: str, term: Model) -> Model:
    def model(u: NDArray) -> LocalModel:
        with unchanged(name, u=u):
            return term(u)

    return model


def _check_operator(
    name: str, operator: Operator, a: NDArray, b: NDArray, tolerance: float, floor: float
) -> None:
    """Check that `operator` is linear, symmetric and not negative along `a` and `b`."""
    with unchanged(name, d=(a, b)):
        ha, hb, hsum = (shaped_like(a, operator(d), name).copy() for d in (a, b, a + 2 * b))
    slack = tolerance * (dot(np.abs(a) + np.abs(b), np.abs(ha) + np.abs(hb)) + floor)
    if not math.isfinite(slack):
        raise PropertyViolation("finite values", f"{name} is not finite")
    if abs(dot(a, hsum - ha - 2 * hb)) > 3 * slack:
        raise PropertyViolation("linearity", f"for {name}, H(a + 2b) is not Ha + 2Hb")
    if abs(dot(a, hb) - dot(ha, b)) > slack:
        raise PropertyViolation(
            "adjoint",
            f"for {name}, ⟨a, Hb⟩ = {dot(a, hb):.6g} but ⟨Ha, b⟩ = {dot(ha, b):.6g}. "
            "If H is JᵀJ, then Jᵀ is not the adjoint of J",
        )
    if dot(a, ha) < -slack:
        raise PropertyViolation("positive curvature", f"for {name}, ⟨d, Hd⟩ = {dot(a, ha):.6g}")


class _Line:
    """A function's first-order Taylor remainder along one direction."""

    def __init__(
        self,
        model: Model,
        along: Callable[[float], NDArray],
        value: float,
        gradient: NDArray,
        relative: float,
        tolerance: float,
    ):
        self.model, self.along, self.value, self.gradient = model, along, value, gradient
        self.relative, self.tolerance, self.u = relative, tolerance, along(0.0)
        self.noise = relative * (abs(value) + dot(np.abs(gradient), np.abs(self.u)))
        # Cancellation inside the function shows when u moves in its last digits.
        self.noise += 4 * max(abs(self.remainder(k * relative / 4)[0]) for k in (1, 2, 3))

    def remainder(self, t: float) -> tuple[float, float, float]:
        """The remainder at t, the part that an inexact gradient may explain, and the change."""
        step = self.along(t) - self.u
        change = self.model(self.along(t)).value - self.value
        allowed = self.tolerance * dot(np.abs(self.gradient), np.abs(step))
        return change - dot(self.gradient, step), allowed, change

    def check_gradient(self, name: str) -> None:
        """Check that the Taylor remainder falls faster than t, wherever round-off resolves it."""
        rates: list[float] = []
        t, responds = 1.0, False
        while (t := t / _STEP_RATIO) > self.relative:
            remainder, allowed, change = self.remainder(t)
            if not math.isfinite(remainder):
                rates.clear()
                continue
            if abs(remainder) <= allowed:
                return
            if abs(remainder) <= 4 * self.noise or (responds and not change):
                break
            responds = responds or bool(change)
            rates.append(remainder / t)
        if len(rates) >= 3 and all(0.8 < a / b < 1.25 for a, b in pairwise(rates[-3:])):
            slope = 1 + math.log(rates[-3] / rates[-1], _STEP_RATIO) / 2
            claimed = dot(self.gradient, self.along(1.0) - self.u)
            raise PropertyViolation(
                "gradient",
                f"the Taylor remainder of {name} falls with slope {slope:.2f}, not 2. In one "
                f"direction the gradient gives {claimed:.4g}, the values {claimed + rates[-1]:.4g}",
            )

    def check_convexity(self) -> None:
        for t in (1.0, 0.25):
            remainder, allowed, change = self.remainder(t)
            if remainder < -(allowed + 4 * self.noise + self.relative * abs(change)):
                raise PropertyViolation(
                    "convexity", f"h(·, z) lies {-remainder:.6g} below its tangent plane at u"
                )
