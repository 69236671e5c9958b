"""The nested problem, min f(u) + h(u, z) + R(z) with u in a box, and its subproblem in u."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt import _structure
from nestopt._arrays import NotFiniteError, Operator, broadcast_bounds, dot, norm, shaped_like
from nestopt._box_qp import BoxQP, free_variables
from nestopt._local_model import LocalModel

Z = TypeVar("Z")


class Problem(ABC, Generic[Z]):
    """Minimise J(u, z) = f(u) + h(u, z) + R(z) over u in a box, and over z.

    f is smooth; h is smooth, and convex in u; R is lower semicontinuous, and may be neither
    convex nor smooth. u is a real array of any shape. z is any structure. No method may change
    its arguments.

    Reference: Dong, Hintermüller and Sirotenko, arXiv:2506.11977.
    """

    @abstractmethod
    def misfit(self, u: NDArray) -> LocalModel:
        """f near u. For f = ½‖F(u) − y‖², the curvature is the Gauss-Newton product."""

    @abstractmethod
    def coupling(self, u: NDArray, z: Z) -> LocalModel:
        """h(·, z) near u."""

    @abstractmethod
    def regularizer(self, z: Z) -> float:
        """R(z), which is infinite where z is not allowed."""

    @abstractmethod
    def subgradient_distance(self, u: NDArray, z: Z) -> float:
        """dist(0, ∂g(z)) for g = h(u, ·) + R."""

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        """The box, as two things that broadcast to the shape of u."""
        return -np.inf, np.inf

    def metric(self, d: NDArray) -> NDArray:
        """Md, for the positive definite M that measures steps in u: ‖d‖² = ⟨d, Md⟩."""
        return d

    def distance(self, z: Z, other: Z) -> float:
        """‖z − other‖: by default the Euclidean norm over all the arrays in z."""
        return _structure.distance(z, other)

    def preconditioner(
        self, misfit: LocalModel, coupling: LocalModel, damping: float, free: NDArray
    ) -> Operator:
        """An approximate inverse of both curvatures plus damping·M, on the entries in `free`.

        It must be symmetric and positive definite there; the other entries of its argument are
        zero, and those of its result are ignored. The default uses the models' diagonals.
        """
        if misfit.diagonal is None:
            return lambda residual: residual
        # Exact for a diagonal metric; for any other, only the speed depends on it.
        total = misfit.diagonal + damping * np.abs(self.metric(np.ones_like(misfit.gradient)))
        if coupling.diagonal is not None:
            total = total + coupling.diagonal
        total = np.where(total > 0, total, 1).astype(misfit.gradient.dtype)
        return lambda residual: residual / total

    def stationarity(self, point: "Subproblem", slope: float) -> float:
        """The number that is held to the tolerance: by default dist(0, ∂J).

        `point` holds (u, z) and the local models there, and `slope` is the subgradient distance
        in z. Override this to measure in the problem's own units.
        """
        return math.hypot(norm(point.projected_gradient), slope)

    def _extrapolated(self, z: Z, earlier: Z, momentum: float) -> Z:
        """z + momentum·(z − earlier), in a problem that knows how to form it."""
        return z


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
        self._bounds = problem.bounds()
        self.lower, self.upper = broadcast_bounds(self._bounds, u)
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
        return self.gradient * free_variables(self.u, self.gradient, self.lower, self.upper)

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
        if not any(np.isfinite(np.asarray(bound, float)).any() for bound in self._bounds):
            return np.asarray(self.u + step)
        moved = np.asarray(np.minimum(np.maximum(self.u + step, self.lower), self.upper))
        np.copyto(moved, self.lower, where=step <= self.lower - self.u)
        np.copyto(moved, self.upper, where=step >= self.upper - self.u)
        return moved


def box(problem: Problem[Any], u: NDArray) -> tuple[NDArray, NDArray]:
    """The problem's bounds in the shape and dtype of u."""
    return broadcast_bounds(problem.bounds(), u)
