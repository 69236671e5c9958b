"""The data term, in the temporal subspace."""

import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import ALL, Encoding, Operator, Picks
from qmri._encodings.coils import Coils, of_one_coil
from qmri._grid import as_rows
from qmri._problem import blocks
from qmri._problem.table import SignalTable
from qmri._threads import in_parallel, kernel, over_rows


class DataTerm:
    """½‖A x − y‖² in the encoding's weights, for images x `(rank, *shape)` in a table's basis.

    It is expanded about an `origin`, by default zero, so that only AᴴA is needed afterwards. Near
    the solution, a close origin keeps the digits that single precision would lose against ‖y‖².
    A pass through the samples costs many products with AᴴA. So each coil's back-projection is taken
    over from an `earlier` term, if only the coil maps or the origin have changed.
    """

    def __init__(
        self,
        encoding: Encoding,
        samples: NDArray,
        table: SignalTable,
        origin: NDArray | None = None,
        earlier: "DataTerm | None" = None,
    ):
        self.encoding, self.samples, self.table = encoding, samples, table
        self.origin = self.zeros() if origin is None else origin
        self._offset: NDArray | float = 0.0
        self._at_zero: dict[int, tuple[float, NDArray]] = {}
        if (
            earlier is not None
            and of_one_coil(earlier.encoding) is of_one_coil(encoding)
            and earlier.samples is samples
            and earlier.table.basis is table.basis
        ):
            self._at_zero = earlier._at_zero

    @property
    def normal(self) -> Operator:
        """AᴴA."""
        return self.encoding.normal(self.table.basis)

    def zeros(self) -> NDArray:
        return np.zeros((self.table.rank, *self.encoding.shape), self.table.basis.dtype)

    def shifted(self, images: NDArray) -> "DataTerm":
        """The term at x + `images`, as a function of x."""
        other = copy.copy(self)
        other._expansion, other.origin, other._offset = (
            self._expansion,
            self.origin - images,
            images,
        )
        return other

    def back_projection(self) -> NDArray:
        """Aᴴy."""
        return -self._over_coils(self.zeros() + self._offset)[1]

    def residual(self, images: NDArray, picks: Picks = ALL) -> NDArray:
        """A x − y."""
        fitted = self.encoding.forward(images + self._offset, self.table.basis, picks)
        return fitted - self.samples[..., picks]

    def evaluate(self, images: NDArray) -> tuple[float, NDArray]:
        """The value, and the gradient Aᴴ(Ax − y)."""
        (value, gradient), product = self._expansion, self.normal(images - self.origin)
        arrays = [
            as_rows(a.view(self.table.dtype)) for a in (images, self.origin, gradient, product)
        ]
        sums = np.empty(arrays[0].shape[1])
        over_rows(len(sums), _add_and_sum, *arrays, sums)
        return value + float(sums.sum()), product

    def of_coil(self, coil: int, images: NDArray) -> tuple[float, NDArray]:
        """One coil's value, and its gradient in the images as that coil sees them."""
        single, basis = of_one_coil(self.encoding), self.table.basis
        samples, images = np.atleast_2d(self.samples)[coil], images.astype(basis.dtype)
        if isinstance(self.encoding, Coils):
            images *= self.encoding.maps[coil]

        def of_residual(residual: NDArray) -> tuple[float, NDArray]:
            value = float(np.sum(single.weights * np.abs(residual) ** 2, dtype=float)) / 2
            return value, single.adjoint(single.weights * residual, basis).astype(basis.dtype)

        if not single.normal_is_exact:
            return of_residual(single.forward(images, basis) - samples)
        if coil not in self._at_zero:
            self._at_zero[coil] = of_residual(-samples)
        if not images.any():
            return self._at_zero[coil]
        (value, slope), product = self._at_zero[coil], single.normal(basis)(images.copy())
        value += blocks.dot(*(a.view(self.table.dtype) for a in (images, slope + product / 2)))
        return max(value, 0.0), slope + product

    @cached_property
    def _expansion(self) -> tuple[float, NDArray]:
        """The value and the gradient at the origin."""
        return self._over_coils(self.origin)

    def _over_coils(self, images: NDArray) -> tuple[float, NDArray]:
        if not isinstance(self.encoding, Coils):
            return self.of_coil(0, images)
        # Before the threads start, so that they share it.
        self.encoding.normal(self.table.basis)
        maps = self.encoding.maps
        pairs = in_parallel(lambda coil: self.of_coil(coil, images), range(len(maps)))
        gradient = self.zeros()
        for sensitivity, (_, each) in zip(maps, pairs, strict=True):
            gradient += sensitivity.conj() * each
        return sum(value for value, _ in pairs), gradient


@kernel
def _add_and_sum(
    first: int,
    last: int,
    images: NDArray,
    origin: NDArray,
    gradient: NDArray,
    product: NDArray,
    sums: NDArray,
) -> None:
    """Sum ⟨images − origin, gradient + product/2⟩ by rows, and add `gradient` to `product`."""
    rank, _, width = images.shape
    for y in range(first, last):
        total = 0.0
        for k in range(rank):
            for x in range(width):
                shift = images[k, y, x] - origin[k, y, x]
                total += shift * (0.5 * product[k, y, x] + gradient[k, y, x])
                product[k, y, x] += gradient[k, y, x]
        sums[y] = total
