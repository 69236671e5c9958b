"""The signal of any list of events. Every model of pulses is a short description on top of it."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _events
from qmri import _validation as valid
from qmri._errors import InputError
from qmri._events import Event, Gradient, Pulse, Readout, Spoiler, Wait, event_table
from qmri._models.base import T1, T2, NamedModel, SignalModel, decay, rate
from qmri._models.steps import Steps
from qmri._slice_profile import sinc_profile

# Two gradient areas count as one if they differ by less than this share of the smallest. It allows
# for round-off only: with more, merged states would drift away from the echoes.
_SAME_AREA = 1e-8
# Repeated readouts are looked for in sequences with more than so many.
_FEW_READOUTS = 1500
# Readouts count as one if no probe's signal differs by more than this share of its mean size.
_SAME_SIGNAL = 3e-3
# The tissues whose signals show which readouts repeat.
_PROBES = {
    "t1_ms": np.array([300.0, 800, 1500, 3000, 4500, 1000]),
    "t2_ms": np.array([20.0, 60, 100, 500, 1500, 200]),
    "b1": np.array([1.0, 0.8, 1.2, 0.9, 1.0, 1.1]),
    "b0_hz": np.array([0.0, 3.1, -7.3, 0, 0, 17.9]),
}


class EventSequence(SignalModel):
    """A sequence as a list of events, played from equilibrium. Each `Readout` is a frame.

    Args:
        events: `Pulse`, `Wait`, `Gradient`, `Readout` and `Spoiler`, in the order played.
        diffusion_mm2_per_s: the diffusivity, which damps what the gradients have dephased.
    """

    parameters = (T1, T2)
    known_maps: tuple[str, ...] = ("b1", "b0_hz")
    # A pathway is dropped once it could add no more than this to an echo.
    _negligible = 1e-6

    def __init__(self, events: Iterable[Event] | ArrayLike, diffusion_mm2_per_s: ArrayLike = 0.0):
        self._table = event_table("events", events)
        self._steps = Steps.of(self._table)
        if not len(self._steps.step_of):
            raise InputError("events has no Readout; expected one for each frame")
        self._diffusion = valid.diffusivity("diffusion_mm2_per_s", diffusion_mm2_per_s)

    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        return self._played(1, *values, **known)[0]

    def derivatives(self, *values: NDArray, **known: NDArray) -> NDArray:
        return self._played(3, *values, **known)[1:]

    def _receiver_phases(self) -> NDArray:
        """The receiver's phase at each readout, in radians."""
        return np.deg2rad(
            self._table[self._table[:, _events.KIND] == _events.READOUT, _events.PHASE]
        )

    def _with_sinc_pulses(self, time_bandwidth: float) -> "EventSequence | None":
        """A copy with a sinc's profile on each pulse that excites a readout.

        None if a pulse has a profile already, or if no pulse excites a readout. The other pulses
        prepare the magnetisation, and those seldom select a slice.
        """
        table, kinds = self._table, self._table[:, _events.KIND]
        if np.any(table[kinds == _events.PULSE, _events.PROFILE] != 1):
            return None
        read = np.unique(self._steps.step_of)
        rows = np.flatnonzero(kinds == _events.PULSE)[read[read > 0] - 1]
        if not len(rows):
            return None
        factors = sinc_profile(time_bandwidth, table[rows, _events.FLIP])
        profiles = np.ones((len(table), factors.shape[1]))
        profiles[rows] = factors
        shaped = copy.copy(self)
        shaped._table = np.hstack([table[:, : _events.PROFILE.start], profiles])
        shaped._steps = Steps.of(shaped._table)
        return shaped

    def _distinct_frames(self) -> tuple[SignalModel, NDArray | None]:
        """A repeated train reaches a steady state, and is simulated only until it has."""
        if len(self._steps.step_of) <= _FEW_READOUTS:
            return self, None
        from scipy.spatial import KDTree

        known = {name: _PROBES[name] for name in self.known_maps}
        signals = self.signal(_PROBES["t1_ms"], _PROBES["t2_ms"], **known)
        sizes = np.sqrt(np.mean(np.abs(signals) ** 2, axis=1, keepdims=True))
        scaled = signals / np.where(sizes > 0, sizes, 1)
        tree = KDTree(np.vstack([scaled.real, scaled.imag]).T)
        # For each frame, the first one with the same signal.
        twin = np.full(len(signals[0]), -1)
        for frame in range(len(twin)):
            if twin[frame] < 0:
                near = np.array(tree.query_ball_point(tree.data[frame], _SAME_SIGNAL, p=np.inf))
                twin[near[twin[near] < 0]] = frame
        kept, index = np.unique(twin, return_inverse=True)
        shorter = copy.copy(self)
        shorter._steps = self._steps.with_readouts(kept)
        return shorter, index

    def _precession_ms(self) -> NDArray | None:
        probe = copy.copy(self)
        probe.known_maps = EventSequence.known_maps
        frequencies_hz = np.array([0, 0.1, 37, 113])
        tissue = (np.full(len(frequencies_hz), time) for time in (1000.0, 100.0))
        signals = probe._played(1, *tissue, b0_hz=frequencies_hz)[0]
        times_ms = np.angle(signals[1] * signals[0].conj()) / (2e-3 * np.pi * frequencies_hz[1])
        turned = signals[0] * np.exp(2e-3j * np.pi * np.outer(frequencies_hz, times_ms))
        if np.linalg.norm(turned - signals) > _SAME_SIGNAL * np.linalg.norm(signals):
            return None
        return times_ms

    def _played(self, rows: int, t1_ms: NDArray, t2_ms: NDArray, **known: NDArray) -> NDArray:
        """`(rows, points, readouts)`: the signal and, if there are three rows, its derivatives."""
        from qmri._models.phase_graph import evolve
        from qmri._threads import over_rows

        t1_ms, t2_ms = self._checked(t1_ms, t2_ms, known)
        steps = self._steps
        whole, until = steps.whole, steps.until
        maps = t1_ms, t2_ms, known.get("b1", 1.0), known.get("b0_hz", 0.0)
        # Points mostly lie on a grid, so each factor is computed once for each distinct value.
        (t1s, t2s, b1s, b0s), columns = zip(
            *(np.unique(np.full(len(t1_ms), m, float), return_inverse=True) for m in maps),
            strict=True,
        )
        diffusion = 4e-3 * np.pi**2 * self._diffusion
        # The state that a readout sees starts at −area, and ends at 0.
        dephasing = np.vecdot(until.area * until.duration_ms[:, None] - 2 * until.first, until.area)
        turn = steps.turns[:, None]
        receiver = (steps.receiver * np.exp(-diffusion * (dephasing + until.second)))[:, None]
        if b0s.any():
            turn = turn * np.exp(2e-3j * np.pi * np.outer(whole.duration_ms, b0s))
            receiver = receiver * np.exp(2e-3j * np.pi * np.outer(until.duration_ms, b0s))
        turns = np.array([turn.real, turn.imag] if turn.imag.any() else [turn.real])
        instant = whole.duration_ms[:, None] == 0
        relaxation = [np.where(instant, 1, decay(whole.duration_ms, t)) for t in (t1s, t2s)]
        relaxation.append(decay(until.duration_ms, t2s))
        reach, same, slowness = _dephasing_limits(steps)
        out = np.zeros((rows, len(t1_ms), len(steps.step_of)), complex)
        for flips, share in zip(steps.flips, steps.shares, strict=True):
            angles = flips[:, None] * np.where(steps.follows_b1[:, None], b1s, 1)
            over_rows(
                len(t1_ms),
                evolve,
                # Points of like T2 need a like number of states.
                np.argsort(t2_ms, kind="stable"),
                np.stack(columns),
                (*relaxation, np.cos(angles), np.sin(angles)),
                (turns, share * receiver),
                tuple(whole),
                (steps.step_of, until.duration_ms, until.area),
                reach,
                rate(np.stack([t1_ms, t2_ms])),
                (diffusion, same, slowness, self._negligible),
                out,
                band=64,
            )
        return out

    def _checked(self, t1_ms: NDArray, t2_ms: NDArray, known: Iterable[str]) -> list[NDArray]:
        if unknown := sorted(set(known) - set(self.known_maps)):
            raise InputError(
                f"{type(self).__name__} takes no {unknown[0]} map; "
                f"it takes {', '.join(self.known_maps)}"
            )
        t1_ms, t2_ms = np.asarray(t1_ms, float), np.asarray(t2_ms, float)
        if t1_ms.ndim != 1 or t1_ms.shape != t2_ms.shape:
            raise InputError(
                f"t1_ms and t2_ms have shapes {t1_ms.shape} and {t2_ms.shape}; expected (points,)"
            )
        return [t1_ms, t2_ms]


