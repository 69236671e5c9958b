"""What a shaped RF pulse does across a slice, by Bloch simulation with no relaxation.

A sampled pulse is its `turns`: each sample's complex amplitude in Hz, times its duration. A
rotation is its Cayley-Klein pair (a, b), which takes equilibrium to m = 2·conj(a)·b.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Positions on half the slice, and how far they reach, in thicknesses from its centre.
POSITIONS, REACH = 9, 0.9
_SINC_SAMPLES = 128
# How far a windowed sinc reaches beyond the slice's edge, and the step between positions that
# resolves that edge. Both are in thicknesses, times the time-bandwidth product.
_SINC_EDGE, _SINC_STEP = 1.6, 0.4
# With more distinct flip angles than this, only this many are simulated, and interpolated.
_SIMULATED_FLIPS = 24


def rotation(turns: NDArray, precession: ArrayLike = 0.0) -> tuple[NDArray, NDArray]:
    """The (a, b) of a whole pulse. The last axis is time, and the others broadcast.

    `precession` is the turns that a spin makes about z during each sample, as m·exp(2πi·turns).
    """
    size = np.sqrt(np.abs(turns) ** 2 + np.square(precession))
    sine = np.pi * np.sinc(size)
    a, b = np.cos(np.pi * size) - 1j * sine * precession, 1j * sine * turns
    while a.shape[-1] > 1:
        if a.shape[-1] % 2:
            still = np.zeros_like(a[..., :1])
            a, b = np.concatenate([a, still + 1], -1), np.concatenate([b, still], -1)
        a, b = (
            a[..., 1::2] * a[..., ::2] - b[..., 1::2].conj() * b[..., ::2],
            b[..., 1::2] * a[..., ::2] + a[..., 1::2].conj() * b[..., ::2],
        )
    return a[..., 0], b[..., 0]


def effective_flips(turns: NDArray, precession: NDArray, flips_deg: ArrayLike) -> NDArray:
    """`(flips, positions)` in degrees: the hard pulses that leave the same Mz as this shape.

    An angle is negative where a side lobe tips the other way.

    Args:
        turns: `(samples,)`, at any scale. It is scaled to the area of each of `flips_deg`.
        precession: `(positions, samples)`, the turns about z during each sample.
    """
    flips = np.atleast_1d(np.asarray(flips_deg, float))
    sizes, index = np.unique(np.abs(flips), return_inverse=True)
    few = len(sizes) <= _SIMULATED_FLIPS
    simulated = sizes if few else np.linspace(sizes[0], sizes[-1], _SIMULATED_FLIPS)
    a, b = rotation(simulated[:, None, None] / 360 * turns / turns.sum(), precession)
    angles = np.rad2deg(2 * np.arctan2(np.abs(b), np.abs(a)))
    # For a symmetric pulse b is imaginary; any other is seen from its peak.
    peak = np.flatnonzero(np.abs(turns) >= (1 - 1e-6) * np.abs(turns).max()).mean()
    after = np.clip(np.arange(len(turns)) - peak + 0.5, 0, 1)
    b = b * np.exp(-1j * np.pi * (precession @ (2 * after - 1)))
    angles = np.where(b.imag < 0, -angles, angles)
    if not few:
        from scipy.interpolate import CubicSpline

        angles = CubicSpline(simulated, angles)(sizes)
    return np.sign(flips)[:, None] * angles[index]


def half_slice(positions: int = POSITIONS, reach: float = REACH) -> NDArray:
    """Evenly spaced positions that stand for a whole symmetric slice, in thicknesses."""
    return (np.arange(positions) + 0.5) * reach / positions


def sinc_positions(time_bandwidth: float) -> NDArray:
    """The positions that cover half the slice of a windowed sinc, and its transition band."""
    reach = 0.5 + _SINC_EDGE / time_bandwidth
    return half_slice(round(reach * time_bandwidth / _SINC_STEP), reach)


def sinc_profile(
    time_bandwidth: float, flips_deg: ArrayLike, positions: ArrayLike | None = None
) -> NDArray:
    """`(flips, positions)`: factors on each flip angle of a Hamming-windowed sinc pulse.

    Each row is a `Pulse.profile`. `positions` are in thicknesses from the slice's centre; by
    default they cover half the slice and its transition band.
    """
    if positions is None:
        positions = sinc_positions(time_bandwidth)
    time = (np.arange(_SINC_SAMPLES) + 0.5) / _SINC_SAMPLES - 0.5
    shape = np.sinc(time_bandwidth * time) * (0.54 + 0.46 * np.cos(2 * np.pi * time))
    precession = np.outer(
        np.asarray(positions), np.full(_SINC_SAMPLES, time_bandwidth / _SINC_SAMPLES)
    )
    return profile_factors(shape, precession, flips_deg)


def profile_factors(turns: NDArray, precession: NDArray, flips_deg: ArrayLike) -> NDArray:
    """`effective_flips` as factors on each flip angle."""
    flips = np.maximum(np.abs(np.atleast_1d(np.asarray(flips_deg, float))), 1e-3)
    return effective_flips(turns, precession, flips) / flips[:, None]
