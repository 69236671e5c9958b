"""The data term, in the temporal subspace."""

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import Encoding
from qmri._problem.table import SignalTable
from qmri._threads import kernel, over_rows


class DataTerm:
    """½‖A x − y‖² = ½⟨x, AᴴA x⟩ − Re⟨x, Aᴴy⟩ + ½‖y‖², for x `(rank, ny, nx)` in a table's basis."""

    def __init__(self, encoding: Encoding, samples: NDArray, table: SignalTable):
        self.encoding, self.samples, self.table = encoding, samples, table
        self.normal = encoding.normal(table.basis)
        self.back_projection = encoding.adjoint(samples, table.basis).astype(table.basis.dtype)
        self.energy = float(np.sum(np.abs(samples.astype(complex)) ** 2)) / 2

    def evaluate(self, images: NDArray) -> tuple[float, NDArray]:
        """The value, and the gradient Aᴴ(Ax − y)."""
        gradient = self.normal(images.copy())
        sums = np.empty(images.shape[1])
        real = (a.view(self.table.dtype) for a in (images, self.back_projection, gradient))
        over_rows(len(sums), _subtract_and_sum, *real, sums)
        return self.energy + float(sums.sum()), gradient


@kernel
def _subtract_and_sum(
    first: int, last: int, images: NDArray, target: NDArray, product: NDArray, sums: NDArray
) -> None:
    rank, _, width = images.shape
    for y in range(first, last):
        # In double precision throughout: the sum all but cancels ½‖y‖².
        total = 0.0
        for k in range(rank):
            for x in range(width):
                total += images[k, y, x] * (0.5 * product[k, y, x] - target[k, y, x])
                product[k, y, x] -= target[k, y, x]
        sums[y] = total
