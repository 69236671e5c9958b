"""The noise level, from the samples themselves."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

# The median modulus of real and of complex noise, with unit deviation in each part.
_MEDIAN_MODULUS = {1: NormalDist().inv_cdf(0.75), 2: math.sqrt(2 * math.log(2))}


def noise_level(residual: NDArray, parts: int, unknowns: float = 0.0) -> float:
    """The deviation of each of a sample's `parts`, from what a fit of so many `unknowns` left.

    The median looks past the few samples at the centre of k-space, which hold most of the signal
    and most of any model's error. On the samples themselves, this is an upper bound.
    """
    absorbed = min(unknowns / (parts * residual.size), 0.95)
    return float(np.median(np.abs(residual))) / _MEDIAN_MODULUS[parts] / math.sqrt(1 - absorbed)


def noise_of_detail(images: NDArray, body: NDArray) -> float:
    """The deviation of real `images` `(frames, *shape)`, from their finest detail in the `body`.

    Anatomy adds to that detail, so the frame that has least counts.
    """
    detail = np.diff(np.diff(images, axis=1), axis=2)[:, body[1:, 1:]] / 2
    return min(noise_level(frame, 1) for frame in detail) if detail.size else 0.0
