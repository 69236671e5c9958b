"""Cartesian lines: onto a grid or, where that would be huge and mostly empty, as a trajectory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._files.ismrmrd.columns import place_along_kx
from qmri._files.ismrmrd.grouping import grid_side, ranks
from qmri._files.ismrmrd.header import Header
from qmri._files.ismrmrd.layout import Layout, Sampling
from qmri._files.ismrmrd.oversampling import Narrowing
from qmri._files.ismrmrd.readouts import LINE, REVERSE, flagged, kept_samples
from qmri._files.ismrmrd.timing import line_times, time_keys
from qmri._files.reader import Content

# Points replace the grid if a slice of it is larger than this, and at most this share is sampled.
MOST_GRID_BYTES, _SPARSE = 2**28, 0.25


def read_cartesian(
    layout: Layout, header: Header, overrides: Mapping[str, Any], content: Content
) -> Sampling:
    ky = _ky(layout.table, header, content)
    layout, first = place_along_kx(layout, header, ky, content)
    table, frames, coils = layout.table, layout.frames.count, layout.coils
    ny = grid_side(header.encoded.matrix[1], ky.min(), ky.max())
    wide = grid_side(header.encoded.matrix[0], first.min(), (first + table["kept"]).max() - 1)
    nx = max(round(wide / max(header.oversampling[0], 1)), 1)
    _limits.check_counts("the scan", {"rows": ny, "columns": max(nx, wide // 4)})
    narrowing = Narrowing(wide, nx)
    _describe(table, ky, (ny, nx), wide, header, content)

    cells = layout.cells(ky)
    packed = layout.slots(cells, ky)
    most = int(packed.max()) + 1
    huge = frames * coils * ny * nx * np.dtype(np.complex64).itemsize > MOST_GRID_BYTES
    keys: dict[str, Any]
    times = line_times(layout, wide, nx)
    if huge and most <= _SPARSE * ny and "mask" not in overrides:
        lines, size = _Lines(layout, narrowing, first, packed, most), most * nx
        keys = {
            "kspace": layout.stacked(
                lambda plane: lines.kspace(plane).reshape(frames, coils, size),
                (frames, coils, size),
                np.complex64,
            ),
            "mask": layout.stacked(
                lambda plane: lines.counts(plane).reshape(frames, size) > 0, (frames, size), bool
            ),
            "trajectory": layout.stacked(
                lambda plane: lines.points(plane, ky), (frames, size, 2), np.float32
            ),
            "image_shape": (ny, nx),
        }
        times = None if times is None else np.tile(times, most)
        content.notes.append(
            f"A frame has at most {most} of {ny} lines, so they are kept as points on a "
            "trajectory, which takes less memory than the grid."
        )
    else:
        lines = _Lines(layout, narrowing, first, ky + ny // 2, ny)
        keys = {
            "kspace": layout.stacked(lines.kspace, (frames, coils, ny, nx), np.complex64),
            "mask": layout.stacked(lambda plane: lines.counts(plane) > 0, (frames, ny, nx), bool),
        }
    keys |= time_keys(times, overrides, content)
    # The receiver's filter lowers the noise only in the margins, which are cut off.
    gain = layout.averaging(cells, content) / (header.noise_bandwidth**0.5 if nx < wide else 1)
    return Sampling(keys, (ny, nx), header.encoded.fov_mm[1::-1] * (1, nx / wide), gain)


@dataclass(frozen=True)
class _Lines:
    """The readouts as rows of a grid: each starts at its `first` kx, in its row of `slots`."""

    layout: Layout
    narrowing: Narrowing
    first: NDArray
    slots: NDArray
    height: int

    def kspace(self, plane: int) -> NDArray:
        layout, table = self.layout, self.layout.table
        shape = (layout.frames.count, layout.coils, self.height, self.narrowing.narrow)
        total = np.zeros(shape, np.complex64)
        for rows, stored in layout.records(plane, "data"):
            kinds = ranks(self.first[rows], table["kept"][rows])
            for kind in range(kinds.max() + 1):
                alike = rows[kinds == kind]
                samples = np.array(list(map(kept_samples, stored[kinds == kind], table[alike])))
                backwards = flagged(table[alike], REVERSE)
                samples[backwards] = samples[backwards, :, ::-1]
                lines = self.narrowing.apply(samples, int(self.first[alike[0]]))
                columns = self._columns(alike[0])
                for row, line in zip(alike, lines, strict=True):
                    total[layout.frames.index[row], :, self.slots[row], columns] += line
        counts = self.counts(plane)
        if counts.max() > 1:
            total /= np.maximum(counts, 1)[:, None]
        return total

    def counts(self, plane: int) -> NDArray:
        """How often each point was measured."""
        counts = np.zeros((self.layout.frames.count, self.height, self.narrowing.narrow), "f4")
        for row in self.layout.rows(plane):
            counts[self.layout.frames.index[row], self.slots[row], self._columns(row)] += 1
        return counts

    def points(self, plane: int, ky: NDArray) -> NDArray:
        frames, rows, nx = self.layout.frames, self.layout.rows(plane), self.narrowing.narrow
        points = np.zeros((frames.count, self.height, nx, 2), np.float32)
        points[frames.index[rows], self.slots[rows], :, 0] = ky[rows, None]
        points[..., 1] = np.arange(nx) - nx // 2
        return points.reshape(frames.count, -1, 2)

    def _columns(self, row: int) -> slice:
        return self.narrowing.columns(int(self.first[row]), int(self.layout.table["kept"][row]))


def _ky(table: NDArray, header: Header, content: Content) -> NDArray:
    """Each readout's line, counted from the centre of k-space."""
    centre = header.centre_line
    if not centre:
        centre = max(header.encoded.matrix[1], table[LINE].max() + 1) // 2
        content.warnings.append(f"The header gives no centre line, so line {centre} was taken.")
    return table[LINE] - centre


def _describe(
    table: NDArray, ky: NDArray, shape: tuple[int, int], wide: int, header: Header, content: Content
) -> None:
    (ny, nx), notes, longest = shape, content.notes, table["kept"].max()
    if nx < wide:
        notes.append(f"Readout oversampling was removed: {wide} columns became {nx}.")
    if longest < wide:
        notes.append(f"The echo is partial: {longest} of {wide} samples.")
    if header.oversampling[1] > 1.01:
        notes.append(
            f"Phase oversampling of {header.oversampling[1] - 1:.0%} is kept, so the maps cover "
            "the encoded field of view."
        )
    if shape != (asked := tuple(header.recon.matrix[1::-1])):
        notes.append(
            f"The maps have the measured grid, {ny} by {nx}, and not the header's reconstruction "
            f"matrix, {asked[0]} by {asked[1]}."
        )
    if longest > header.encoded.matrix[0] or np.ptp(ky) >= header.encoded.matrix[1]:
        content.warnings.append(
            f"The data span {np.ptp(ky) + 1} lines of {longest} samples, more than the header's "
            "encoded matrix. The voxel size may be wrong."
        )
    if not ky.min() <= 0 <= ky.max():
        content.warnings.append(
            f"All lines lie to one side of the centre of k-space ({ky.min()} to {ky.max()}). "
            f"Check {LINE} and the header's encoding limits, or give --trajectory."
        )
