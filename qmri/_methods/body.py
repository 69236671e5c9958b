"""Where the body is.

A slice at the end of a volume holds little but noise, so it is judged by the `volume`'s typical
density where one is given.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmri._problem.table import SignalTable

# As shares of the typical density, and of the largest connected part.
_FAINTEST_TISSUE, _SMALLEST_PART = 0.15, 0.002
# As a share of the typical signal.
_VOID = 0.2
# Over both the typical density and that around it.
_SPIKE = 1.4
# The air's level is below this share of the bright part, and most voxels reach this share of it.
_AIR = 0.3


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
    neighbours = ndimage.uniform_filter(bright.astype(np.float32), 3) * 9
    parts, _ = ndimage.label(np.where(bright, neighbours > 2.5, neighbours > 7.5), np.ones((3, 3)))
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


def extend_into_air(table: SignalTable, maps: NDArray, volume: float = 0.0) -> NDArray:
    """`maps`, with the times where there is little signal taken from the nearest tissue.

    No data hold them there, so the prior would take many iterations to do the same, and would
    meanwhile pull at the rim of the body. It also undoes a void that poses as a very short T2.
    """
    images = table.images(maps)
    signal = np.linalg.norm(images, axis=0)
    typical = np.median(signal[tissue(maps[0], volume)])
    air, inside = signal < _VOID * typical, signal >= typical / 2
    if not air.any():
        return maps
    y, x = ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True)
    pairs = zip(table.axes, maps[1:, y, x], strict=True)
    times = np.array([a.value(ndimage.gaussian_filter(a.position(m)[0], 3)) for a, m in pairs])
    units = table.images(np.concatenate([np.ones_like(maps[:1]), times]))
    density = np.sum(images * units, axis=0) / np.maximum(np.sum(units**2, axis=0), 1e-30)
    return np.where(air, np.concatenate([np.maximum(density, 0)[None], times]), maps)


def without_spikes(maps: NDArray, volume: float = 0.0) -> NDArray:
    """`maps`, with small spots of far too much density replaced by what lies around them.

    Aliasing can settle in such spots, as much density with a very short T2. No descent step undoes
    that, whereas true detail soon grows back.
    """
    size = max(5, max(maps.shape[1:]) // 64)
    floor = np.maximum(ndimage.grey_opening(maps[0], size), max(_typical(maps[0]), volume))
    spikes = ndimage.maximum_filter(maps[0] > _SPIKE * floor, 3)
    if spikes.all() or not spikes.any():
        return maps
    y, x = ndimage.distance_transform_edt(spikes, return_distances=False, return_indices=True)
    return maps[:, y, x]
