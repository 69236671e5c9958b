"""The nested problem: minimise J(u, z) = f(u) + h(u, z) + R(z), with u in a box."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt import _structure
from nestopt._arrays import Operator, norm

if TYPE_CHECKING:
    from nestopt._subproblem import Subproblem

Z = TypeVar("Z")


class LocalModel:
    """A smooth function of u near one point: value + ⟨gradient, d⟩ + ½⟨d, curvature(d)⟩.

    Args:
        value: the function at the point.
        gradient: an array shaped like u, or a function that returns it when first needed.
        curvature: d ↦ Hd for a symmetric positive semidefinite H, such as JᵀJ.
        diagonal: optionally the diagonal of H, or a function that returns it, to precondition.
    """

    def __init__(
        self,
        value: float,
        gradient: NDArray | Callable[[], NDArray],
        curvature: Operator,
        *,
        diagonal: ArrayLike | Callable[[], ArrayLike] | None = None,
    ):
        if np.ndim(value) or np.iscomplexobj(value):
            found = f"of shape {np.shape(value)}" if np.ndim(value) else "complex"
            raise ValueError(f"a LocalModel's value must be one real number, but is {found}")
        self.value = float(value)
        self.curvature = curvature
        self._gradient = gradient
        self._diagonal = diagonal

    @cached_property
    def gradient(self) -> NDArray:
        return np.asarray(self._gradient() if callable(self._gradient) else self._gradient)

    @cached_property
    def diagonal(self) -> NDArray | None:
        if self._diagonal is None:
            return None
        return np.asarray(self._diagonal() if callable(self._diagonal) else self._diagonal)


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

    def _ahead(self, z: Z, earlier: Z, momentum: float) -> Z:
        """z + momentum·(z − earlier), in a problem that knows how to form it."""
        return z
