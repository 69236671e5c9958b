"""Dense, sparse and matrix-free Jacobians, each with its solver of the damped linear problem."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, Operator
from nestopt._box_qp import BoxQP, ProjectedCG

# The number of random products that estimate the sizes in a matrix-free Jacobian.
_PROBES = 8
# A sparse factor may hold this many times the Jacobian's entries.
_MAX_FILL = 50


class Jacobian:
    """An (m, n) matrix J that is known only by its products."""

    is_dense = False

    def __init__(self, matrix: Any):
        self.matrix = matrix

    def weighted(self, factors: NDArray | None) -> "Jacobian":
        """This Jacobian with each row multiplied by its factor."""
        if factors is None:
            return self
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import aslinearoperator

        rows = diags_array(factors, format="csr")
        if isinstance(self, _Stored):
            return type(self)(rows @ self.matrix)
        return Jacobian(aslinearoperator(rows) @ aslinearoperator(self.matrix))

    def with_rows(self, rows: NDArray | None) -> "Jacobian":
        """This Jacobian with further rows, whose residual is 0. Only `solver` may use it."""
        return self if rows is None else _Dense(np.vstack([self.matrix, rows]))

    def forward(self, d: NDArray) -> NDArray:
        return np.array(self.matrix.matvec(d.copy()), float)

    def adjoint(self, r: NDArray) -> NDArray:
        try:
            return np.array(self.matrix.rmatvec(r.copy()), float)
        except NotImplementedError:
            raise ValueError("a matrix-free Jacobian needs rmatvec as well as matvec") from None

    @cached_property
    def norms(self) -> NDArray:
        """The length of each column."""
        return _root_mean_square(self.adjoint, np.ones(self.matrix.shape[0]))

    def forward_size(self, d: NDArray) -> NDArray:
        """The size of Jd if no terms cancelled."""
        return _root_mean_square(self.forward, d)

    def adjoint_size(self, r: NDArray) -> NDArray:
        """The size of Jᵀr if no terms cancelled."""
        return _root_mean_square(self.adjoint, r)

    def solver(self, scale: NDArray, damping: float, lower: NDArray, upper: NDArray) -> Operator:
        """r ↦ the d between the bounds that minimises ‖r + Jd‖² + damping·‖scale·d‖²."""
        weights = damping * scale**2
        preconditioner = self._preconditioner(weights)
        return lambda r: ProjectedCG()(
            BoxQP(
                gradient=self.adjoint(r),
                product=lambda d: self.adjoint(self.forward(d)) + weights * d,
                lower=lower,
                upper=upper,
                preconditioner=preconditioner,
            )
        )

    def _preconditioner(self, weights: NDArray) -> Callable[[NDArray], Operator]:
        diagonal = self.norms**2 + weights
        diagonal[diagonal == 0] = 1
        return lambda free: lambda residual: residual / diagonal


class _Stored(Jacobian):
    """A Jacobian whose entries are stored."""

    def forward(self, d: NDArray) -> NDArray:
        return self.matrix @ d

    def adjoint(self, r: NDArray) -> NDArray:
        return self.matrix.T @ r

    def forward_size(self, d: NDArray) -> NDArray:
        return abs(self.matrix) @ np.abs(d)

    def adjoint_size(self, r: NDArray) -> NDArray:
        return abs(self.matrix).T @ np.abs(r)


class _Sparse(_Stored):
    @cached_property
    def norms(self) -> NDArray:
        return np.sqrt(self.matrix.power(2).sum(axis=0))

    @cached_property
    def _banded_normal(self) -> tuple[Any, NDArray, int] | None:
        """JᵀJ, an order that makes it banded, and the band's width; None if that is too large."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        budget = _MAX_FILL * self.matrix.nnz
        if not 0 < np.sum(np.diff(self.matrix.indptr).astype(float) ** 2) <= budget:
            return None
        normal = (self.matrix.T @ self.matrix).tocsr()
        order = reverse_cuthill_mckee(normal, symmetric_mode=True)
        entries = normal[order][:, order].tocoo()
        width = int(np.abs(entries.row - entries.col).max(initial=0)) + 1
        return (entries, order, width) if width * order.size <= budget else None

    def _preconditioner(self, weights: NDArray) -> Callable[[NDArray], Operator]:
        if self._banded_normal is None:
            return super()._preconditioner(weights)
        from scipy.linalg import cho_solve_banded, cholesky_banded

        entries, order, width = self._banded_normal
        # The extra shift keeps a singular JᵀJ positive definite in spite of round-off.
        shift = weights + 16 * width * np.finfo(float).eps * self.norms**2
        shift[shift == 0] = 1
        back = np.argsort(order)

        def on_free_entries(free: NDArray) -> Operator:
            row, col = entries.row, entries.col
            keep = (row >= col) & free[order[row]] & free[order[col]]
            band = np.zeros((width, order.size))
            band[(row - col)[keep], col[keep]] = entries.data[keep]
            band[0] += shift[order]
            factor = cholesky_banded(band, lower=True)
            return lambda residual: cho_solve_banded((factor, True), residual[order])[back]

        return on_free_entries


