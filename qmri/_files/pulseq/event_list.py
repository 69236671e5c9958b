"""What a slice undergoes, as the events that the phase graph plays."""

from collections import defaultdict
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qmri import _events as events
from qmri._files.pulseq.analysis import Pulseq, Slice
from qmri._files.pulseq.selection import profiles
from qmri._files.pulseq.timeline import Pulse, Timeline
from qmri._files.pulseq.waveforms import Shape
from qmri._slice_profile import rotation

# A composite pulse is played as so many rotations, between which the spins relax.
_SEGMENTS = 24
_INVERTED_DEG = 160.0
Timed = list[tuple[float, events.Pulse]]


def event_table(sequence: Pulseq, part: Slice) -> NDArray:
    """The table of events, with a `Readout` for each of the slice's echoes."""
    echoes = defaultdict(list)
    factors = {} if sequence.encodes_z else profiles(part.pulses, part.excitation)
    for echo in part.echoes:
        echoes[echo.pulse].append(echo)
    # The receiver's constant phase goes into rho.
    lead = part.echoes[0].phase_deg - part.excitation.rf.phase_deg
    rotations = [
        _inversion(pulse, part.excitation)
        if _only_inverts(part, place)
        else _rotations(pulse, factors.get(pulse, 1.0))
        for place, pulse in enumerate(part.pulses)
    ]
    played: list[events.Event] = []
    k = np.zeros(3)
    for place, pulse in enumerate(part.pulses):
        time = rotations[place][0][0]
        for at, turn in rotations[place]:
            played += [events.Wait(1e3 * (at - time)), turn] if at > time else [turn]
            time = at
        k = -k if pulse in sequence.refocusing else np.zeros(3)
        so_far = np.zeros(3)
        for echo in echoes[pulse]:
            played += _gradients(sequence.timeline, time, echo.time, -k - so_far)
            played.append(events.Readout(_rounded(echo.phase_deg - lead)))
            time, so_far = echo.time, -k
        if place < len(part.areas):
            area, end = part.areas[place], rotations[place + 1][0][0]
            if part.spoiled[place]:
                played += [events.Spoiler(), events.Wait(1e3 * max(end - time, 0))]
            else:
                played += _gradients(sequence.timeline, time, end, area - so_far)
            k = k + area
    return events.event_table("events", played)


def _only_inverts(part: Slice, place: int) -> bool:
    """Whether this is an adiabatic inversion of which nothing transverse is left."""
    rf = part.pulses[place].rf
    spoiled = part.spoiled[place : place + 1].any()
    return bool(rf.shape.composite and spoiled and rf.tip_deg > _INVERTED_DEG)


def _inversion(pulse: Pulse, excitation: Pulse) -> Timed:
    """Turns about one axis that take Mz along the same course, so that it relaxes the same.

    With the excitation's axis the phase graph can stay real, which halves its work.
    """
    shape, amplitude = pulse.rf.shape, pulse.rf.amplitude_hz
    a, b = np.ones(1, complex), np.zeros(1, complex)
    tips, parts = [0.0], _parts(shape)
    for part in parts:
        c, d = rotation(amplitude * shape.turns[part])
        a, b = c * a - d.conj() * b, d * a + c.conj() * b
        tips.append(np.rad2deg(2 * np.arctan2(abs(b[0]), abs(a[0]))))
    start, phase = pulse.time - pulse.rf.centre + pulse.rf.start, _rounded(excitation.rf.phase_deg)
    return [
        (start + shape.times[part].mean(), events.Pulse(flip, phase, follows_b1=False))
        for part, flip in zip(parts, np.diff(tips), strict=True)
    ]


def _rotations(pulse: Pulse, profile: NDArray | float) -> Timed:
    rf = pulse.rf
    if not rf.shape.composite:
        return [(pulse.time, events.Pulse(rf.flip_deg, _rounded(rf.phase_deg), profile=profile))]
    start, carrier = pulse.time - rf.centre + rf.start, np.rad2deg(rf.phase)
    return [
        (start + time, events.Pulse(flip, phase + carrier, follows_b1=False, twist_deg=twist))
        for time, flip, phase, twist in _segments(rf.shape, rf.amplitude_hz)
    ]


@lru_cache(maxsize=32)
def _segments(shape: Shape, amplitude_hz: float) -> list[tuple[float, float, float, float]]:
    """The time, and the flip angle, phase and twist in degrees, of each part of a pulse."""
    found = []
    for part in _parts(shape):
        a, b = rotation(amplitude_hz * shape.turns[part])
        angles = 2 * np.arctan2(abs(b), abs(a)), np.angle(-1j * a * b), -2 * np.angle(a)
        found.append((shape.times[part].mean(), *np.rad2deg(angles)))
    return found


def _parts(shape: Shape) -> list[NDArray]:
    """The steps of each segment. Segments end at pauses, so that those are spent as they begin."""
    sounding = np.flatnonzero(shape.turns)
    runs = np.split(sounding, np.flatnonzero(np.diff(sounding) > len(shape.turns) / 100) + 1)
    counts = [min(-(-_SEGMENTS * len(run) // len(sounding)), len(run)) for run in runs]
    return [
        part for run, count in zip(runs, counts, strict=True) for part in np.array_split(run, count)
    ]


def _gradients(timeline: Timeline, start: float, end: float, area: NDArray) -> list[events.Event]:
    """The gradients between two times, with a constant one added so that they have this area."""
    if end <= start:
        return [events.Gradient(area / 1e3)]
    first, last = np.searchsorted(timeline.times, (start, end))
    near = slice(max(first - 1, 0), last + 1)
    times = np.concatenate([[start], timeline.times[first:last], [end]])
    moments = [np.interp(times, timeline.times[near], axis) for axis in timeline.moments[near].T]
    steps, durations = np.diff(moments).T, np.maximum(np.diff(times), 0)
    steps += np.outer(durations / durations.sum(), area - steps.sum(axis=0))
    if len(steps) == 1:
        steps = area[None]
    return [
        events.Gradient(step / 1e3, 1e3 * duration)
        for step, duration in zip(steps, durations, strict=True)
        if duration or step.any()
    ]


def _rounded(phase_deg: float) -> float:
    """A file holds six digits of a phase. Exact half turns make the phase graph real."""
    return round(phase_deg, 2) % 360
