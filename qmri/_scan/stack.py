"""Three-dimensional k-space that is fully sampled along z, as a stack of slices."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._scan.data import mask_like
from qmri._scan.trajectory import are_whole, checked_points
from qmri._slices import Slices, scratch_file

_CHUNK_BYTES = 2**24


def by_partition(kspace: Any, mask: Any, points: NDArray, times_ms: Any) -> dict[str, Any] | None:
    """The fields with a leading axis of kz on `kspace`, if `points` (kz, ky, kx) are a stack."""
    values = np.atleast_2d(valid.complex_numbers("kspace", kspace))
    frames, samples = len(values), values.shape[-1]
    if not are_whole(points[..., 0]):
        return None
    points = checked_points(points, frames, samples, 3)
    kz = np.rint(points[..., 0])
    count, order = len(np.unique(kz)), np.argsort(kz, axis=1, kind="stable")
    complete = np.repeat(np.arange(count) - count // 2, samples // count)
    if samples % count or np.any(np.sort(kz, axis=1) != complete):
        return None

    def split(array: NDArray) -> NDArray:
        """From `(frames, samples, n)` to `(kz, frames, samples, n)`."""
        ordered = np.take_along_axis(array, order[..., None], axis=1)
        return ordered.reshape(frames, count, samples // count, -1).swapaxes(0, 1)

    values = values.reshape(frames, -1, samples)
    sampled = mask_like(np.ones(samples, bool) if mask is None else mask, values)
    parts = {"trajectory": split(points)[..., 1:], "mask": split(sampled[..., None])[..., 0]}
    # Times that are given for one partition stay as they are.
    if times_ms is not None and np.shape(times_ms) in ((samples,), (frames, samples)):
        parts["sample_times_ms"] = split(np.broadcast_to(times_ms, order.shape)[..., None])[..., 0]
    common = {key: common_value(each) for key, each in parts.items()}
    if any(each is None for each in common.values()):
        return None
    return common | {"kspace": split(values.swapaxes(1, 2)).swapaxes(2, 3)}


def common_value(partitions: NDArray | Slices) -> NDArray | None:
    """The mask, trajectory or timing that all partitions share, or None if they differ."""
    first, others = partitions[0], (partitions[index] for index in range(1, len(partitions)))
    return first if all(np.allclose(each, first, rtol=0, atol=1e-3) for each in others) else None


def to_slices(partitions: NDArray | Slices) -> NDArray | Slices | None:
    """The slices, by the centred, unitary inverse FFT of the first axis.

    None if the partitions' zeros show that they are sampled differently.
    """
    dtype = np.result_type(partitions.dtype, np.complex64)
    on_disk = _SlicesOnDisk(partitions.shape, dtype)
    if not on_disk.fill(partitions):
        return None
    slices = Slices(partitions.shape, dtype, on_disk.read)
    return slices if isinstance(partitions, Slices) else np.asarray(slices)


class _SlicesOnDisk:
    """The inverse FFT along kz in a temporary file, since each slice needs every partition."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype):
        self._shape, self._dtype, self._size = shape[1:], dtype, math.prod(shape[1:])
        self._file, self._lock = scratch_file(self), threading.Lock()

    def read(self, index: int) -> NDArray:
        with self._lock:
            return self._part(index, 0, self._size).reshape(self._shape)

    def fill(self, partitions: NDArray | Slices) -> bool:
        """Store and transform the partitions. False if one is sampled unlike the first."""
        count, sampled = len(partitions), None
        for index in range(count):
            values = valid.complex_numbers(f"kspace, kz partition {index},", partitions[index])
            here = values.any(axis=1)
            sampled = here if sampled is None else sampled
            # A measured sample can be exactly 0, but not many are.
            if np.sum(here != sampled) > 0.05 * np.sum(here | sampled):
                return False
            self._file.write(np.ascontiguousarray(values, self._dtype).data)
        step = max(_CHUNK_BYTES // (count * self._dtype.itemsize), 1)
        for first in range(0, self._size, step):
            length = min(step, self._size - first)
            chunk = np.fft.ifftshift([self._part(z, first, length) for z in range(count)], 0)
            for z, row in enumerate(np.fft.fftshift(np.fft.ifft(chunk, axis=0, norm="ortho"), 0)):
                self._file.seek((z * self._size + first) * self._dtype.itemsize)
                self._file.write(np.ascontiguousarray(row, self._dtype).data)
        return True

    def _part(self, index: int, first: int, length: int) -> NDArray:
        self._file.seek((index * self._size + first) * self._dtype.itemsize)
        return np.fromfile(self._file, self._dtype, length)
