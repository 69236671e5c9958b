"""The flip angles, k-space rows and image phase of a simulated scan."""

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError

SAMPLINGS = ("shifted", "random")


def lobe_train(frames: int) -> NDArray:
    """Flip angles in degrees: sine lobes of 25 pulses and 5 rests, every second one halved."""
    lobe, pulse = np.divmod(np.arange(frames), 30)
    return (10 + 50 * np.sin(np.pi * pulse / 25)) * (pulse < 25) / (1 + lobe % 2)


def sampled_rows(
    sampling: str, frames: int, rows: int, rate: int, rng: np.random.Generator
) -> NDArray:
    """`(frames, rows)`, true for the one row in `rate` that each frame measures."""
    if sampling not in SAMPLINGS:
        raise InputError(f"unknown sampling {sampling!r}; choose {' or '.join(SAMPLINGS)}")
    if rate > rows:
        raise InputError(f"a rate of {rate} leaves frames empty: the image has only {rows} rows")
    ky = np.arange(rows) - rows // 2
    shifted = (ky - np.arange(frames)[:, None]) % rate == 0
    return shifted if sampling == "shifted" else rng.permuted(shifted, axis=1)


def smooth_phase(shape: tuple[int, ...]) -> NDArray:
    """A quadratic phase in radians, like that of a receive coil."""
    y, x = np.meshgrid(*(np.arange(n) * 2 / n - 1 for n in shape), indexing="ij")
    return 0.7 + 0.9 * x - 0.5 * y + 0.6 * (x**2 + y**2)
