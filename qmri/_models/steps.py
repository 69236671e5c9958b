"""A table of events as steps for the phase graph: each is a pulse and all up to the next pulse."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmri import _events as events


class Intervals(NamedTuple):
    """What the gradients do from a pulse until some time. k(t) is their area so far, in 1/mm.

    Attributes:
        duration_ms: `(n,)`.
        area: k at the end, `(n, 3)`.
        first, second: the integrals of k and of |k|² over the time, for diffusion.
    """

    duration_ms: NDArray
    area: NDArray
    first: NDArray
    second: NDArray

    def picked(self, index: NDArray | slice) -> "Intervals":
        return Intervals(*(np.ascontiguousarray(each[index]) for each in self))


@dataclass(frozen=True)
class Steps:
    """The steps, and the readouts in them. Each step has its own axes, with its pulse about x.

    Attributes:
        flips: `(positions, steps)` in radians, at each distinct position in the slice.
        shares: `(positions,)`, the part of the slice that each stands for.
        follows_b1: `(steps,)`.
        turns: the factor that takes transverse states to the next step's axes; 0 for a spoiler.
        whole: each step's `Intervals`.
        step_of: each readout's step.
        receiver: the factor that takes the step's axes to each readout's.
        until: the `Intervals` from each readout's pulse to the readout.
    """

    flips: NDArray
    shares: NDArray
    follows_b1: NDArray
    turns: NDArray
    whole: Intervals
    step_of: NDArray
    receiver: NDArray
    until: Intervals

    @classmethod
    def of(cls, table: NDArray) -> "Steps":
        # A pulse of no angle opens the first step.
        table = np.vstack([np.zeros(table.shape[1]), table])
        kind = table[:, events.KIND]
        pulses, readouts = (np.flatnonzero(kind == k) for k in (events.PULSE, events.READOUT))
        step = np.cumsum(kind == events.PULSE) - 1

        def since_pulse(values: NDArray) -> NDArray:
            return np.concatenate([np.cumsum(part, 0) for part in np.split(values, pulses[1:])])

        time, added = table[:, events.DURATION], table[:, events.MOMENT]
        area = since_pulse(added)
        # What is left of areas that cancel is round-off.
        area[np.abs(area) <= 1e-9 * since_pulse(np.abs(added))] = 0
        middle = area - added / 2
        second = time * np.sum(middle**2 + added**2 / 12, axis=1)
        so_far = Intervals(
            since_pulse(time), area, since_pulse(time[:, None] * middle), since_pulse(second)
        )
        unspoiled, ends = since_pulse(kind == events.SPOILER) == 0, np.r_[pulses[1:] - 1, -1]
        phase = table[pulses, events.PHASE]
        left_at = phase + table[pulses, events.TWIST]
        # The halves of a computed profile differ by round-off.
        flips = table[pulses, events.PROFILE].round(12).T * np.deg2rad(table[pulses, events.FLIP])
        distinct, counts = np.unique(flips, axis=0, return_counts=True)
        lead = left_at[step[readouts]] - table[readouts, events.PHASE]
        turns = left_at - np.roll(phase, -1)
        # Before the first pulse and after the last, a turn changes nothing.
        turns[[0, -1]] = 0
        return cls(
            flips=distinct,
            shares=counts / len(flips),
            follows_b1=table[pulses, events.FOLLOWS_B1] != 0,
            turns=_phasors(turns, unspoiled[ends]),
            whole=so_far.picked(ends),
            step_of=step[readouts],
            receiver=1j * _phasors(lead, unspoiled[readouts]),
            until=so_far.picked(readouts),
        )

    def with_readouts(self, kept: NDArray) -> "Steps":
        """With only these readouts, in order, and no step after the last of them."""
        played = slice(self.step_of[kept[-1]] + 1)
        return replace(
            self,
            flips=self.flips[:, played],
            follows_b1=self.follows_b1[played],
            turns=self.turns[played],
            whole=self.whole.picked(played),
            step_of=self.step_of[kept],
            receiver=self.receiver[kept],
            until=self.until.picked(kept),
        )


def _phasors(angles_deg: NDArray, kept: NDArray) -> NDArray:
    """exp(i·angle), or 0 where not `kept`. Half turns give real numbers, which halves the work."""
    half_turns = angles_deg * kept / 180
    whole = np.round(half_turns)
    if np.all(np.abs(half_turns - whole) < 1e-9):
        return (1 - 2 * (whole % 2)) * kept
    return np.exp(1j * np.pi * half_turns) * kept
