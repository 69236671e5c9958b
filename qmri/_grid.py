"""Images on another grid over the same field of view."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


def resampled(images: NDArray, shape: tuple[int, ...], order: int = 1) -> NDArray:
    """Spline interpolation along the last axes. Voxel n // 2 is the centre of either grid."""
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
