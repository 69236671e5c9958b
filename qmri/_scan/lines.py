"""Cartesian k-space whose kz partitions are sampled differently, as its measured lines alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._errors import NoSignalError


@dataclass(frozen=True, eq=False)
class Lines:
    """The readouts of a 3-D scan, partition by partition. A dense array may not fit in memory.

    Attributes:
        measured: boolean `(frames, nz, ny)`, true where there is a line.
        sampled: for each partition, boolean `(lines, nx)`.
        profiles: for each partition, `(nx, coils, lines)`: its lines, transformed along x.
    """

    measured: NDArray
    sampled: list[NDArray]
    profiles: list[NDArray]

    @classmethod
    def of(cls, partition: Callable[[int], tuple[NDArray, NDArray]], count: int) -> "Lines":
        """`partition(index)` gives k-space `(frames, coils, ny, nx)` and its mask."""
        measured, sampled, profiles = [], [], []
        for index in range(count):
            values, mask = partition(index)
            measured.append(mask.any(axis=-1))
            sampled.append(mask[measured[-1]])
            lines = values.swapaxes(1, 2)[measured[-1]] * sampled[-1][:, None]
            profiles.append(np.ascontiguousarray(_along_x(lines.T, inverse=True)))
            # Up to the middle of k-space, at least about as much is still to come as is held.
            if index < count // 2:
                held = sum(each.nbytes for each in profiles)
                _limits.check_memory("the rest of the measured k-space", held)
        if not any(each.any() for each in profiles):
            raise NoSignalError("kspace is all zero where it is sampled")
        return cls(np.stack(measured, axis=1), sampled, profiles)

    @property
    def count(self) -> int:
        """The number of samples of one coil."""
        return sum(map(np.count_nonzero, self.sampled))

    def plane(self, x: int) -> NDArray:
        """The samples `(coils, lines)` of the plane (z, y) at `x`, in the order of `measured`."""
        order = np.argsort(np.nonzero(self.measured.swapaxes(0, 1))[1], kind="stable")
        return np.concatenate([each[x] for each in self.profiles], axis=1)[:, order]

    def frame(self, index: int) -> tuple[NDArray, NDArray]:
        """One frame's mask `(nz, ny, nx)`, and its samples `(coils, samples)` in that order."""
        starts, counts = self.measured[:index].sum(axis=(0, 2)), self.measured[index].sum(axis=1)
        parts = list(map(slice, starts, starts + counts))
        sampled = np.concatenate([a[part] for a, part in zip(self.sampled, parts, strict=True)])
        profiles = [a[..., part] for a, part in zip(self.profiles, parts, strict=True)]
        lines = _along_x(np.concatenate(profiles, axis=-1))
        mask = np.zeros((*self.measured.shape[1:], len(lines)), bool)
        mask[self.measured[index]] = sampled
        return mask, np.moveaxis(lines, 0, -1)[:, sampled]


def _along_x(lines: NDArray, inverse: bool = False) -> NDArray:
    """The centred, unitary Fourier transform of the first axis."""
    import scipy.fft  # Here, so that the command starts without SciPy.

    transform = scipy.fft.ifft if inverse else scipy.fft.fft
    return np.fft.fftshift(transform(np.fft.ifftshift(lines, 0), axis=0, norm="ortho"), 0)
