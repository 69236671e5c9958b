"""What selective pulses do to a slice: its thickness, which pulses reach it, and their profiles."""

from collections import defaultdict
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qmri._files.pulseq.timeline import Pulse
from qmri._slice_profile import POSITIONS, half_slice, profile_factors

# A pulse is simulated in this many steps at most.
_STEPS = 128
# The slice ends where its small-angle profile stays below this, or at so many half widths.
_EDGE, _FARTHEST = 0.02, 3.0
_POSITIONS_IN_HALF_WIDTH = 4.5
_PARALLEL = 0.99


def thickness_m(pulse: Pulse) -> float:
    """The width of a selective pulse's small-angle profile at half its height."""
    return 2 * _extents_m(pulse)[0]


def is_across(pulse: Pulse, excitation: Pulse) -> bool:
    """Whether both are selective, in different directions."""
    if pulse.selection is None or excitation.selection is None:
        return False
    sizes = np.linalg.norm(pulse.gradient) * np.linalg.norm(excitation.gradient)
    return bool(abs(pulse.gradient @ excitation.gradient) < _PARALLEL * sizes)


def reaches(pulse: Pulse, excitation: Pulse) -> bool:
    """Whether the pulse acts on the centre of the slice that `excitation` selects."""
    if pulse.selection is None:
        return True
    off_hz = pulse.gradient @ excitation.position_m - pulse.rf.offset_hz
    if abs(off_hz) * pulse.rf.shape.duration < 0.1:
        return True
    if pulse.rf.shape.composite:
        return pulse.rf.tip_at(off_hz) > pulse.rf.tip_deg / 2
    return bool(abs(off_hz) < np.linalg.norm(pulse.gradient) * thickness_m(pulse) / 2)


def profiles(pulses: list[Pulse], excitation: Pulse) -> dict[Pulse, NDArray]:
    """The factors on each selective pulse's angle, on half the slice that `excitation` selects."""
    if excitation.selection is None or excitation.rf.shape.composite:
        return {}
    half_width, reach = _extents_m(excitation)
    count = max(POSITIONS, round(_POSITIONS_IN_HALF_WIDTH * reach / half_width))
    positions = half_slice(count, reach)
    alike = defaultdict(list)
    for pulse in pulses:
        plain = not pulse.rf.shape.composite and not is_across(pulse, excitation)
        if pulse.selection is not None and plain and pulse.rf.shape.area:
            strength = round(float(np.linalg.norm(pulse.gradient)))
            alike[pulse.rf.shape, id(pulse.selection), strength].append(pulse)
    found: dict[Pulse, NDArray] = {}
    for (*_, strength), group in alike.items():
        turns, seconds = _coarse(group[0])
        flips = [pulse.rf.flip_deg for pulse in group]
        factors = profile_factors(turns, np.outer(strength * positions, seconds), flips)
        found.update(zip(group, factors, strict=True))
    return found


def _coarse(pulse: Pulse) -> tuple[NDArray, NDArray]:
    """Each step's turns, and its gradient area as a time at the central gradient."""
    shape = pulse.rf.shape
    assert pulse.selection is not None
    starts = np.arange(0, len(shape.turns), -(-len(shape.turns) // _STEPS))
    seconds = np.add.reduceat(pulse.selection, starts) * shape.step
    return np.add.reduceat(shape.turns, starts), seconds


def _extents_m(pulse: Pulse) -> tuple[float, float]:
    turns, seconds = _coarse(pulse)
    half_width, reach = _extents_hz(tuple(turns), tuple(seconds))
    strength = float(np.linalg.norm(pulse.gradient))
    return half_width / strength, reach / strength


@lru_cache(maxsize=32)
def _extents_hz(turns: tuple[complex, ...], seconds: tuple[float, ...]) -> tuple[float, float]:
    """Where the spectrum first falls to half its height at the centre, and where it ends."""
    times = np.cumsum(seconds) - np.array(seconds) / 2
    offsets = np.linspace(0, 32 / np.abs(seconds).sum(), 2048)
    spectrum = np.abs(np.exp(2j * np.pi * np.outer(offsets, times)) @ turns)
    below = int(np.argmax(spectrum < spectrum[0] / 2)) or len(offsets) - 1
    around = [below, below - 1]
    half_width = float(np.interp(spectrum[0] / 2, spectrum[around], offsets[around]))
    within = (spectrum >= _EDGE * spectrum[0]) & (offsets <= _FARTHEST * half_width)
    return half_width, float(offsets[within].max())
