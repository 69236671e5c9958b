"""Convex quadratic programs on a box, and their matrix-free solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import Operator, dot, finite

_SEARCH_STEPS = (1.0, 0.5, 0.125, 1 / 64)
_ARMIJO = 1e-2
# The fall of the squared residual at which CG stops if it has left the box, since the active set is
# then wrong.
_WRONG_SET_REDUCTION = 0.05**2


@dataclass(frozen=True, kw_only=True)
class BoxQP:
    """Minimise ⟨gradient, d⟩ + ½⟨d, product(d)⟩ over lower ≤ d ≤ upper, a box that holds 0.

    `preconditioner(free)` returns an approximate inverse of `product` on the entries in `free`.
    """

    gradient: NDArray
    product: Operator
    lower: NDArray
    upper: NDArray
    preconditioner: Callable[[NDArray], Operator] | None = None


def free_variables(x: NDArray, gradient: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    """The mask of the entries of x that no bound stops from moving down the gradient."""
    return ((x > lower) | (gradient < 0)) & ((x < upper) | (gradient > 0))


@dataclass(frozen=True, kw_only=True)
class ProjectedCG:
    """Solves a `BoxQP` by preconditioned conjugate gradients, with one active set at a time.

    Each round frees the entries that no bound blocks, runs CG on them, and searches along the
    projection of that direction. Every round lowers the objective, so a solve that is cut short
    still gives a descent step.

    Args:
        tolerance: stop when the preconditioned projected gradient has shrunk by this factor.
        max_products: start no CG iteration after this many products.

    Reference: Moré and Toraldo, SIAM J. Optim. 1 (1991), for the projected search.
    """

    tolerance: float = 1e-8
    max_products: int = 1000

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < 1 or self.max_products < 1:
            raise ValueError("ProjectedCG needs 0 <= tolerance < 1 and max_products >= 1")

    def __call__(self, qp: BoxQP) -> NDArray:
        run = _ActiveSetSolve(qp)
        tolerance = max(self.tolerance, float(np.finfo(qp.gradient.dtype).eps))
        while run.products < self.max_products:
            found = run.free_direction(tolerance, self.max_products)
            if found is None or not run.search(*found):
                break
        return run.x


class _ActiveSetSolve:
    """The state of one `ProjectedCG` solve."""

    def __init__(self, qp: BoxQP):
        self.qp = qp
        self.x = np.zeros_like(qp.gradient)
        self.gradient = qp.gradient
        self.products = 0
        self.target: float | None = None

    def product(self, d: NDArray) -> NDArray:
        self.products += 1
        return self.qp.product(d)

    def free_direction(self, tolerance: float, budget: int) -> tuple[NDArray, NDArray] | None:
        """A CG direction in the free variables and its product, or None at the solution."""
        qp = self.qp
        free = free_variables(self.x, self.gradient, qp.lower, qp.upper)
        inverse = qp.preconditioner(free) if qp.preconditioner else np.asarray
        keep = free.astype(self.x.dtype)
        residual = -self.gradient * keep
        conjugate = inverse(residual) * keep
        size = first = finite(dot(residual, conjugate), "the preconditioned gradient")
        if self.target is None:
            self.target = tolerance**2 * size
        if size <= self.target:
            return None
        direction, direction_image = np.zeros_like(self.x), np.zeros_like(self.x)
        while True:
            image = self.product(conjugate)
            bend = finite(dot(conjugate, image), "a curvature product")
            if bend <= 0:
                break
            length = size / bend
            direction += length * conjugate
            image = length * image
            direction_image += image
            if self.products >= budget:
                break
            image *= keep
            residual -= image
            scaled = inverse(residual) * keep
            size, previous = dot(residual, scaled), size
            if size <= self.target:
                break
            if size <= _WRONG_SET_REDUCTION * first and self._leaves_box(self.x + direction):
                break
            conjugate *= size / previous
            conjugate += scaled
        return direction, direction_image

    def search(self, direction: NDArray, direction_image: NDArray) -> bool:
        """Move along the projection of `direction`, given its product. False if nothing falls."""
        lower, upper = self.qp.lower, self.qp.upper
        for length in _SEARCH_STEPS:
            straight = self.x + length * direction
            trial = np.clip(straight, lower, upper)
            step = trial - self.x
            slope = dot(self.gradient, step)
            if slope >= 0:
                continue
            unclipped = np.array_equal(trial, straight)
            image = length * direction_image if unclipped else self.product(step)
            if slope + dot(step, image) / 2 <= _ARMIJO * slope:
                self.x, self.gradient = trial, self.gradient + image
                return True
        return self._stop_at_first_bound(direction)

    def _stop_at_first_bound(self, direction: NDArray) -> bool:
        """Move along the direction only as far as the first bound.

        This descends when projecting does not: an entry close to a bound must first land on it.
        """
        ahead = np.where(direction > 0, self.qp.upper, self.qp.lower)
        direction = direction * (ahead != self.x)
        slope = dot(self.gradient, direction)
        if slope >= 0:
            return False
        image = self.product(direction)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            room = np.where(direction != 0, (ahead - self.x) / direction, np.inf)
        bend = dot(direction, image)
        length = min(float(room.min()), -slope / bend if bend > 0 else 1.0)
        inside = np.clip(self.x + length * direction, self.qp.lower, self.qp.upper)
        self.x = np.where(room <= length, ahead, inside)
        self.gradient = self.gradient + length * image
        return True

    def _leaves_box(self, x: NDArray) -> bool:
        return bool(np.any(x < self.qp.lower) or np.any(x > self.qp.upper))
