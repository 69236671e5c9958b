"""What the values of images show that they are, where labels are missing or wrong.

Each function looks at one slice, `(frames, ny, nx)`.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from qmri._files.image_series.labels import IMAGINARY, MAGNITUDE, PHASE, REAL

Reader = Callable[[int], NDArray]
RADIANS = ((-np.pi, np.pi), (0, 2 * np.pi))
# The stored values that stand for one turn of phase.
_TURNS = (
    *RADIANS,
    (-4096, 4096),
    (0, 4096),
    (-2048, 2048),
    (-1000 * np.pi, 1000 * np.pi),
    (0, 2000 * np.pi),
    (-180, 180),
    (0, 360),
)
_TURN_TOLERANCE = 0.03
# Noise and interpolation take a magnitude less far below zero than this share of its peak.
_UNDERSHOOT = 0.2
# Parts that a scanner filtered and rounded one by one still agree to this share.
_AGREEMENT = 0.05
# A smaller turn over all echoes costs a fit with one phase under 1% of the signal.
_STILL_RADIANS = 0.3
# A slice profile leaves the first spin echo about a quarter below the line of the next two.
_LEAST_DIP = 0.05


def middle_slice(read: Reader, slices: int) -> NDArray:
    """The slice nearest the middle that is not blank."""
    for index in sorted(range(slices), key=lambda index: abs(index - slices // 2)):
        values = np.nan_to_num(read(index), posinf=0, neginf=0)
        if (values != values.flat[0]).any():
            break
    return values


def turn_of(values: NDArray) -> tuple[float, float] | None:
    """The ends of the turn of phase that the values fill, if they fill one."""
    low, high = float(values.min()), float(values.max())
    for start, end in _TURNS:
        if max(abs(low - start), abs(high - end)) <= _TURN_TOLERANCE * (end - start):
            return start, end
    return None


def is_phase(frames: NDArray) -> bool:
    """Whether each frame fills the same turn. A magnitude's range changes from frame to frame."""
    turns = set(map(turn_of, frames))
    return len(frames) > 1 and len(turns) == 1 and None not in turns


def is_signed(values: NDArray) -> bool:
    return bool(values.min() < -_UNDERSHOOT * values.max())


def starts_without_dip(echoes: NDArray) -> bool:
    """Whether the first three `echoes` of a train show no stimulated echo, in bright voxels."""
    first, second, third = np.abs(echoes).astype(float)
    bright = second > second.max() / 4
    ratios = (first * third)[bright] / second[bright] ** 2
    return bool(ratios.size and np.median(ratios) > 1 - _LEAST_DIP)


def phase_turns(echoes: NDArray, *, steadily: bool) -> bool:
    """Whether the phase of bright voxels moves over the echoes; if `steadily`, in one direction."""
    echoes = echoes.astype(complex)
    steps = echoes[1:] * echoes[:-1].conj()
    mean = steps.mean(axis=0)
    turning = np.abs(np.angle(mean)) * len(steps) > _STILL_RADIANS
    if steadily:
        onward = np.sum(np.abs(steps) * (steps.imag * mean.imag > 0), axis=0)
        turning &= onward > 0.95 * np.abs(steps).sum(axis=0)
    return bool(turning[np.abs(mean) >= 0.25 * np.abs(mean).max()].mean() > 0.25)


def unlike_repeat(frames: NDArray, times: Sequence[object]) -> tuple[int, int] | None:
    """Two frames with the same times that differ by far more than noise, if any do."""
    firsts: dict[object, int] = {}
    far = 0.5 * np.abs(frames).mean()
    for index, each in enumerate(times):
        first = firsts.setdefault(each, index)
        if np.abs(frames[index] - frames[first]).mean() > far:
            return first, index
    return None


def odd_one_out(frames: NDArray, times: NDArray, pair: tuple[int, int]) -> int:
    """The one of the pair that is less like the frame whose `times` are nearest to theirs."""
    apart = np.abs(times - times[pair[0]]).sum(axis=1)
    neighbour = frames[np.where(apart > 0, apart, np.inf).argmin()]
    return max(pair, key=lambda index: np.abs(frames[index] - neighbour).mean())


def stacked_parts(frames: NDArray, times: Sequence[object], listed: int) -> dict[str, NDArray]:
    """The indices of each complex part, if the frames are several parts of fewer frames.

    `times` are the frames' own, and `listed` is the length of the user's schedule, or 0.
    """
    if listed == len(frames):
        return {}
    frames = frames.astype(float)
    # The frames of one part resemble each other, so the smoothest layout is the likeliest.
    for stacks in sorted(
        _layouts(len(frames)), key=lambda at: np.abs(np.diff(frames[at], axis=1)).mean()
    ):
        first, *others = ([times[index] for index in stack] for stack in stacks)
        if any(other != first for other in others):
            continue
        counted = listed == len(first) or len(set(first)) == len(first)
        if parts := _parts(list(frames[stacks]), counted):
            return dict(zip(parts, stacks, strict=True))
    return {}


def _layouts(frames: int) -> Iterator[NDArray]:
    """Indices `(parts, frames)`: the parts of each frame together, or each part's frames."""
    for count in (4, 3, 2):
        if frames % count == 0 and frames > count:
            yield np.arange(frames).reshape(-1, count).T
            yield np.arange(frames).reshape(count, -1)


def _parts(stacks: list[NDArray], counted: bool) -> list[str]:
    """The part that each stack is, or none. If `counted`, the times repeat as the stacks do."""
    places = range(len(stacks))
    # Three magnitudes of one decay may add up by chance.
    plausible = counted or any(stack.min() < 0 for stack in stacks)
    for size, real, imaginary in permutations(places, 3) if plausible else ():
        joined = np.hypot(stacks[real], stacks[imaginary])
        if all(map(_agree, stacks[size], joined)):
            known = {size: MAGNITUDE, real: REAL, imaginary: IMAGINARY}
            return [known.get(place, PHASE) for place in places]
    signed = [is_signed(stack) for stack in stacks]
    # Without a sign or a count, a phase cannot be told from magnitudes that were scaled to fit.
    phases = [is_phase(stacks[place]) and (counted or signed[place]) for place in places]
    repeats = any(_agree(stacks[0], other) for other in stacks[1:])
    if repeats or not (counted or any(phases)):
        return []
    signed_parts = iter((REAL, IMAGINARY))
    parts = [
        PHASE if phase else next(signed_parts, "") if sign else MAGNITUDE
        for phase, sign in zip(phases, signed, strict=True)
    ]
    return parts if all(parts) and len(set(parts)) == len(parts) else []


def _agree(one: NDArray, other: NDArray) -> bool:
    return bool(np.linalg.norm(one - other) < _AGREEMENT * np.linalg.norm(one))