class Events(EventSequence, NamedModel):
    """The model of a scan that has the key `events`, as a Pulseq file gives it."""

    example_frames = 200

    @classmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        """FISP in blocks of 25 frames, after an inversion and a T2 preparation by turns."""
        echo = Wait(25 * t2_factor)
        preparations: list[list[Event]] = [
            [Pulse(180, follows_b1=False)],
            [Pulse(90), echo, Pulse(180, 90), echo, Pulse(-90)],
        ]
        played: list[Event] = []
        for frame in range(frames):
            block, place = divmod(frame, 25)
            if not place:
                played += [Wait(400 * t1_factor), *preparations[block % 2], Spoiler(), Wait(10)]
            played += [Pulse(8 + place), Wait(2), Readout(), Gradient(1, 8)]
        return {"events": played}


def _dephasing_limits(steps: Steps) -> tuple[NDArray, float, float]:
    """The `reach`, `same` and `slowness` that `evolve` describes."""
    shifts, seen = (np.linalg.norm(each.area, axis=1) for each in (steps.whole, steps.until))
    reach = seen.max() + np.r_[np.cumsum(shifts[:0:-1])[::-1], 0]
    lengths, moves = np.r_[shifts, seen], shifts > 0
    slowness = np.min(steps.whole.duration_ms[moves] / shifts[moves]) if moves.any() else 0.0
    same = _SAME_AREA * lengths[lengths > 0].min() if lengths.any() else 0.0
    return reach, same, float(slowness)
