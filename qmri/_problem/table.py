"""A signal model compressed in time and tabulated, so that no iteration runs over the frames."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._models import Parameter, SignalModel
from qmri._problem import spline
from qmri._threads import over_rows

# Between nodes, in log T: the spline's error is then far below the truncation's.
_SPACING = 0.15
# Signals weaker than this share of the strongest count for less, or noise would shape the basis.
_WEAK_SIGNAL = 0.05
_UNSEEN_SHARE = 0.05


@dataclass(frozen=True)
class Axis:
    """Evenly spaced nodes in log(value + shift). The shift lets a range start at 0."""

    parameter: Parameter

    @property
    def shift(self) -> float:
        return 0.0 if self.parameter.lower > 0 else self.parameter.upper / 300

    @property
    def span(self) -> float:
        return math.log((self.parameter.upper + self.shift) / (self.parameter.lower + self.shift))

    @property
    def nodes(self) -> int:
        return max(math.ceil(self.span / _SPACING) + 1, 6)

    def value(self, position: NDArray) -> NDArray:
        """The parameter at a position counted in nodes."""
        growth = np.exp(position * (self.span / (self.nodes - 1)))
        value = (self.parameter.lower + self.shift) * growth - self.shift
        return np.clip(value, self.parameter.lower, self.parameter.upper)

    def position(self, value: NDArray) -> tuple[NDArray, NDArray]:
        """The inverse of `value`, and its derivative."""
        rate, shifted = (self.nodes - 1) / self.span, value + self.shift
        return rate * np.log(shifted / (self.parameter.lower + self.shift)), rate / shifted


class SignalTable:
    """signal(T) ≈ basis @ c(T), with c real and a cubic spline in the axes.

    The basis `(frames, rank)` holds the leading singular vectors of the unit-norm signals, as
    real vectors. Its rank is the least with a root-mean-square error within `tolerance`.
    """

    def __init__(
        self, model: SignalModel, parameters: Sequence[Parameter], tolerance: float, dtype: type
    ):
        self.model, self.dtype = model, np.dtype(dtype)
        self.parameters = list(parameters)
        self.map_names = ["rho", *(parameter.name for parameter in parameters)]
        self.axes = [Axis(parameter) for parameter in parameters]
        self._counts = [axis.nodes for axis in self.axes]
        self._signals = model.signal(*self.grid(self._counts))
        self._compress(tolerance, 1 / _weights(self._signals))

    def focused(self, maps: NDArray, tolerance: float) -> "SignalTable":
        """A table whose basis favours the tissues in `maps` `(1 + parameters, voxels)`.

        It needs a lower rank. The rest of the box keeps a share, so that no tissue is shut out.
        """
        positions = [
            axis.position(values)[0] for axis, values in zip(self.axes, maps[1:], strict=True)
        ]
        edges = [np.arange(count + 1) - 0.5 for count in self._counts]
        found = np.histogramdd(positions, edges)[0].reshape(-1, 1) / maps.shape[1]
        table = copy.copy(self)
        table._compress(
            tolerance, np.sqrt(found + _UNSEEN_SHARE / found.size) / _weights(self._signals)
        )
        return table

    def _compress(self, tolerance: float, weights: NDArray) -> None:
        basis, self.strengths = _principal_signals(self._signals * weights, tolerance)
        self.basis = basis.astype(np.result_type(self.dtype, np.complex64))
        self.rank = basis.shape[1]
        nodes = (self._signals @ basis.conj()).real.reshape(*self._counts, self.rank)
        self._spline: NDArray = spline.fit(nodes).astype(self.dtype)

    def grid(self, counts: Sequence[int]) -> NDArray:
        """Parameter values `(parameters, points)` on a grid that spans the box."""
        lines = [
            axis.value(np.linspace(0, axis.nodes - 1, count))
            for axis, count in zip(self.axes, counts, strict=True)
        ]
        return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))

    def evaluate(self, values: Sequence[NDArray], factors: Sequence[NDArray]) -> NDArray:
        """c and its derivatives, `(ny, 1 + parameters, rank, nx)`, at `values`.

        Both arguments hold an image for each parameter. A derivative is multiplied by its factor.
        """
        count, (ny, nx) = len(values), values[0].shape
        positions, chain = np.empty((2, count, ny, nx), self.dtype)
        for index, axis in enumerate(self.axes):
            positions[index], rate = axis.position(values[index])
            np.multiply(rate, factors[index], out=chain[index])
        out = np.empty((ny, 1 + count, self.rank, nx), self.dtype)
        sizes = self._spline.shape[:-1]
        over_rows(ny, spline.evaluate, self._spline.ravel(), sizes, positions, chain, out)
        return out

    def at_points(self, values: NDArray) -> NDArray:
        """c and its derivatives, `(1 + parameters, points, rank)`, at `(parameters, points)`."""
        return self.evaluate(list(values[:, None]), [np.ones(1)] * len(values))[0].mT

    def images(self, maps: NDArray) -> NDArray:
        """ρ·c(T), `(rank, ny, nx)`, for `maps` `(1 + parameters, ny, nx)`."""
        signals = self.evaluate(list(maps[1:]), list(maps[1:]))[:, 0].transpose(1, 0, 2)
        return np.multiply(signals, maps[0], dtype=self.dtype, order="C")

    def summary(self) -> dict[str, Any]:
        """What to record of the table."""
        return {
            "ranges": {p.name: [p.lower, p.upper] for p in self.parameters},
            "subspace": {"rank": self.rank, "errors": self.errors()},
        }

    def errors(self) -> dict[str, float]:
        """Relative errors against the model itself, over the box and between the nodes."""
        values = self.grid([7] * len(self.axes))
        table = self.at_points(values) @ self.basis.T
        signals, slopes = self.model.signal(*values), self.model.derivatives(*values)
        weights = _weights(signals)
        per_log = values[:, :, None] / weights
        return {
            "signal": _relative(table[0] / weights, signals / weights),
            "derivative": _relative(table[1:] * per_log, slopes * per_log),
        }


def _relative(approximation: NDArray, exact: NDArray) -> float:
    return float(np.linalg.norm(approximation - exact) / (np.linalg.norm(exact) or 1.0))


def _weights(signals: NDArray) -> NDArray:
    norms = np.linalg.norm(signals, axis=1, keepdims=True)
    return np.maximum(norms, _WEAK_SIGNAL * norms.max())


def _principal_signals(signals: NDArray, tolerance: float) -> tuple[NDArray, NDArray]:
    """The basis, and its singular values over the first."""
    # Most sequences give a purely real or imaginary signal, and that keeps AᴴA's matrices real.
    units = [unit for unit in (1, 1j) if np.any((signals / unit).real)]
    stacked = np.hstack([(signals / unit).real for unit in units])
    _, singular, vectors = np.linalg.svd(stacked, full_matrices=False)
    left_out = np.cumsum(singular[::-1] ** 2)[::-1]
    rank = max(int(np.sum(left_out > tolerance**2 * left_out[0])), 1)
    parts = np.split(vectors[:rank].T, len(units))
    basis = np.sum([unit * part for unit, part in zip(units, parts, strict=True)], axis=0)
    return basis + 0j, singular[:rank] / singular[0]
