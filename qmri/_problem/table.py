"""A signal model compressed in time and tabulated, so that no iteration runs over the frames."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._grid import as_rows, resampled
from qmri._models import Parameter, SignalModel
from qmri._models.base import FINE_RANK
from qmri._problem import blocks, spline
from qmri._problem.axes import grid
from qmri._problem.nodes import Nodes, lengths, principal
from qmri._threads import over_rows

_UNSEEN_SHARE = 0.05
# AᴴA holds rank² numbers at each point of k-space.
_HIGHEST_RANK = 40
_B1_STEP = 0.01


class SignalTable:
    """signal(T) ≈ basis @ c(T), with c real and a cubic spline in the axes.

    The basis `(frames, rank)` holds the leading singular vectors of the unit-norm signals, as
    real vectors. Its rank is the least with a root-mean-square error within `tolerance`.
    c also depends on the `known` maps, such as B1, each a number or an image.

    Attributes:
        axes: one for each parameter.
        known: those of the known maps that vary, `(maps, *shape)`.
        b1_row: where B1 is among those, if it is fitted; or else None.
    """

    def __init__(
        self,
        model: SignalModel,
        parameters: Sequence[Parameter],
        tolerance: float,
        dtype: type,
        known: Mapping[str, NDArray] | None = None,
        fits_b1: bool = False,
    ):
        self.dtype, self.parameters = np.dtype(dtype), list(parameters)
        self.map_names = ["rho", *(parameter.name for parameter in parameters)]
        self.nodes = Nodes(model, parameters, known or {}, fits_b1)
        self.b1_row = list(self.nodes.known).index("b1") if fits_b1 else None
        self.known = np.array(list(self.nodes.known.values()), self.dtype)
        self.axes = self.nodes.axes[len(self.known) :]
        self._compress(tolerance, 1.0)

    def focused(self, maps: NDArray, body: NDArray, tolerance: float) -> "SignalTable":
        """A table whose basis favours the tissues in the `body` of `maps`.

        It needs a lower rank. The rest of the box keeps a share, so that no tissue is shut out.
        """
        pairs = zip(self.nodes.axes, (*self.known, *maps[1:]), strict=True)
        positions = [axis.position(image[body])[0] for axis, image in pairs]
        edges = [np.arange(count + 1) - 0.5 for count in self.nodes.counts]
        found = np.histogramdd(positions, edges)[0].reshape(-1, 1) / body.sum()
        table = copy.copy(self)
        table._compress(tolerance, np.sqrt(found + _UNSEEN_SHARE / found.size))
        return table

    def on_grid(self, shape: tuple[int, ...]) -> "SignalTable":
        """The table for images of another `shape`."""
        table = copy.copy(self)
        if self.nodes.known:
            table.known = resampled(np.array(list(self.nodes.known.values()), self.dtype), shape)
        if self.b1_row is None:
            return table
        return table.with_b1(resampled(self.known[self.b1_row], shape))

    def with_b1(self, b1: NDArray) -> "SignalTable":
        """The table at another map of the fitted B1, on the same grid and in the same basis."""
        assert self.b1_row is not None
        table, axis = copy.copy(self), self.nodes.axes[self.b1_row]
        table.known = self.known.copy()
        table.known[self.b1_row] = np.clip(b1, axis.lower, axis.upper)
        return table

    def at_voxels(self, voxels: tuple[NDArray, ...]) -> "SignalTable":
        """The table for these voxels, as an image of one row."""
        table = copy.copy(self)
        if self.nodes.known:
            table.known = self.known[:, None, *voxels]
        return table

    def compression(self) -> dict[str, NDArray]:
        """All that has changed since the table was made."""
        fitted = {} if self.b1_row is None else {"b1": self.known[self.b1_row]}
        return {"basis": self.basis, "strengths": self.strengths, "spline": self._spline} | fitted

    def with_compression(self, saved: Mapping[str, NDArray]) -> "SignalTable":
        """The table that gave `saved` as its `compression`."""
        table = copy.copy(self)
        table.basis, table.strengths, table._spline = (
            saved[key] for key in ("basis", "strengths", "spline")
        )
        return table if self.b1_row is None else table.with_b1(saved["b1"])

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def _compress(self, tolerance: float, weights: NDArray | float) -> None:
        wide = self.nodes.coefficients
        weighted = wide * (weights / lengths(wide)).astype(wide.dtype)
        # With no more dimensions than maps, a voxel would fit anything.
        least = max(len(self.map_names) + 1, self.nodes.model._least_rank)
        if self.b1_row is not None:
            least = max(least, FINE_RANK)
        vectors, self.strengths = principal(weighted, tolerance, least, _HIGHEST_RANK)
        self.basis = (self.nodes.basis @ vectors).astype(np.result_type(self.dtype, np.complex64))
        nodes = (wide @ vectors.astype(wide.dtype)).reshape(*self.nodes.counts, self.rank)
        self._spline: NDArray = spline.fit(nodes).astype(self.dtype)

    def grid(self, counts: Sequence[int]) -> NDArray:
        """Parameter values `(parameters, points)` on a grid that spans the box."""
        return grid([axis.line(count) for axis, count in zip(self.axes, counts, strict=True)])

    def evaluate(
        self, values: Sequence[NDArray], factors: Sequence[NDArray], known: NDArray | None = None
    ) -> NDArray:
        """c and its derivatives, as blocks of 1 + parameters by rank, at `values`.

        Both arguments hold an image for each parameter. A derivative is multiplied by its factor.
        `known` stands in for the known maps.
        """
        count, shape = len(values), values[0].shape
        images = (*(self.known if known is None else known), *values)
        positions = np.empty((len(images), *shape), self.dtype)
        chain = np.empty((count, *shape), self.dtype)
        for index, (axis, image) in enumerate(zip(self.nodes.axes, images, strict=True)):
            positions[index], rate = axis.position(image)
            if (fitted := index - len(self.known)) >= 0:
                np.multiply(rate, factors[fitted], out=chain[fitted])
        out = np.empty((*shape[:-1], 1 + count, self.rank, shape[-1]), self.dtype)
        sizes = self._spline.shape[:-1]
        rows = as_rows(positions), as_rows(chain), blocks.lines(out)
        over_rows(len(rows[2]), spline.evaluate, self._spline.ravel(), sizes, sizes[-count:], *rows)
        return out

    def at_points(self, values: NDArray, known: Sequence[Any] = ()) -> NDArray:
        """c and its derivatives, `(1 + parameters, points, rank)`, at `(parameters, points)`.

        `known` has a number, or one value a point, for each known map.
        """
        maps = np.array([np.broadcast_to(value, (1, values.shape[1])) for value in known])
        return self.evaluate(list(values[:, None]), [np.ones(1)] * len(values), maps)[0].mT

    def images(self, maps: NDArray) -> NDArray:
        """ρ·c(T), `(rank, *shape)`, for `maps` `(1 + parameters, *shape)`."""
        signals = blocks.row(self.evaluate(list(maps[1:]), list(maps[1:])), 0)
        return np.multiply(signals, maps[0], dtype=self.dtype, order="C")

    def relative_slopes(self, maps: NDArray) -> NDArray:
        """Blocks of maps by rank: the change of ρ·c(T) for a change of each map by its own size."""
        slopes = self.evaluate(list(maps[1:]), list(self.sizes(maps[1:])))
        slopes *= maps[0][..., None, None, :]
        return slopes

    def b1_slopes(self, maps: NDArray) -> NDArray:
        """The derivative of `images` in the fitted B1."""
        assert self.b1_row is not None
        above, below = (self.with_b1(self.known[self.b1_row] + s) for s in (_B1_STEP, -_B1_STEP))
        return (above.images(maps) - below.images(maps)) / (above.known - below.known)[self.b1_row]

    def sizes(self, values: NDArray) -> NDArray:
        """What a relative change of each of `values` `(parameters, ...)` is relative to."""
        return np.array([axis.size(v) for axis, v in zip(self.axes, values, strict=True)])

    def summary(self) -> dict[str, Any]:
        """What to record of the table."""
        return {
            "ranges": {p.name: [p.lower, p.upper] for p in self.parameters},
            "subspace": {"rank": self.rank, "errors": self.errors()},
        }

    def errors(self) -> dict[str, float]:
        """Relative errors against the model itself, over the box and between the nodes."""
        points = grid([axis.line(7 if len(self.nodes.axes) < 3 else 4) for axis in self.nodes.axes])
        known, values = np.split(points, [len(self.known)])
        table = self.at_points(values, list(known)) @ self.basis.T
        signals, slopes = self.nodes.signals(points), self.nodes.slopes(points)
        weights = lengths(signals)
        per_change = self.sizes(values)[:, :, None] / weights
        return {
            "signal": relative_error(table[0] / weights, signals / weights),
            "derivative": relative_error(table[1:] * per_change, slopes * per_change),
        }


def relative_error(approximation: NDArray, exact: NDArray) -> float:
    return float(np.linalg.norm(approximation - exact) / (np.linalg.norm(exact) or 1.0))
