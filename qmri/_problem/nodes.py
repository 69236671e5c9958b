"""A model's signals on a grid over its box and over the known maps, computed once."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._models import Parameter, SignalModel
from qmri._problem.axes import Axis, grid

# Between nodes, in log T. The wider one is for dear signals: its error is about 1e-4.
_SPACING, _WIDE_SPACING = 0.15, 0.3
_CHEAP_VALUES, _MOST_NODES = 500_000, 600_000
_BLOCK = 4096
# The stored signals keep all that any later subspace could want.
_LOSSLESS, _WIDEST = 1e-7, 96
# Signals weaker than this share of the strongest count for less, or noise would shape the basis.
_WEAK_SIGNAL = 0.05
# A fitted B1 may lie this far to either side of 1, or as far as its start does.
_B1_REACH = 0.5


class Nodes:
    """signal ≈ `basis` @ `coefficients[node]`, for real coefficients.

    Attributes:
        known: the known maps that vary over the image, by name. With `fits_b1`, the
            start of B1 is among them, even if it is flat.
        axes: one for each of those, and then one for each parameter.
    """

    def __init__(
        self,
        model: SignalModel,
        parameters: Sequence[Parameter],
        known: Mapping[str, NDArray],
        fits_b1: bool = False,
    ):
        self.model, self._frames = model._distinct_frames()
        spans = {name: (float(np.min(v)), float(np.max(v))) for name, v in known.items()}
        if fits_b1:
            spans["b1"] = min(spans["b1"][0], 1 - _B1_REACH), max(spans["b1"][1], 1 + _B1_REACH)
        self.known = {name: v for name, v in known.items() if spans[name][0] < spans[name][1]}
        self._constants = {n: float(np.max(v)) for n, v in known.items() if n not in self.known}
        self.axes = [Axis(*spans[name], False) for name in self.known]
        self.axes += [Axis(p.lower, p.upper, p.lower >= 0) for p in parameters]
        self.axes = self._resolved_axes()
        self.counts = [axis.nodes for axis in self.axes]
        if math.prod(self.counts) > _MOST_NODES:
            raise InputError(
                f"the model would need a table of {' × '.join(map(str, self.counts))} signals, "
                f"and the limit is {_MOST_NODES:,}: give narrower ranges"
            )
        self.basis, self.coefficients = self._compressed(grid([a.line(a.nodes) for a in self.axes]))

    def signals(self, points: NDArray) -> NDArray:
        """The model's own signals `(points, frames)`, at `(axes, points)`."""
        return self._in_all_frames(self._distinct_signals(points))

    def _in_all_frames(self, values: NDArray) -> NDArray:
        return values if self._frames is None else values[..., self._frames]

    def _distinct_signals(self, points: NDArray) -> NDArray:
        signals = np.asarray(
            self.model.signal(*points[len(self.known) :], **self._known_at(points))
        )
        if not np.isfinite(signals).all():
            raise InputError(f"{type(self.model).__name__}.signal is not finite within its ranges")
        return signals

    def slopes(self, points: NDArray) -> NDArray:
        slopes = self.model.derivatives(*points[len(self.known) :], **self._known_at(points))
        return self._in_all_frames(slopes)

    def _known_at(self, points: NDArray) -> dict[str, NDArray]:
        constants = {n: np.full(points.shape[1], value) for n, value in self._constants.items()}
        return constants | dict(zip(self.known, points, strict=False))

    def _resolved_axes(self) -> list[Axis]:
        middle = np.array([axis.line(3)[1:2] for axis in self.axes])
        values = self.signals(middle).size * math.prod(a.spaced(_SPACING).nodes for a in self.axes)
        spacing = _SPACING if values <= _CHEAP_VALUES and not self.known else _WIDE_SPACING

        def resolved(index: int) -> Axis:
            def along(line: NDArray) -> NDArray:
                points = np.repeat(middle, len(line), axis=1)
                points[index] = line
                return self.signals(points)

            return self.axes[index].spaced(spacing).resolving(along)

        return [resolved(index) for index in range(len(self.axes))]

    def _compressed(self, points: NDArray) -> tuple[NDArray, NDArray]:
        count = points.shape[1]
        picks = np.sort(np.random.default_rng(0).permutation(count)[:_BLOCK])
        sample = self._distinct_signals(points[:, picks])
        # A signal that several frames share stands for them all.
        repeats: NDArray | int = 1
        if self._frames is not None:
            repeats = np.bincount(self._frames, minlength=sample.shape[1])
        sample = sample * np.sqrt(repeats)
        if not sample.any():
            raise InputError("the sequence gives no signal: check its flip angles and times")
        # Most sequences give a purely real or imaginary signal, and that keeps AᴴA's matrices real.
        units = [unit for unit in (1, 1j) if np.any((sample / unit).real)]

        def stacked(signals: NDArray) -> NDArray:
            return np.hstack([(signals / unit).real for unit in units])

        vectors = principal(stacked(sample) / lengths(sample), _LOSSLESS, 1, _WIDEST)[0]
        if count <= _BLOCK:
            coefficients = stacked(sample) @ vectors
        else:
            blocks = np.array_split(points, count // _BLOCK + 1, axis=1)
            parts = (
                (stacked(self._distinct_signals(b) * np.sqrt(repeats)) @ vectors).astype(np.float32)
                for b in blocks
            )
            coefficients = np.concatenate(list(parts))
        halves = zip(units, np.split(vectors, len(units)), strict=True)
        basis = np.sum([unit * half for unit, half in halves], axis=0) + 0j
        return self._in_all_frames(basis.T / np.sqrt(np.maximum(repeats, 1))).T, coefficients


def lengths(signals: NDArray) -> NDArray:
    """What to divide each signal by, so that all but the weakest count alike."""
    norms = np.linalg.norm(signals, axis=1, keepdims=True)
    return np.maximum(norms, _WEAK_SIGNAL * norms.max())


def principal(rows: NDArray, tolerance: float, least: int, most: int) -> tuple[NDArray, NDArray]:
    """The fewest right singular vectors that hold `rows` to a relative `tolerance`.

    Returns from `least` to `most` of them as columns, and their singular values over the first.
    """
    blocks = (block.astype(float) for block in np.array_split(rows, len(rows) // _BLOCK + 1))
    if rows.shape[1] <= len(rows):
        energies, vectors = np.linalg.eigh(sum(block.T @ block for block in blocks))
    else:
        energies, left = np.linalg.eigh(rows @ rows.T)
        vectors = np.linalg.qr(rows.T @ left[:, ::-1][:, :most]).Q[:, ::-1]
    energies, vectors = np.maximum(energies[::-1], 0), vectors[:, ::-1]
    left_out = np.cumsum(energies[::-1])[::-1] / energies.sum()
    rank = min(max(int(np.sum(left_out > tolerance**2)), least), most, vectors.shape[1])
    return vectors[:, :rank], np.sqrt(energies[:rank] / energies[0])