class _Dense(_Stored):
    is_dense = True

    @cached_property
    def norms(self) -> NDArray:
        return np.hypot.reduce(self.matrix, axis=0, initial=0)

    def solver(self, scale: NDArray, damping: float, lower: NDArray, upper: NDArray) -> Operator:
        loose = (lower < upper) & (self.norms > 0)
        unit, low, high = scale[loose], lower[loose], upper[loose]
        # QR, since the normal equations would square the condition number.
        ridge = np.sqrt(damping) * np.eye(unit.size)
        q, triangle = np.linalg.qr(np.vstack([self.matrix[:, loose] / unit, ridge]))

        def solve(r: NDArray) -> NDArray:
            target = -r @ q[: r.size]
            d = np.linalg.solve(triangle, target) / unit
            if np.any(d < low) or np.any(d > high):
                from scipy.optimize import lsq_linear

                # The tolerance is absolute, so the target gets unit size.
                size = np.abs(target).max()
                limits = low * unit / size, high * unit / size
                found = lsq_linear(
                    triangle, target / size, limits, "bvls", tol=1e-14, max_iter=10 * unit.size
                )
                sides = [found.active_mask < 0, found.active_mask > 0]
                d = np.select(sides, [low, high], found.x * size / unit)
            step = np.zeros_like(scale)
            step[loose] = d
            return step

        return solve


def as_jacobian(matrix: Any, shape: tuple[int, int], masked: NDArray) -> Jacobian:
    """Check and wrap a Jacobian. A stored matrix is copied, and `masked` rows are 0."""
    if np.iscomplexobj(matrix):
        raise ValueError("the Jacobian is complex: stack its real and imaginary parts")
    jacobian: Jacobian
    if hasattr(matrix, "matvec"):
        jacobian = Jacobian(matrix)
    elif hasattr(matrix, "tocsr"):
        from scipy.sparse import csr_array

        jacobian = _Sparse(csr_array(matrix, dtype=float, copy=True))
    else:
        if np.ma.isMaskedArray(matrix):
            matrix = np.ma.filled(matrix * 1.0, np.nan)
        array = np.array(matrix, float)
        is_vector = array.ndim < 2 and 1 in shape and array.size == max(shape)
        jacobian = _Dense(array.reshape(shape) if is_vector else array)
    if tuple(jacobian.matrix.shape) != shape:
        raise ValueError(
            f"the Jacobian has shape {jacobian.matrix.shape}, "
            f"but there are {shape[0]} residuals and {shape[1]} parameters"
        )
    if masked.any():
        if jacobian.is_dense:
            jacobian.matrix[masked] = 0
        jacobian = jacobian.weighted(1.0 * ~masked)
    if not np.isfinite(jacobian.norms).all():
        raise NotFiniteError("the Jacobian holds NaN or infinity")
    return jacobian


def _root_mean_square(product: Operator, x: NDArray) -> NDArray:
    """The root mean square of product(x·w) over Gaussian w, which are the same in every run."""
    random = np.random.default_rng(0)
    total = sum(product(x * random.standard_normal(x.size)) ** 2 for _ in range(_PROBES))
    return np.sqrt(total / _PROBES)
