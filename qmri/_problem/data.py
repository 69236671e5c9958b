"""The data term, in the temporal subspace."""

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import Encoding
from qmri._problem.table import SignalTable
from qmri._threads import kernel, over_rows


class DataTerm:
    """½‖A x − y‖² in the encoding's weights, for images x `(rank, ny, nx)` in a table's basis.

    It is expanded about an `origin`, by default zero, so that only AᴴA is needed afterwards. Near
    the solution, a close origin keeps the digits that single precision would lose against ‖y‖².
    """

    def __init__(
        self,
        encoding: Encoding,
        samples: NDArray,
        table: SignalTable,
        origin: NDArray | None = None,
    ):
        self.encoding, self.samples, self.table = encoding, samples, table
        self.normal = encoding.normal(table.basis)
        residual = -samples if origin is None else self.residual(origin)
        self._value = float(np.sum(encoding.weights * np.abs(residual) ** 2, dtype=float)) / 2
        gradient = encoding.adjoint(encoding.weights * residual, table.basis)
        self._gradient = gradient.astype(table.basis.dtype, copy=False)
        self.origin = self.zeros() if origin is None else origin

    def zeros(self) -> NDArray:
        return np.zeros((self.table.rank, *self.encoding.shape), self.table.basis.dtype)

    def back_projection(self) -> NDArray:
        """Aᴴy."""
        return -(self.evaluate(self.zeros())[1] if self.origin.any() else self._gradient)

    def residual(self, images: NDArray) -> NDArray:
        """A x − y."""
        return self.encoding.forward(images, self.table.basis) - self.samples

    def evaluate(self, images: NDArray) -> tuple[float, NDArray]:
        """The value, and the gradient Aᴴ(Ax − y)."""
        product = self.normal(images - self.origin)
        sums = np.empty(images.shape[1])
        arrays = images, self.origin, self._gradient, product
        over_rows(len(sums), _add_and_sum, *(a.view(self.table.dtype) for a in arrays), sums)
        return self._value + float(sums.sum()), product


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
