"""The grid of an image. Its shape is `(ny, nx)` or `(nz, ny, nx)`, and `*shape` in docstrings.

Kernels do not know the number of axes: they see all those before x as one axis of rows.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


def as_rows(images: NDArray, leading: int = 1) -> NDArray:
    """`(..., rows, nx)`, after so many `leading` axes. It is a view of a contiguous array."""
    return images.reshape(*images.shape[:leading], -1, images.shape[-1])


def along_first(values: NDArray, dimensions: int) -> NDArray:
    """One value for each of a stack of images with so many axes, to broadcast against it."""
    return values.reshape(-1, *[1] * dimensions)


def rows_at(shape: tuple[int, ...], offsets: NDArray, mode: str = "wrap") -> NDArray:
    """`(rows, offsets)`: the row that lies at each of the `offsets` `(offsets, axes before x)`."""
    places = np.indices(shape[:-1]).reshape(len(shape) - 1, -1, 1) + offsets.T[:, None]
    return np.ravel_multi_index(tuple(places), shape[:-1], mode=mode)  # type: ignore[call-overload]


def positions(shape: tuple[int, ...]) -> list[NDArray]:
    """Along each axis, in fields of view from the centre. They broadcast to the `shape`."""
    return list(np.ix_(*((np.arange(side) - side // 2) / side for side in shape)))


def spot(width: float, dimensions: int) -> float:
    """About the voxels that a Gaussian of this `width` pools."""
    return float((math.sqrt(math.pi) * width) ** dimensions)


def resampled(images: NDArray, shape: tuple[int, ...], order: int = 1) -> NDArray:
    """On another grid over the last axes, by splines. Voxel n // 2 is the centre of either grid."""
    for axis, new in enumerate(shape, -len(shape)):
        if (old := images.shape[axis]) == new:
            continue
        step = old / new
        offset = old // 2 - new // 2 * step
        matrix = ndimage.affine_transform(
            np.eye(old), np.diag([step, 1]), (offset, 0), (new, old), order=order, mode="nearest"
        ).astype(images.real.dtype)
        images = np.moveaxis(np.tensordot(matrix, images, (1, axis)), 0, axis)
    return np.ascontiguousarray(images)
