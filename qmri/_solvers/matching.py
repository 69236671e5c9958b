"""The signal on a grid that fits each voxel best."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qmri._grid import along_first
from qmri._problem import blocks
from qmri._problem.table import SignalTable
from qmri._threads import in_parallel

# Signals on the grid, shared among the parameters.
FINE_GRID, _START_GRID, COARSE_GRID = 64**2, 24**2, 16**2
# A Gauss-Newton step changes a map by at most this share of its size.
_LONGEST_STEP, _RIDGE, _TINY = 0.3, 1e-6, 1e-30
# With look-alikes, a voxel whose last step is above this share gets so many times the steps again.
_STILL, _MORE_STEPS = 0.003, 5
# A rival wins if it leaves less than this share of the cost.
_CLEARLY_LESS = 0.5
_MOST_SIGNALS, _SCORES_AT_ONCE = 2**19, 2**18


class Matcher:
    """Projects voxels on the rays ρ·c(T), 0 ≤ ρ ≤ `max_density`, of `size` signals on a grid.

    Voxels whose known maps round to the same node of the table share their signals.
    """

    def __init__(self, table: SignalTable, size: int, max_density: float = np.inf):
        self._table, self._max_density = table, max_density
        known, self._group = _groups(table)
        size = max(min(size, _MOST_SIGNALS // len(known)), COARSE_GRID)
        self._side = round(size ** (1 / len(table.axes)))
        self._values = table.grid([self._side] * len(table.axes))
        signals = np.array([table.at_points(self._values, each)[0] for each in known])
        self._norms = np.maximum(np.linalg.norm(signals, axis=2), np.finfo(signals.dtype).tiny)
        self._atoms = signals / self._norms[:, :, None]

    def __call__(self, images: NDArray) -> tuple[NDArray, NDArray]:
        """The maps and the projected images, for real `images` `(rank, *shape)`."""
        best = self._best(images, self._atoms, np.matmul)
        atoms, norms = np.moveaxis(self._atoms[best], -1, 0), self._norms[best]
        length = np.clip(np.einsum("k...,k...->...", atoms, images), 0, self._max_density * norms)
        maps = np.stack([length / norms, *self._values[:, best[1]]])
        return maps, np.multiply(atoms, length, order="C")

    def rivals(self, images: NDArray) -> NDArray:
        """The parameters at the match's second peak along the first; or the first, if alone."""

        def second_peak(voxels: NDArray, atoms: NDArray) -> NDArray:
            scores = (voxels @ atoms).reshape(len(voxels), self._side, -1)
            ridge = scores.max(axis=2)
            beside = np.pad(ridge, ((0, 0), (1, 1)), "edge")
            peaks = np.where(ridge >= np.maximum(beside[:, :-2], beside[:, 2:]), ridge, -np.inf)
            peaks[np.arange(len(ridge)), ridge.argmax(axis=1)] = np.finfo(peaks.dtype).min
            scores[np.arange(self._side) != peaks.argmax(axis=1)[:, None]] = -np.inf
            return scores.reshape(len(voxels), -1)

        return self._values[:, self._best(images, self._atoms, second_peak)[1]]

    def complex_lengths(self, images: NDArray) -> NDArray:
        """Inner products `(coils, *shape)` with the unit signal that best fits all the coils.

        `images` is `(coils, rank, *shape)`, and each coil may have any phase.
        """

        def energy(voxels: NDArray, atoms: NDArray) -> NDArray:
            parts = (*voxels.real.transpose(1, 0, 2), *voxels.imag.transpose(1, 0, 2))
            return np.asarray(sum((np.ascontiguousarray(part) @ atoms) ** 2 for part in parts))

        atoms = self._atoms[self._best(images, self._atoms, energy, leading=2)]
        return np.einsum("...k,ck...->c...", atoms, images)

    def to_magnitudes(self, series: NDArray) -> NDArray:
        """The maps whose signals' moduli best fit the `series` `(frames, *shape)`."""
        moduli = np.abs(self._atoms @ self._table.basis.T)
        best = self._best(series, moduli, np.matmul)
        length = np.einsum("...t,t...->...", moduli[best], series)
        return np.stack([length / self._norms[best], *self._values[:, best[1]]])

    def _best(
        self,
        images: NDArray,
        atoms: NDArray,
        score: Callable[[NDArray, NDArray], NDArray],
        leading: int = 1,
    ) -> tuple[NDArray, NDArray]:
        """For each voxel, its group and the index of its highest-scoring atom.

        The `images` have so many `leading` axes before their own.
        """
        voxels = np.moveaxis(images.reshape(*images.shape[:leading], -1), -1, 0)
        group = np.broadcast_to(self._group, images.shape[leading:])
        best, step = np.empty(len(voxels), int), max(_SCORES_AT_ONCE // atoms.shape[1], 1)

        def match(task: tuple[NDArray, NDArray]) -> None:
            chosen, columns = task
            best[chosen] = np.argmax(score(voxels[chosen], columns), axis=1)

        tasks = []
        for index, rows in enumerate(atoms):
            members, columns = np.flatnonzero(group == index), np.ascontiguousarray(rows.T)
            tasks += [(members[i : i + step], columns) for i in range(0, len(members), step)]
        in_parallel(match, tasks, size=len(voxels) * atoms[0].nbytes)
        return group, best.reshape(group.shape)


def fitted_parameters(table: SignalTable, images: NDArray, steps: int) -> NDArray:
    """Those of the signals nearest to `images`: matching, then Gauss-Newton `steps`."""
    matcher = Matcher(table, _START_GRID)
    start = matcher(images)[0][1:]
    if not table.nodes.model._has_look_alikes:
        return _refined(table, images, start, steps)[0]
    found, cost = _settled(table, images, start, steps)
    rival = matcher.rivals(images)
    if len((at := np.nonzero(np.any(rival != start, axis=0)))[0]):
        other, others = _settled(
            table.at_voxels(at), images[:, None, *at], rival[:, None, *at], steps
        )
        wins = others[0] < _CLEARLY_LESS * cost[at]
        found[:, *(axis[wins] for axis in at)] = other[:, 0, wins]
    return found


def _settled(
    table: SignalTable, images: NDArray, start: NDArray, steps: int
) -> tuple[NDArray, NDArray]:
    """The parameters and their cost, with further steps for voxels that are still on their way."""
    found, cost, moving = _refined(table, images, start, steps)
    if len((at := np.nonzero(moving))[0]):
        some = table.at_voxels(at), images[:, None, *at], found[:, None, *at]
        found[:, None, *at], cost[None, *at], _ = _refined(*some, _MORE_STEPS * steps)
    return found, cost


def _refined(
    table: SignalTable, images: NDArray, start: NDArray, steps: int
) -> tuple[NDArray, NDArray, NDArray]:
    """The parameters after Gauss-Newton `steps`, their cost, and where they still move."""
    bounds = np.array([(p.lower, p.upper) for p in table.parameters], table.dtype)
    lower, upper = (along_first(each, images.ndim - 1) for each in bounds.T)
    best = trial = start.astype(table.dtype)
    least, move = np.full(images.shape[1:], np.inf, table.dtype), np.zeros_like(best)
    for _ in range(steps):
        slopes = table.evaluate(list(trial), list(sizes := table.sizes(trial)))
        signals, gram = blocks.row(slopes, 0), blocks.gram(slopes)
        density = nearest_density(signals, images)
        residual = images - density * signals
        cost, pull = (
            np.einsum("k...,k...->...", residual, residual),
            blocks.multiply(slopes, residual),
        )
        free = np.ones(pull.shape, bool)
        free[1:] = ((trial > lower) | (pull[1:] > 0)) & ((trial < upper) | (pull[1:] < 0))
        blocks.add_to_diagonal(gram, _RIDGE * gram[..., 0, 0, :] + _TINY)
        change = blocks.multiply(blocks.inverse(gram, 0.0, free), pull)[1:]
        change /= np.maximum(density, np.abs(change).max(axis=0) / _LONGEST_STEP) + _TINY
        # Round-off must not decide: close to the minimum, the cost cannot tell a good step.
        better = cost <= least * 1.001
        best, least = np.where(better, trial, best), np.where(better, cost, least)
        move = np.where(better, change * sizes, move / 3)
        trial = np.clip(best + move, lower, upper)
    moving = np.any(np.abs(trial - best) > _STILL * table.sizes(best), axis=0)
    return trial, least, moving


def with_density(table: SignalTable, parameters: NDArray, images: NDArray) -> NDArray:
    """The maps with these `parameters`, and the density that brings them nearest to `images`."""
    maps = np.concatenate([np.ones_like(parameters[:1]), parameters])
    maps[0] = nearest_density(table.images(maps), images)
    return maps


def nearest_density(signals: NDArray, images: NDArray) -> NDArray:
    along, length = (np.einsum("k...,k...->...", signals, other) for other in (images, signals))
    return np.maximum(along, 0) / (length + _TINY)


def _groups(table: SignalTable) -> tuple[list[list[float]], NDArray]:
    """The values of the known maps for each group, and each voxel's group."""
    if not len(table.known):
        return [[]], np.zeros((), int)
    axes = table.nodes.axes[: len(table.known)]
    nodes = np.rint([axis.position(m)[0] for axis, m in zip(axes, table.known, strict=True)])
    distinct, group = np.unique(nodes.reshape(len(axes), -1), axis=1, return_inverse=True)
    values = [axis.value(row) for axis, row in zip(axes, distinct, strict=True)]
    return np.transpose(values).tolist(), group.reshape(nodes.shape[1:])
