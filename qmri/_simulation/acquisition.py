"""Where a simulated scan samples k-space."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._limits import check_array

CARTESIAN, IMAGES = ("shifted", "random"), ("images", "magnitude")
# Each stack, and what it plays in a partition.
STACKS = {"radial-stack": "radial", "spiral-stack": "spiral"}
NON_CARTESIAN = ("radial", "spiral", *STACKS)
SAMPLINGS = (*CARTESIAN, *NON_CARTESIAN, *IMAGES)
# The golden angle for spokes through the centre. Readouts that start there use twice this.
GOLDEN_ANGLE = np.pi * (np.sqrt(5) - 1) / 2
# The steps of cos θ and of the azimuth, in turns, that spread directions over half a sphere.
# With the usual four digits, the directions would repeat after 10,000.
GOLDEN_MEANS = 0.465571231876768, 0.682327803828019
READOUT_OVERSAMPLING = 2
LONGEST_DELAY_SAMPLES = 16


def check_options(sampling: str, **used: bool) -> None:
    """Refuse an unknown sampling, and an option that is `used` but has no effect on it."""
    if sampling not in SAMPLINGS:
        raise InputError(f"unknown sampling {sampling!r}; choose from {', '.join(SAMPLINGS)}")
    takers = {"centre_rows": CARTESIAN, "partial_fourier": CARTESIAN, "readouts": NON_CARTESIAN}
    takers |= {"gradient_delay_samples": NON_CARTESIAN, "partition_rate": tuple(STACKS)}
    for option in filter(used.get, used):
        if sampling not in (allowed := takers.get(option, CARTESIAN + NON_CARTESIAN)):
            raise InputError(
                f"{option} is given with the sampling {sampling}; it needs {' or '.join(allowed)}"
            )


def sampled_rows(
    sampling: str, frames: int, sides: tuple[int, ...], rate: int, rng: np.random.Generator
) -> NDArray:
    """A mask `(frames, *sides)` of each frame's rows, one in `rate`. `sides` are ([nz,] ny)."""
    rows = math.prod(sides)
    *kz, ky = (index - n // 2 for index, n in zip(np.indices(sides), sides, strict=True))
    # Each partition shifts its rows, so that the gaps are about as wide along kz as along ky.
    shift = max(math.ceil(math.sqrt(rate)) - 1, math.ceil(rate / sides[0]))
    shifted = (np.ravel(ky + shift * sum(kz)) - np.arange(frames)[:, None]) % rate == 0
    if rate > rows or not shifted.any(axis=1).all():
        raise InputError(f"a rate of {rate} leaves frames empty: the image has only {rows} rows")
    return (shifted if sampling == "shifted" else rng.permuted(shifted, axis=1)).reshape(-1, *sides)


def central_rows(sides: tuple[int, ...], count: int) -> NDArray:
    """A mask of the middle `count` rows, in as many of the middle partitions as there are."""
    if valid.whole("centre_rows", count, least=0) > sides[-1]:
        raise InputError(f"centre_rows is {count}, but the image has only {sides[-1]} rows")
    from_first = np.indices(sides).T - (np.array(sides) // 2 - count // 2)
    return np.all((from_first >= 0) & (from_first < count), axis=-1).T


def partial_fourier_rows(rows: int, fraction: float) -> NDArray:
    """A mask that is true for the last `fraction` of the rows."""
    if not 0.5 < fraction <= 1:
        raise InputError(f"partial_fourier is {fraction}; expected above 0.5 and at most 1")
    return np.arange(rows) >= rows - np.ceil(fraction * rows)


def trajectory(
    sampling: str,
    frames: int,
    shape: tuple[int, ...],
    rate: float,
    readouts: int | None,
    partition_rate: int = 1,
    delays: ArrayLike = 0.0,
) -> NDArray:
    """The points `(frames, samples, axes)` as ([kz,] ky, kx), with a frame's readouts end to end.

    The gradients are late by `delays` samples: one number, or one for each axis that they read.
    """
    if sampling in STACKS:
        kz = _partitions(frames, shape, rate, partition_rate)
        plane = trajectory(
            STACKS[sampling], frames, shape[1:], rate / partition_rate, readouts, delays=delays
        )
        points = _empty_trajectory((*kz.shape, plane.shape[1], 3))
        points[..., 0], points[..., 1:] = kz[..., None], plane[:, None]
        return points.reshape(frames, -1, 3)
    side, longest = max(shape), sorted(shape)[1:]
    if readouts is None:
        # As many spokes as a grid has rows, or an interleaf for each of its planes.
        spokes = math.ceil(math.prod(longest) / rate)
        readouts = spokes if sampling == "radial" else math.prod(longest[:-1])
    paths = [_path(sampling, side, rate, delay) for delay in _checked_delays(delays, len(shape))]
    points = _empty_trajectory(
        (frames, valid.whole("readouts", readouts), len(paths[0]), len(shape))
    )
    turns = _orientations(sampling, frames, readouts, len(shape))
    for axis, (turn, path) in enumerate(zip(turns, paths, strict=True)):
        points[..., axis] = (turn[..., None] * path).real * (shape[axis] / side)
    return points.reshape(frames, -1, len(shape))


def sample_times_ms(
    sampling: str, shape: tuple[int, ...], rate: float, readout_ms: float
) -> NDArray:
    """One readout's times from its echo, which starts a spiral and is in the middle of a line."""
    if sampling in STACKS:
        sampling, shape = STACKS[sampling], shape[1:]
    if not (duration := valid.one_number("readout_ms", readout_ms)) > 0:
        raise InputError(f"readout_ms must be positive, but is {duration:g}")
    samples = shape[-1] if sampling in CARTESIAN else len(_path(sampling, max(shape), rate, 0.0))
    echo = 0 if sampling == "spiral" else samples // 2
    return (np.arange(samples) - echo) * duration / samples


def _empty_trajectory(shape: tuple[int, ...]) -> NDArray:
    check_array("the trajectory", shape, float)
    return np.empty(shape)


def _partitions(frames: int, shape: tuple[int, ...], rate: float, step: int) -> NDArray:
    """Each frame's kz ≡ frame (mod `step`). A frame that would have one fewer wraps round."""
    if len(shape) != 3:
        raise InputError("a stack needs a volume: give a source or a size with three sides")
    if step > min(rate, count := shape[0]):
        raise InputError(
            f"partition_rate is {step}; expected at most the rate, {rate:g}, of which it is a "
            f"part, and the {count} partitions"
        )
    first = (np.arange(frames)[:, None] + count // 2) % step
    return (first + np.arange(0, count, step)) % count - count // 2


def _orientations(sampling: str, frames: int, readouts: int, axes: int) -> NDArray:
    """Factors `(axes, frames, readouts)`: a path's coordinate is the real part of their product."""
    frame, readout = np.ogrid[:frames, :readouts]
    count = frame * readouts + readout
    if axes == 2:
        interleaves = 2 * GOLDEN_ANGLE * frame + 2 * np.pi * readout / readouts
        turn = np.exp(1j * (GOLDEN_ANGLE * count if sampling == "radial" else interleaves))
        return np.array([-1j * turn, turn])
    cosine, azimuth = (mean * count % 1 for mean in GOLDEN_MEANS)
    sine, around = np.sqrt(1 - cosine**2), np.exp(2j * np.pi * azimuth)
    if sampling == "radial":
        return np.array([cosine, sine * around.imag, sine * around.real])
    # A spiral lies in the plane across that direction, and turns within it.
    south = np.array([-sine, cosine * around.imag, cosine * around.real])
    east = np.array([0 * sine, around.real, -around.imag])
    return (south - 1j * east) * np.exp(2j * GOLDEN_ANGLE * count)


def _checked_delays(value: ArrayLike, axes: int) -> NDArray:
    delays = valid.vector("gradient_delay_samples", value)
    if len(delays) not in (1, axes) or np.abs(delays).max() > LONGEST_DELAY_SAMPLES:
        each_axis = "two (y, x)" if axes == 2 else "three (z, y, x)"
        raise InputError(
            f"gradient_delay_samples is {', '.join(f'{each:g}' for each in delays[:4])}; expected "
            f"one number or {each_axis}, within ±{LONGEST_DELAY_SAMPLES}"
        )
    return np.broadcast_to(delays, axes)


def _path(sampling: str, side: int, rate: float, delay: float) -> NDArray:
    """One readout before it is turned, as kx + i·ky."""
    if sampling == "radial":
        return (np.arange(READOUT_OVERSAMPLING * side) - delay) / READOUT_OVERSAMPLING - side / 2
    return _spiral(side / 2, interleaves=rate, delay=delay)


def _spiral(reach: float, *, interleaves: float, delay: float) -> NDArray:
    """An Archimedean spiral as kx + i·ky, at constant speed and with interleaves 1 apart."""
    pitch = 2 * np.pi / interleaves
    inside = np.linspace(0, reach, 4096)
    # A gradient that is early runs on beyond the edge.
    radii = np.append(inside, reach + np.linspace(0, LONGEST_DELAY_SAMPLES, 4096)[1:])
    lengths = (radii * np.hypot(1, pitch * radii) + np.arcsinh(pitch * radii) / pitch) / 2
    travelled = np.arange(0, lengths[len(inside) - 1], 1 / READOUT_OVERSAMPLING)
    radii = np.interp(travelled - delay / READOUT_OVERSAMPLING, lengths, radii)
    return radii * np.exp(1j * pitch * radii)
