"""One RF pulse or gradient of pypulseq, sampled. Times are in seconds from the block's start."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._slice_profile import rotation

# A pulse whose samples stand at the corners of straight lines is cut into so many steps.
_STEPS = 512
# A pulse that is silent for longer than this in its middle is several pulses.
_PAUSE_S = 1e-3
# A field that stays constant for longer than either of these locks the spins.
_LOCK_TURNS, _LOCK_S = 1.25, 8e-3


class Shape:
    """The waveform of an RF pulse with an amplitude of 1 Hz, in equal steps.

    Attributes:
        turns: each step's complex amplitude times its duration, `step`.
        carrier_hz: a frequency offset that was written into the phase, and is not in `turns`.
        composite: whether one rotation about a fixed axis cannot describe it.
    """

    def __init__(self, event: Any):
        # Samples stand at the centres of equal steps, or else at the corners of straight lines.
        self.step, values = 2 * event.t[0], event.signal
        if not np.allclose(np.diff(event.t), self.step, rtol=1e-3, atol=0):
            steps = max(_STEPS, 4 * len(values))
            self.step = event.t[-1] / steps
            values = np.interp((np.arange(steps) + 0.5) * self.step, event.t, values)
        self.times = (np.arange(len(values)) + 0.5) * self.step
        self.duration, self.carrier_hz = len(values) * self.step, 0.0
        if _is_swept(values):
            carrier = np.angle(np.vdot(values[:-1] ** 2, values[1:] ** 2)) / (4 * np.pi * self.step)
            if not _is_swept(plain := values * np.exp(-2j * np.pi * carrier * self.times)):
                values, self.carrier_hz = plain, float(carrier)
        self.turns = values * self.step
        self.area = complex(self.turns.sum())
        pauses = np.diff(np.flatnonzero(np.abs(values) > 1e-6)) * self.step
        self.composite = _is_swept(values) or pauses.max(initial=0) > _PAUSE_S

    @cached_property
    def plateau(self) -> tuple[float, float]:
        """The duration and the area of the largest stretch in which the field is constant."""
        changes = np.flatnonzero(np.abs(np.diff(self.turns)) > 1e-7 * self.step) + 1
        starts = np.r_[0, changes]
        counts = np.diff(np.r_[starts, len(self.turns)])
        areas = counts * np.abs(self.turns[starts])
        return counts[areas.argmax()] * self.step, areas.max()


@dataclass(frozen=True, eq=False)
class Rf:
    """An RF pulse. `phase` (rad) is that of its carrier at the `centre`."""

    shape: Shape
    amplitude_hz: float
    start: float
    centre: float
    phase: float
    offset_hz: float
    offset_ppm: float
    use: str

    @property
    def flip_deg(self) -> float:
        """The angle of its area, which means nothing if the shape is composite."""
        return 360 * abs(self.amplitude_hz * self.shape.area)

    @property
    def phase_deg(self) -> float:
        return float(np.rad2deg(self.phase + np.angle(self.amplitude_hz * self.shape.area)))

    @cached_property
    def tip_deg(self) -> float:
        """The angle from z at which it leaves equilibrium, at the centre of its band."""
        return self.tip_at(0.0) if self.shape.composite else 180 - abs(self.flip_deg % 360 - 180)

    def tip_at(self, offset_hz: float) -> float:
        a, b = rotation(self.amplitude_hz * self.shape.turns, offset_hz * self.shape.step)
        return float(np.rad2deg(2 * np.arctan2(abs(b), abs(a))))

    @property
    def is_spin_lock(self) -> bool:
        duration, area = self.shape.plateau
        turns = abs(self.amplitude_hz) * area
        return turns > _LOCK_TURNS or (duration > _LOCK_S and turns > 0.3)


def _is_swept(values: NDArray) -> bool:
    """Whether the field's axis moves. If it does not, the squares of the values add in phase."""
    return bool(abs(np.sum(values**2)) < 0.9 * np.sum(np.abs(values) ** 2))


class Gradient:
    """A waveform in Hz/m that is linear between its corners."""

    def __init__(self, event: Any):
        if event.type == "trap":
            times = np.cumsum([0, event.rise_time, event.flat_time, event.fall_time])
            values = event.amplitude * np.array([0, 1, 1, 0])
        else:
            times = np.r_[0, event.tt, event.shape_dur]
            values = np.r_[event.first, event.waveform, event.last]
            if event.time_id > 0:
                times, values = event.tt, event.waveform
        self.times, self.values = event.delay + times, values
        steps = np.diff(times) * (values[1:] + values[:-1]) / 2
        self.areas = np.r_[0, np.cumsum(steps)]

    def at(self, times: NDArray | float) -> NDArray:
        return np.asarray(np.interp(times, self.times, self.values, left=0, right=0))

    def area_until(self, times: NDArray) -> NDArray:
        """The area under the waveform up to each of the `times`, in 1/m."""
        times = np.clip(times, self.times[0], self.times[-1])
        corner = np.searchsorted(self.times, times, side="right") - 1
        mean = (self.values[corner] + self.at(times)) / 2
        return self.areas[corner] + mean * (times - self.times[corner])
