"""The phase that off-resonance adds to each voxel at each sample's time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import jv

from qmri._errors import InputError

TOLERANCE = 1e-6
MOST_TERMS = 200

# An image, and its weight at each sample `(frames, samples)`. Sides of 1 broadcast.
Term = tuple[NDArray, NDArray]
ON_RESONANCE: list[Term] = [(np.ones((1, 1), np.float32), np.ones((1, 1), np.float32))]


def precession(frequencies_hz: NDArray, times_ms: NDArray) -> list[Term]:
    """exp(2πi·f·t) as a short sum of products of an image and a course in time."""
    rates, times = 2e-3 * np.pi * np.atleast_2d(frequencies_hz), np.atleast_2d(times_ms)
    if not (rates.any() and times.any()):
        return ON_RESONANCE
    orders = np.arange(MOST_TERMS + 1)
    sizes = np.abs(jv(orders, np.ptp(rates) * np.ptp(times) / 4))
    count = int(orders[sizes > TOLERANCE].max(initial=0)) + 1
    if len(distinct := np.unique(rates)) <= count:
        return [(rates == rate, np.exp(1j * rate * times)) for rate in distinct]
    if count > MOST_TERMS:
        raise InputError(
            f"the off-resonance spans {np.ptp(frequencies_hz):g} Hz over {np.ptp(times):g} ms, "
            "which is too many turns to simulate; shorten readout_ms"
        )
    return list(_jacobi_anger(rates, times, count))


def _jacobi_anger(rates: NDArray, times: NDArray, count: int) -> Iterator[Term]:
    """exp(i·z·cos θ) = Σ iⁿ·Jₙ(z)·cos nθ, doubled from n = 1, about the middle rate and time."""
    rate, time = ((each.max() + each.min()) / 2 for each in (rates, times))
    half_span = np.ptp(times) / 2
    angles = np.arccos(np.clip((times - time) / (half_span or 1), -1, 1))
    at_middle, carrier = np.exp(1j * (rates - rate) * time), np.exp(1j * rate * times)
    for order in range(count):
        image = 1j**order * min(order + 1, 2) * jv(order, (rates - rate) * half_span)
        yield image * at_middle, np.cos(order * angles) * carrier
