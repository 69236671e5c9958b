"""Where the body is."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

_FAINTEST_TISSUE = 0.15


def body_mask(density: NDArray) -> NDArray:
    """The voxels with a fair share of the typical tissue's density, and the holes among them."""
    smooth = ndimage.median_filter(density, 3)
    # Weighted by energy, so that the amount of air does not matter.
    typical = np.sum(smooth**3, dtype=float) / max(np.sum(smooth**2, dtype=float), 1e-300)
    return ndimage.binary_fill_holes(smooth > _FAINTEST_TISSUE * typical)
