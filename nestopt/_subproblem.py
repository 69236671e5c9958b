"""What a u-step sees: f + h near the current u, with z held fixed."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, dot, shaped_like, unmasked
from nestopt._box_qp import BoxQP, unblocked
from nestopt._problem import LocalModel, Problem


class Subproblem:
    """Minimise f(u) + h(u, z) over the box for one z, linearised once at `u`.

    Attributes:
        problem, u, z: the problem and the point.
        lower, upper: the box, shaped like u.
        misfit, coupling: the `LocalModel`s of f and h at u.
        value: f + h at u.
    """

    def __init__(
        self, problem: Problem[Any], u: NDArray, z: Any, *, misfit: LocalModel | None = None
    ):
        self.problem, self.u, self.z = problem, u, z
        self.lower, self.upper = box(problem, u)
        self.misfit = problem.misfit(u) if misfit is None else misfit
        self.coupling = problem.coupling(u, z)
        self.value = self.misfit.value + self.coupling.value
        self._latest: Subproblem | None = None

    @cached_property
    def gradient(self) -> NDArray:
        """The gradient of f + h at u."""
        total = np.zeros_like(self.u)
        for name, model in (("f", self.misfit), ("h", self.coupling)):
            part = shaped_like(self.u, model.gradient, f"the gradient of {name}")
            if not np.isfinite(part).all():
                raise NotFiniteError(f"the gradient of {name} is not finite")
            total += part
        return total

    @cached_property
    def projected_gradient(self) -> NDArray:
        """The gradient, zeroed where it only pushes u against a bound."""
        return self.gradient * unblocked(self.u, self.gradient, self.lower, self.upper)

    def at(self, u: NDArray) -> "Subproblem":
        """The same subproblem at another point. The latest is kept, so no trial is done twice."""
        if u is self.u:
            return self
        if self._latest is None or not np.array_equal(self._latest.u, u):
            self._latest = Subproblem(self.problem, u.copy(), self.z)
        return self._latest

    def squared_distance(self, u: NDArray) -> float:
        """‖u − self.u‖² in the problem's metric."""
        step = u - self.u
        return dot(step, self.problem.metric(step))

    def damped(self, damping: float) -> BoxQP:
        """The Levenberg-Marquardt problem for the step d: both models plus (damping/2)‖d‖²."""

        def product(d: NDArray) -> NDArray:
            total = float(damping) * shaped_like(d, self.problem.metric(d), "the metric's product")
            total += shaped_like(d, self.misfit.curvature(d), "the curvature product of f")
            total += shaped_like(d, self.coupling.curvature(d), "the curvature product of h")
            return total

        return BoxQP(
            gradient=self.gradient,
            product=product,
            lower=self.lower - self.u,
            upper=self.upper - self.u,
            preconditioner=lambda free: self.problem.preconditioner(
                self.misfit, self.coupling, damping, free
            ),
        )

    def moved(self, step: NDArray) -> NDArray:
        """u + step, inside the box, and exactly on each bound that the step reaches."""
        step = shaped_like(self.u, step, "the step")
        moved = np.asarray(np.minimum(np.maximum(self.u + step, self.lower), self.upper))
        np.copyto(moved, self.lower, where=step <= self.lower - self.u)
        np.copyto(moved, self.upper, where=step >= self.upper - self.u)
        return moved


def box(problem: Problem[Any], u: NDArray) -> tuple[NDArray, NDArray]:
    """The problem's bounds in the shape and dtype of u."""
    bounds = tuple(unmasked(bound, "a bound") for bound in problem.bounds())
    if any(map(np.iscomplexobj, bounds)):
        raise ValueError("the bounds are complex, but u is real")
    lower, upper = (np.asarray(bound, dtype=u.dtype) for bound in bounds)
    try:
        return np.broadcast_to(lower, u.shape), np.broadcast_to(upper, u.shape)
    except ValueError:
        raise ValueError(
            f"bounds of shapes {lower.shape} and {upper.shape} do not fit u of shape {u.shape}"
        ) from None
