"""A first off-resonance map, by a search that needs no coil maps, phase or relaxation times.

Each voxel's echoes add up best when they are turned back by its frequency. That sum is pooled over
the whole image at first and then over ever fewer voxels, so that the map comes out unwrapped.
"""

import copy
import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from qmri._calibration.phase import SIGNIFICANCE, blur, strongest_ramp, widths
from qmri._calibration.precession import rates_of, turns
from qmri._encodings.base import Encoding
from qmri._encodings.coils import of_one_coil
from qmri._grid import along_first, resampled, spot
from qmri._models.base import Echoes
from qmri._problem.polynomials import phasor

# A field that moves less than this share of the signal's energy has no effect on a decay.
LEAST_EFFECT = 1e-3
_LARGEST_SIDE, _NARROWEST = 64, 1 / 64
# Trial frequencies in one cycle over the echo train.
_TRIALS = 4
# What a change at the end of the search costs a score. Of two aliases, the nearer wins.
_DISTANCE_COST = 0.05
# The voxels for each unknown of a whole map, to judge it against the noise.
_VOXELS_PER_UNKNOWN = 8.0


def alike_frames(encoding: Encoding) -> NDArray:
    """A label for each frame. Those with one label sample a smooth object alike."""
    frames = len(encoding.counts)
    if not encoding.is_kspace:
        return np.zeros(frames, int)
    encoding = of_one_coil(encoding)
    bump = math.prod(np.ix_(*(np.hanning(side + 2)[1:-1] for side in encoding.shape)))
    identity = np.eye(frames, dtype=np.complex64)
    samples = encoding.forward(np.array([bump], np.complex64), np.ones((frames, 1)))
    seen = encoding.adjoint(encoding.weights * samples, identity).reshape(frames, -1)
    overlaps, lengths = np.abs(seen @ seen.conj().T), np.linalg.norm(seen, axis=1)
    return connected_components(overlaps > np.outer(lengths, lengths) / 2)[1]


def first_fields(
    series: NDArray, echoes: Echoes, labels: NDArray, start_hz: NDArray
) -> NDArray | None:
    """The fields of a `Precession`, or None if the `series` `(coils, frames, *shape)` has none.

    Between frames with different `labels`, aliasing passes for a frequency.
    """
    given = np.stack([start_hz, np.zeros_like(start_hz)])
    spacings = [np.diff(np.unique(echoes.times_ms[labels == each])) for each in np.unique(labels)]
    spacings_ms = np.concatenate(spacings)
    if not len(spacings_ms):
        return given if start_hz.any() else None
    shape = series.shape[2:]
    small = tuple(min(side, _LARGEST_SIDE) for side in shape)
    search = _Search(resampled(series, small), echoes, 1000 / float(np.median(spacings_ms)))
    start, judge = resampled(given, small), search.within(labels)
    offset = judge.with_offset(start)
    fields = search.tracked(offset)
    independent = np.linalg.matrix_rank(search.rates) == 3
    if independent and not labels.any():
        angle = search.alternation(search.within(echoes.polarities).tracked(offset))
        bipolar = search.tracked(search.with_offset(np.stack([*start, angle])))
        if search.is_better(bipolar, fields):
            fields = bipolar
    if not judge.is_better(
        judge.tracked(offset) if labels.any() else fields, np.zeros_like(fields)
    ):
        return None
    fields[:2] -= start
    fields = resampled(fields, shape, 3)
    fields[:2] += given
    return fields


