"""Removing the ringing that the end of k-space puts beside each edge."""

import numpy as np
from numpy.typing import NDArray

from qmri._threads import kernel, over_rows

_PASSES = 3


def without_ringing(images: NDArray, largest: float) -> NDArray:
    """Real `images` `(rank, *shape)`, smoothed only where they zigzag from voxel to voxel.

    Two neighbours move towards each other if the steps on both sides of them oppose the step
    between them, and by no more than those steps. A ramp, a plateau, a clean edge and a spot of any
    size on a flat ground have no such pair, so unlike a window in k-space this does not blur them.
    A zigzag whose steps are well above the `largest` is anatomy, and stays.
    """
    for _ in range(_PASSES * (images.ndim - 1)):
        columns = images.reshape(*images.shape[:2], -1)
        smoothed = columns.copy()
        over_rows(images.shape[1], _smooth_columns, columns, float(largest), smoothed)
        images = np.ascontiguousarray(np.moveaxis(smoothed.reshape(images.shape), 1, -1))
    return images


@kernel
def _smooth_columns(first: int, last: int, images: NDArray, largest: float, out: NDArray) -> None:
    """Add the flows to `out`, which starts as a copy of `images`."""
    rank, ny, nx = images.shape
    sums = np.empty((3, nx), images.dtype)
    for y in range(max(first - 1, 1), min(last, ny - 2)):
        sums[:] = 0
        for k in range(rank):
            for x in range(nx):
                step = images[k, y + 1, x] - images[k, y, x]
                sums[0, x] += step * step
                sums[1, x] -= step * (images[k, y, x] - images[k, y - 1, x])
                sums[2, x] -= step * (images[k, y + 2, x] - images[k, y + 1, x])
        for x in range(nx):
            before, after = sums[1, x], sums[2, x]
            # Twice the harmonic mean of the opposing steps, over the step itself.
            share = 0.0
            if before > 0 and after > 0 and sums[0, x] > 0:
                share = min(4 * before / (before + after) * after / sums[0, x], 1.0)
                share /= 1 + (share**2 * sums[0, x] / largest**2) ** 2
            sums[0, x] = share / 4
        for k in range(rank):
            for x in range(nx):
                flow = sums[0, x] * (images[k, y + 1, x] - images[k, y, x])
                if y >= first:
                    out[k, y, x] += flow
                if y + 1 < last:
                    out[k, y + 1, x] -= flow
