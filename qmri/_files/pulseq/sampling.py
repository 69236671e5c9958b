"""Readouts put into frames: on a Cartesian grid if they lie on one, and else on a trajectory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._files.ismrmrd.grouping import ordinals, ranks
from qmri._files.ismrmrd.oversampling import Narrowing
from qmri._files.pulseq.echoes import Echo
from qmri._keys import ROUND_OFF
from qmri._slices import Slices

Shape = tuple[int, ...]
# How far a sample may be from the grid, in samples.
_ON_GRID = 0.02
# The share by which a trajectory may pass the edge without making the image larger.
_OVERSHOOT = 0.007
# A trajectory counts as round if its shorter reach is at least this share of its longer one.
_ROUND = 0.9


@dataclass(frozen=True)
class Lines:
    """Readouts that are rows of a grid.

    Attributes:
        rows: each readout's ([kz,] ky).
        firsts: its lowest kx, counted in samples, of which `oversampling` make a column.
        backwards: whether it runs towards lower kx.
    """

    shape: Shape
    oversampling: int
    rows: NDArray
    firsts: NDArray
    backwards: NDArray

    @classmethod
    def of(cls, points: list[NDArray], shape: Shape | None) -> "Lines | None":
        """From each readout's points as ([kz,] ky, kx). None if they are no such rows."""
        if min(map(len, points)) < 2 or not _are_level(points, slice(-1)):
            return None
        step = np.ptp(points[0][:, -1]) / (len(points[0]) - 1)
        if not 1 / 16 < step < 1.5:
            return None
        factor, backwards = round(1 / step), np.array([p[0, -1] > p[-1, -1] for p in points])
        starts = [factor * np.sort(each[:, -1]) - np.arange(len(each)) for each in points]
        rows = _whole(np.array([each[0, :-1] for each in points]))
        firsts = _whole(np.array([each[0] for each in starts]))
        if rows is None or firsts is None or max(map(np.ptp, starts)) > _ON_GRID * factor:
            return None
        last = max(first + len(each) for first, each in zip(firsts, points, strict=True)) - 1
        least = *(_side(k.min(), k.max(), 1) for k in rows.T), _side(firsts.min(), last, factor)
        if shape:
            shape = (*least[: -len(shape)], *shape)
        if shape and np.any(np.less(shape, least)):
            return None
        return cls(shape or least, factor, rows, firsts, backwards)

    def frames(self, contrasts: NDArray) -> NDArray:
        """Each readout's frame. Those of one contrast share it, unless a row comes again."""
        _, kinds = np.unique(2 * contrasts + self.backwards, return_inverse=True)
        again = ordinals(kinds, ranks(*self.rows.T))
        return in_order_of_appearance(kinds * len(kinds) + again)

    def arrange(
        self, data: Sequence[NDArray], echoes: list[Echo], frames: NDArray
    ) -> dict[str, Any]:
        """The keys of the grid. Partitions are filled on demand, since most of it may be empty."""
        (*depth, ny, nx), count = self.shape, int(frames.max()) + 1
        narrowing = Narrowing(nx * self.oversampling, nx)
        rows = self.rows[:, -1] + ny // 2
        planes = self.rows[:, 0] + depth[0] // 2 if depth else np.zeros_like(rows)
        orders = [slice(None, None, -1 if each else 1) for each in self.backwards]

        def places(plane: int) -> Iterator[tuple[int, slice]]:
            for line in np.flatnonzero(planes == plane).tolist():
                yield line, narrowing.columns(int(self.firsts[line]), data[line].shape[1])

        def kspace(plane: int) -> NDArray:
            grid = _zeros((count, len(data[0]), ny, nx))
            for line, columns in places(plane):
                values = narrowing.apply(data[line][:, orders[line]], int(self.firsts[line]))
                grid[frames[line], :, rows[line], columns] = values
            return grid

        def mask(plane: int) -> NDArray:
            grid = np.zeros((count, ny, nx), bool)
            for line, columns in places(plane):
                grid[frames[line], rows[line], columns] = True
            return grid

        times = np.zeros((count, nx))
        for echo, frame, first, order in zip(echoes, frames, self.firsts, orders, strict=True):
            sampled = 1e3 * (echo.adc.times[order] - echo.time)
            steps = (np.arange(nx) - nx // 2) * self.oversampling - first
            times[frame] = sampled[0] + steps * (sampled[1] - sampled[0])
        if not depth:
            return {"kspace": kspace(0), "mask": mask(0), "sample_times_ms": _shared(times)}
        return {
            "kspace": Slices((*depth, count, len(data[0]), ny, nx), np.dtype("c8"), kspace),
            "mask": Slices((*depth, count, ny, nx), np.dtype(bool), mask),
            "sample_times_ms": _shared(times),
            "kz_encoded": True,
        }


def on_trajectory(
    data: Sequence[NDArray],
    echoes: list[Echo],
    points: list[NDArray],
    frames: NDArray,
    shape: Shape,
) -> dict[str, Any]:
    """The keys of a trajectory, with each frame's readouts end to end, padded to one length."""
    lengths = np.bincount(frames, [len(each) for each in points]).astype(int)
    size, filled = (len(lengths), lengths.max()), np.zeros_like(lengths)
    kspace = _zeros((size[0], len(data[0]), size[1]))
    trajectory, mask, times = np.zeros((*size, len(shape))), np.zeros(size, bool), np.zeros(size)
    edge = np.array(shape) / 2 * (1 + ROUND_OFF)
    for values, echo, path, frame in zip(data, echoes, points, frames, strict=True):
        part = slice(filled[frame], filled[frame] + len(path))
        inside = np.all(np.abs(path) <= edge, axis=1)
        kspace[frame, :, part], mask[frame, part] = values, inside
        trajectory[frame, part] = path * inside[:, None]
        times[frame, part] = 1e3 * (echo.adc.times - echo.time)
        filled[frame] = part.stop
    keys = {"kspace": kspace, "mask": mask, "trajectory": trajectory, "image_shape": shape}
    return keys | {"sample_times_ms": _shared(times)}


def stacked(points: list[NDArray]) -> tuple[list[NDArray], Shape]:
    """The points with a whole kz, and `(nz,)`, if they are a stack. Else as they are, and `()`."""
    if points[0].shape[1] < 3 or not _are_level(points, slice(1)):
        return points, ()
    if (kz := _whole(np.array([each[0, 0] for each in points]))) is None:
        return points, ()
    level = [np.insert(each[:, 1:], 0, k, axis=1) for each, k in zip(points, kz, strict=True)]
    return level, (_side(kz.min(), kz.max(), 1),)


def enclosing(points: list[NDArray], fov_m: NDArray, depth: Shape) -> Shape:
    """The even sides that the points reach, after a stack's `depth`. `fov_m` is `([z,] y, x)`."""
    reach = (np.max([np.abs(each.T).max(axis=1) for each in points], axis=0) / fov_m)[len(depth) :]
    # Spokes and spirals reach a little farther along one axis than along another.
    reach[reach > _ROUND * reach.max()] = reach.max()
    sides = 2 * np.maximum(np.ceil(reach * fov_m[len(depth) :] / (1 + _OVERSHOOT)), 1)
    return (*depth, *map(int, sides))


def in_order_of_appearance(values: NDArray) -> NDArray:
    """A number from 0 for each distinct value."""
    _, first, index = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index]


def _are_level(points: list[NDArray], columns: slice) -> bool:
    return all(np.ptp(each[:, columns], axis=0).max() <= _ON_GRID for each in points)


def _whole(places: NDArray) -> NDArray | None:
    """The places less their common fraction, which only puts a slope on the image's phase."""
    whole = np.round(places - (places[0] + 0.25) % 1 + 0.25)
    return whole.astype(int) if np.ptp(places - whole, axis=0).max() < 2 * _ON_GRID else None


def _side(lowest: int, highest: int, oversampling: int) -> int:
    if lowest == -highest and oversampling == 1:
        return int(2 * highest + 1)
    return int(2 * -(-max(-lowest, highest + 1) // oversampling))


def _shared(times: NDArray) -> NDArray:
    """One row of `times` if all frames agree, and otherwise all rows."""
    return times[0] if np.ptp(times, axis=0).max() < 1e-3 else times


def _zeros(shape: tuple[int, ...]) -> NDArray:
    _limits.check_array("kspace", shape, np.complex64)
    return np.zeros(shape, np.complex64)
