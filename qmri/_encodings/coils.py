"""Many receive coils, in front of any encoding."""

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import ALL, Encoding, Operator, Picks, Wrapper
from qmri._grid import as_rows, resampled
from qmri._threads import in_parallel, kernel, over_rows

# Coils that go together share one reading of AᴴA, which pays only while their images fit in cache.
_COILS_AT_ONCE, _BYTES_AT_ONCE = 4, 2**24


class Coils(Wrapper):
    """`inner` applied to the series times each of the `maps` `(coils, *shape)`.

    Samples are `(coils, samples)`.
    """

    def __init__(self, inner: Encoding, maps: NDArray):
        super().__init__(inner)
        self.maps, self.sensitivity = maps, np.sum(np.abs(maps) ** 2, axis=0)

    def forward(self, images: NDArray, basis: NDArray, picks: Picks = ALL) -> NDArray:
        def to_coil(sensitivity: NDArray) -> NDArray:
            return self.inner.forward(images * sensitivity, basis, picks)

        return np.stack(in_parallel(to_coil, self.maps))

    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        def from_coil(coil: int) -> NDArray:
            return self.inner.adjoint(samples[coil], basis) * self.maps[coil].conj()

        return np.sum(in_parallel(from_coil, range(len(self.maps))), axis=0)

    def _normal(self, basis: NDArray) -> Operator:
        single, maps = self.inner.normal(basis), as_rows(self.maps.astype(basis.dtype))

        def apply(images: NDArray) -> NDArray:
            total, rows = np.zeros(images.shape, images.dtype), as_rows(images)
            at_once = min(max(_BYTES_AT_ONCE // images.nbytes, 1), _COILS_AT_ONCE)
            for first in range(0, len(maps), at_once):
                some = maps[first : first + at_once]
                seen = np.empty((len(some), *images.shape), images.dtype)
                over_rows(rows.shape[1], _spread, some, rows, as_rows(seen, 2))
                over_rows(rows.shape[1], _gather, some, as_rows(single(seen), 2), as_rows(total))
            return total

        return apply

    def cropped(self, shape: tuple[int, ...]) -> tuple["Coils", NDArray]:
        inner, kept = self.inner.cropped(shape)
        return Coils(inner, resampled(self.maps, shape)), kept

    def entries(self, picks: NDArray, voxels: tuple[NDArray, ...]) -> NDArray:
        return self.inner.entries(picks, voxels) * self.maps[:, None, *voxels]


def of_one_coil(encoding: Encoding) -> Encoding:
    return encoding.inner if isinstance(encoding, Coils) else encoding


@kernel
def _spread(first: int, last: int, maps: NDArray, images: NDArray, seen: NDArray) -> None:
    """seen[coil] = maps[coil]·images."""
    for y in range(first, last):
        for coil in range(len(maps)):
            for k in range(len(images)):
                for x in range(images.shape[2]):
                    seen[coil, k, y, x] = maps[coil, y, x] * images[k, y, x]


@kernel
def _gather(first: int, last: int, maps: NDArray, seen: NDArray, total: NDArray) -> None:
    """Add the adjoint of `_spread` to `total`."""
    for y in range(first, last):
        for coil in range(len(maps)):
            for k in range(len(total)):
                for x in range(total.shape[2]):
                    total[k, y, x] += maps[coil, y, x].conjugate() * seen[coil, k, y, x]
