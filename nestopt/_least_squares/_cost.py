"""The cost of a fit: its residual, loss and box, and how its Jacobian is formed."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, broadcast_bounds, norm
from nestopt._least_squares._differences import differences, forward_differences
from nestopt._least_squares._jacobians import Jacobian, as_jacobian
from nestopt._least_squares._losses import Loss
from nestopt._least_squares._residual import Residual
from nestopt._least_squares._sparsity import SparsityPattern

# A parameter is vanishing below this share of the largest size that it has had.
_VANISHING = 1e-6


class CostFunction:
    """½‖loss(function(u))‖² in a box, with what the run has learned about differencing it.

    Attributes:
        precise: whether differences are of second order, at twice the cost.
        noise: the measured noise in each residual, beyond round-off.
        largest: the largest magnitude that each parameter has had.
    """

    def __init__(
        self,
        function: Residual,
        derivative: Callable[[NDArray], Any] | SparsityPattern | None,
        limits: tuple[NDArray, NDArray],
        start: NDArray,
        loss: Loss,
    ):
        self.function, self._derivative, self.limits = function, derivative, limits
        self.start, self.loss, self.precise = start, loss, derivative is not None
        self.noise: NDArray | float = 0.0
        self.largest = np.zeros(start.size)

    @cached_property
    def flat_box(self) -> tuple[NDArray, NDArray]:
        lower, upper = broadcast_bounds(self.limits, self.start)
        return lower.ravel(), upper.ravel()

    def residual(self, u: NDArray) -> NDArray:
        """The residual after the loss."""
        return self.loss(self.function(u))

    def jacobian(self, u: NDArray, r: NDArray) -> Jacobian:
        """The Jacobian of the user's function at a flat `u`, where its value is `r`."""
        eps = self.function.eps
        # A step in proportion to a vanishing parameter would be lost in some rows, and not in all.
        sizes = np.where(
            np.abs(u) < _VANISHING * self.largest, _VANISHING**0.5 * self.largest, np.abs(u)
        )
        if callable(self._derivative):
            matrix = self._derivative(u.reshape(self.start.shape).copy())
        elif self._derivative is not None:
            eps = max(eps, norm(self.noise + 0 * r) / (norm(r) or 1))
            matrix = self._derivative.differences(self.function, u, r, *self.flat_box, eps)
        elif self.precise:
            matrix = differences(self.function, u, r, *self.flat_box, eps, self.noise, sizes)
        else:
            matrix = forward_differences(self.function, u, r, *self.flat_box, eps, sizes)
        if not (callable(self._derivative) or np.isfinite(matrix.sum())):
            raise NotFiniteError("the residual holds NaN or infinity right beside u")
        assert self.function.masked is not None
        return as_jacobian(matrix, (r.size, u.size), self.function.masked.ravel())
