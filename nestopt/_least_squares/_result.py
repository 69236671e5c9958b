"""The result of a fit, with its uncertainty."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._result import Result

# Singular values below this share of the largest count as 0: differences are no more accurate.
_LEAST_SINGULAR_VALUE = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquaresResult(Result[None]):
    """A `Result` that also holds the fit at `u`.

    Attributes:
        residual: as the function returned it, in its shape and before any loss.
        jacobian: `(m, n)`, dense, sparse or an operator. Under a robust loss its rows are
            weighted, as SciPy's are. It and `residual` are None if the run ended too early.
        evaluations: the calls of the residual, those for differences included.
    """

    residual: NDArray | None = field(default=None, repr=False)
    jacobian: Any = field(default=None, repr=False)
    evaluations: int = 0
    _fixed: NDArray | None = field(default=None, repr=False)

    @cached_property
    def covariance(self) -> NDArray:
        """(JᵀJ)⁻¹ times the residual's variance, `(n, n)`, as `curve_fit` gives by default.

        A parameter with equal bounds has 0, and one that the data do not determine has infinity.
        Other bounds are not taken into account.
        """
        size = self.u.size
        if self.jacobian is None or self.residual is None or self._fixed is None:
            return np.full((size, size), np.nan)
        free = np.flatnonzero(~self._fixed)
        matrix = np.asarray(self.jacobian @ np.eye(size)[:, free])
        # In units of the columns, so that the rank does not depend on those of the parameters.
        norms = np.hypot.reduce(matrix, axis=0, initial=0)
        norms[norms == 0] = 1
        _, sizes, axes = np.linalg.svd(matrix / norms, full_matrices=False)
        kept = sizes > _LEAST_SINGULAR_VALUE * sizes.max(initial=0)
        spare = np.ma.count(self.residual) - kept.sum()
        root = axes[kept] / sizes[kept, None] / norms
        block = root.T @ root * (2 * self.objective / max(spare, 1))
        unknown = (np.sum(axes[kept] ** 2, axis=0) < 1 - 1e-6) | (spare <= 0)
        block[unknown] = block[:, unknown] = np.inf
        covariance = np.zeros((size, size))
        covariance[np.ix_(free, free)] = block
        return covariance

    @property
    def standard_errors(self) -> NDArray:
        """The square roots of the covariance's diagonal, in the shape of `u`."""
        return np.sqrt(np.diag(self.covariance)).reshape(self.u.shape)
