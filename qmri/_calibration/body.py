"""Where the body is.

A slice at the end of a volume holds little but noise, so it is judged by the `volume`'s typical
density where one is given.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# As shares of the typical density, and of the largest connected part.
_FAINTEST_TISSUE, _SMALLEST_PART = 0.15, 0.002
# The air's level is below this share of the bright part, and most voxels reach this share of it.
_AIR = 0.3
# The bright share of a voxel's neighbourhood below which it is a speck, and above which a pinhole.
_SPECK, _PINHOLE = 2.5 / 9, 7.5 / 9


def tissue(density: NDArray, volume: float = 0.0) -> NDArray:
    """The voxels that are surely tissue. There is always one."""
    smooth = ndimage.uniform_filter(density, 3)
    return smooth >= min(max(_typical(smooth) / 2, _FAINTEST_TISSUE * volume), smooth.max())


def typical_density(density: NDArray) -> float:
    return _typical(ndimage.uniform_filter(density, 3))


def body_mask(density: NDArray, volume: float = 0.0) -> NDArray:
    """The voxels with a fair share of the typical density, less specks and pinholes.

    Bone and cavities stay out: with no signal, their times mean nothing.
    """
    bright = density > _FAINTEST_TISSUE * (volume or typical_density(density))
    share = ndimage.uniform_filter(bright.astype(np.float32), 3)
    kept = np.where(bright, share > _SPECK, share > _PINHOLE)
    parts, _ = ndimage.label(kept, np.ones([3] * density.ndim))
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    return (sizes > _SMALLEST_PART * sizes.max())[parts]


def _typical(density: NDArray) -> float:
    """The median weighted by density, so that neither air nor a few outliers matter.

    Around a small body, the noise in the air outweighs it. Weighted by energy it does not.
    """
    values = np.sort(density, axis=None)
    masses = (np.cumsum(np.maximum(values, 0) ** power, dtype=float) for power in (1, 2))
    plain, bright = (float(values[np.searchsorted(mass, mass[-1] / 2)]) for mass in masses)
    is_air = plain < _AIR * bright and plain < values[len(values) // 2] / _AIR
    return bright if is_air else plain
