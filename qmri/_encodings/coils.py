"""Many receive coils, in front of any encoding."""

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import Encoding, Operator
from qmri._threads import in_parallel


class Coils(Encoding):
    """`single` applied to the series times each of the `maps` `(coils, ny, nx)`.

    Samples are `(coils, samples)`.
    """

    def __init__(self, single: Encoding, maps: NDArray):
        self.single, self.maps = single, maps
        self.shape, self.counts, self.weights = single.shape, single.counts, single.weights
        self.sensitivity = np.sum(np.abs(maps) ** 2, axis=0)

    def forward(self, images: NDArray, basis: NDArray) -> NDArray:
        return np.stack(in_parallel(lambda m: self.single.forward(images * m, basis), self.maps))

    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        def from_coil(coil: int) -> NDArray:
            return self.single.adjoint(samples[coil], basis) * self.maps[coil].conj()

        return np.sum(in_parallel(from_coil, range(len(self.maps))), axis=0)

    def normal(self, basis: NDArray) -> Operator:
        single, maps = self.single.normal(basis), self.maps.astype(basis.dtype)
        pairs = list(zip(maps, maps.conj(), strict=True))

        def apply(images: NDArray) -> NDArray:
            def through(pair: tuple[NDArray, NDArray]) -> NDArray:
                product = single(images * pair[0])
                product *= pair[1]
                return product

            total, *others = in_parallel(through, pairs)
            for product in others:
                total += product
            return total

        return apply

    def entries(self, picks: NDArray, y: NDArray, x: NDArray) -> NDArray:
        return self.single.entries(picks, y, x) * self.maps[:, None, y, x]