class _Search:
    """A score is the energy of a voxel's echoes that lies along their own magnitudes.

    Frequencies that are `cycle_hz` apart score about alike.
    """

    def __init__(self, series: NDArray, echoes: Echoes, cycle_hz: float):
        self._series, self._energies = series, np.sum(np.abs(series) ** 2, axis=0)
        self.rates, self._cycle_hz = rates_of(echoes), cycle_hz
        self._step_hz = 1000 / (_TRIALS * float(np.ptp(echoes.times_ms)))
        self._group(np.zeros(len(echoes.times_ms)))

    def within(self, labels: NDArray) -> "_Search":
        """A search in which only the echoes with one label need to agree."""
        other = copy.copy(self)
        other._group(labels)
        return other

    def with_offset(self, fields: NDArray) -> NDArray:
        """The `fields` with the best number added to the off-resonance."""
        fields = fields.copy()
        fields[0] += self._best_change(fields, None, self._cycle_hz)[0]
        return fields

    def tracked(self, fields: NDArray) -> NDArray:
        """The `fields` with as much detail in the off-resonance as the scores show."""
        for width in widths(fields.shape[1:], _NARROWEST):
            change, weight = self._best_change(fields, width, self._cycle_hz / 2)
            trial = fields.copy()
            trial[0] += blur(weight * change, width) / _above_zero(blur(weight, width))
            if self.is_better(trial, fields, spot(width, change.ndim)):
                fields = trial
        return fields

    def alternation(self, fields: NDArray) -> NDArray:
        """Half the phase that the `fields` leave between odd and even echoes, as a plane."""
        turned, odd = self._turned(fields), self.rates[2] > 0
        between = np.sum(turned[:, odd].sum(axis=1) * turned[:, ~odd].sum(axis=1).conj(), axis=0)
        angle = np.angle(strongest_ramp(between[None]))
        for axis in range(angle.ndim):
            angle = np.unwrap(angle, axis=axis)
        angle -= angle.mean()
        return (angle + np.angle(np.vdot(phasor(angle), between))) / 2

    def is_better(
        self, fields: NDArray, others: NDArray, area: float = _VOXELS_PER_UNKNOWN
    ) -> bool:
        """Whether `fields`, with one unknown in each `area`, gain more than noise would give."""
        score, other = (float(self._scores(each, np.zeros(1)).sum()) for each in (fields, others))
        total, spare = float(self._energies.sum()), len(self._energies) - len(self._groups)
        noise = (total - score) / max(spare, 1)
        return score - other > (SIGNIFICANCE * noise + LEAST_EFFECT * total) / area

    def _group(self, labels: NDArray) -> None:
        self._groups = [labels == each for each in np.unique(labels)]
        sums = np.tensordot((labels[:, None] == labels).astype(np.float32), self._energies, 1)
        self._weights = np.sqrt(self._energies / _above_zero(sums, 0))

    def _turned(self, fields: NDArray) -> NDArray:
        return self._series * (self._weights * turns(self.rates[: len(fields)], -fields))

    def _scores(self, fields: NDArray, changes_hz: NDArray) -> NDArray:
        """`(changes, *shape)`."""
        back = phasor(-np.outer(changes_hz, self.rates[0]).astype(np.float32))
        scores = np.zeros((len(back), *fields.shape[1:]), np.float32)
        for coil in self._turned(fields):
            for group in self._groups:
                sums = np.tensordot(back[:, group], coil[group], 1)
                scores += sums.real**2 + sums.imag**2
        return scores

    def _best_change(
        self, fields: NDArray, width: float | None, reach_hz: float
    ) -> tuple[NDArray, NDArray]:
        """The change in Hz and its score, pooled over this `width` or over the whole image."""
        count = int(np.ceil(reach_hz / self._step_hz))
        changes = np.arange(-count, count + 1) * self._step_hz
        scores = self._scores(fields, changes)
        if width is None:
            scores = scores.sum(axis=tuple(range(1, scores.ndim)), keepdims=True)
        else:
            scores = np.array([blur(score, width) for score in scores])
        # The top of the parabola through each trial and its neighbours.
        slope = (scores[2:] - scores[:-2]) / 2
        bend = _above_zero(2 * scores[1:-1] - scores[2:] - scores[:-2])
        shift = np.clip(slope, -bend / 2, bend / 2) / bend
        found = (along_first(changes[1:-1], shift.ndim - 1) + shift * self._step_hz).astype(
            np.float32
        )
        tops = scores[1:-1] + shift * (slope - bend * shift / 2)
        best = np.argmax(tops / (1 + _DISTANCE_COST * (found / reach_hz) ** 2), axis=0)[None]
        return np.take_along_axis(found, best, 0)[0], np.take_along_axis(tops, best, 0)[0]


def _above_zero(values: NDArray, share: float = 1e-6) -> NDArray:
    return np.maximum(values, max(share * float(values.max()), 1e-30))
