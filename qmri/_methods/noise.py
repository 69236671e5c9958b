"""The noise level, from the samples themselves."""

import math

import numpy as np
from numpy.typing import NDArray

# The median modulus of complex noise with unit deviation in each part.
_MEDIAN_MODULUS = math.sqrt(2 * math.log(2))


def noise_level(residual: NDArray, unknowns: float = 0.0) -> float:
    """The deviation of each part of a sample, from what a fit of so many `unknowns` has left.

    The median looks past the few samples at the centre of k-space, which hold most of the signal
    and most of any model's error. On the samples themselves, this is an upper bound.
    """
    absorbed = min(unknowns / (2 * residual.size), 0.5)
    return float(np.median(np.abs(residual))) / _MEDIAN_MODULUS / math.sqrt(1 - absorbed)
