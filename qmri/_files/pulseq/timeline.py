"""A sequence played block by block. Times are in seconds, and gradient moments in 1/m."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._files.pulseq.source import Source
from qmri._files.pulseq.waveforms import Gradient, Rf, Shape

_USES = {"e": "excitation", "r": "refocusing", "i": "inversion"}
_UNTURNED = np.eye(3)


@dataclass(eq=False)
class Adc:
    """An ADC event as played.

    Attributes:
        event: pypulseq's.
        start, moment: the time and the gradients' moment at the start of its block.
        path: `(3, samples)`, the moment since then, before the block's rotation `turn`.
        label: "NOISE", "NAV" or "OFF" if it is no part of the image.
    """

    event: Any
    start: float
    moment: NDArray
    path: NDArray
    turn: NDArray
    label: str

    @property
    def samples(self) -> int:
        return int(self.event.num_samples)

    @property
    def times(self) -> NDArray:
        return self.start + _sample_times(self.event)

    def phase_deg(self, time: float) -> float:
        """The phase by which the scanner demodulates at that time."""
        event = self.event
        elapsed = time - self.start - event.delay
        phase = event.phase_offset + 2 * np.pi * event.freq_offset * elapsed
        if len(event.phase_modulation):
            phase += np.interp(time, self.times, np.unwrap(event.phase_modulation))
        return float(np.rad2deg(phase))


@dataclass(eq=False)
class Pulse:
    """An RF pulse as played, with the `adcs` up to the next.

    Attributes:
        time, moment, gradient: at its centre. The gradient is in Hz/m.
        selection: the gradient in each step of its shape, as a share of that. None if it is zero.
    """

    rf: Rf
    block: int
    time: float
    moment: NDArray
    gradient: NDArray
    selection: NDArray | None
    adcs: list[Adc] = field(default_factory=list)

    @property
    def position_m(self) -> NDArray:
        """The point of its slice that is nearest to the isocentre."""
        if self.selection is None:
            return np.zeros(3)
        return self.rf.offset_hz * self.gradient / (self.gradient @ self.gradient)


@dataclass
class Timeline:
    """All pulses and ADC events in order, and the `moments` at the `times` of switching."""

    pulses: list[Pulse]
    adcs: list[Adc]
    times: NDArray
    moments: NDArray


def play(sequence: Any, source: Source, waits_s: Mapping[int, float]) -> Timeline:
    """The timeline of pypulseq's `sequence`. `waits_s` come before the blocks of those numbers."""
    library = _Library(sequence)
    pulses: list[Pulse] = []
    adcs: list[Adc] = []
    time, moment = 0.0, np.zeros(3)
    times, moments = [np.zeros(1)], [np.zeros((1, 3))]
    for number, duration in sequence.block_durations.items():
        _, rf_id, x, y, z, adc_id, _ = sequence.block_events[number].tolist()
        time += waits_s.get(number, 0.0)
        turn = source.rotations.get(number, _UNTURNED)
        gradients = library.gradients(number, x, y, z)
        if rf_id:
            rf = library.rf(rf_id)
            area, gradient, selection = gradients.during(rf)
            at_centre = time + rf.centre, moment + turn @ area, turn @ gradient
            pulses.append(Pulse(rf, int(number), *at_centre, selection))
        if adc_id:
            event, label = library.adc(number, adc_id), source.labels.get(number, "")
            adcs.append(Adc(event, time, moment, gradients.path(event), turn, label))
            if pulses:
                pulses[-1].adcs.append(adcs[-1])
        if x or y or z:
            times.append(time + gradients.switches)
            moments.append(moment + gradients.areas @ turn.T)
            moment = moments[-1][-1]
        time += duration
    return Timeline(pulses, adcs, np.concatenate(times), np.concatenate(moments))


class _Gradients:
    """The three gradients of a block. What they do is worked out once for all such blocks."""

    def __init__(self, axes: list[Gradient | None]):
        self._axes = axes
        self.switches = np.unique([each.times[[0, -1]] for each in axes if each])
        self.areas = self._areas(self.switches).T
        self._paths: dict[tuple, NDArray] = {}
        self._pulses: dict[tuple, tuple[NDArray, NDArray, NDArray | None]] = {}

    def path(self, adc: Any) -> NDArray:
        if (key := (adc.delay, adc.dwell, adc.num_samples)) not in self._paths:
            self._paths[key] = self._areas(_sample_times(adc))
        return self._paths[key]

    def during(self, rf: Rf) -> tuple[NDArray, NDArray, NDArray | None]:
        """The area until the pulse's centre, and the `gradient` and `selection` of a `Pulse`."""
        if (key := (rf.shape, rf.start, rf.centre)) not in self._pulses:
            times = np.r_[rf.centre, rf.start + rf.shape.times]
            values = np.array([each.at(times) if each else 0 * times for each in self._axes])
            gradient = values[:, 0]
            share = gradient @ values[:, 1:] / (gradient @ gradient) if gradient.any() else None
            self._pulses[key] = self._areas(times[:1])[:, 0], gradient, share
        return self._pulses[key]

    def _areas(self, times: NDArray) -> NDArray:
        return np.array([each.area_until(times) if each else 0 * times for each in self._axes])


class _Library:
    """The sequence's events by their numbers. Each is unpacked once for all its blocks."""

    def __init__(self, sequence: Any):
        self._sequence = sequence
        self._shapes: dict[tuple, Shape] = {}
        self._rfs: dict[int, Rf] = {}
        self._adcs: dict[int, Any] = {}
        self._axes: dict[int, Gradient | None] = {0: None}
        self._gradients: dict[tuple[int, ...], _Gradients] = {}

    def rf(self, number: int) -> Rf:
        if number not in self._rfs:
            library = self._sequence.rf_library
            amplitude, *ids, centre, delay, ppm, _, offset, phase = library.data[number][:10]
            if (key := tuple(ids)) not in self._shapes:
                unit = self._sequence.rf_from_lib_data((1.0, *library.data[number][1:]))
                self._shapes[key] = Shape(unit)
            shape, use = self._shapes[key], _USES.get(library.type.get(number), "")
            offset += shape.carrier_hz
            phase += 2 * np.pi * offset * centre
            self._rfs[number] = Rf(shape, amplitude, delay, delay + centre, phase, offset, ppm, use)
        return self._rfs[number]

    def adc(self, block: int, number: int) -> Any:
        if number not in self._adcs:
            self._adcs[number] = self._sequence.get_block(block).adc
        return self._adcs[number]

    def gradients(self, block: int, *numbers: int) -> _Gradients:
        if numbers not in self._gradients:
            if not self._axes.keys() >= set(numbers):
                events = self._sequence.get_block(block)
                for number, event in zip(numbers, (events.gx, events.gy, events.gz), strict=True):
                    if number not in self._axes:
                        self._axes[number] = Gradient(event)
            self._gradients[numbers] = _Gradients([self._axes[each] for each in numbers])
        return self._gradients[numbers]


def _sample_times(adc: Any) -> NDArray:
    return adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5)
