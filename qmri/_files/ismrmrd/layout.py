"""Where each readout goes in the arrays, and the reading of one plane's readouts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from qmri import _limits
from qmri._files.ismrmrd.container import Records, naming
from qmri._files.ismrmrd.frames import Frames
from qmri._files.ismrmrd.grouping import firsts, ordinals, ranks
from qmri._files.ismrmrd.planes import Planes
from qmri._files.reader import Content
from qmri._slices import Slices


@dataclass(frozen=True)
class Sampling:
    """The data by `Scan`'s keys, and their image.

    Attributes:
        shape, fov_mm: the image's, as `(y, x)`, or `(z, y, x)` on a 3-D trajectory.
        noise_gain: the deviation of a sample's noise over that of a raw sample.
    """

    keys: dict[str, Any]
    shape: tuple[int, ...]
    fov_mm: NDArray
    noise_gain: float


@dataclass(frozen=True)
class Layout:
    """The image data: `table` has a row for each readout."""

    container: Records
    table: NDArray
    frames: Frames
    planes: Planes

    @property
    def coils(self) -> int:
        return int(self.table["active_channels"][0])

    def cells(self, *columns: NDArray) -> NDArray:
        """A number shared by readouts that are averaged: alike in plane, frame and `columns`."""
        return ranks(self.planes.index, self.frames.index, *columns)

    def slots(self, cells: NDArray, order: NDArray) -> NDArray:
        """The place of each readout in its frame: by `order`, and then as in the file."""
        rows = firsts(cells)
        rows = rows[np.lexsort([rows, order[rows]])]
        places = np.empty(len(rows), int)
        places[cells[rows]] = ordinals(self.planes.index[rows], self.frames.index[rows])
        return places[cells]

    def rows(self, plane: int) -> NDArray:
        return self._rows[plane]

    def records(self, plane: int, field: str) -> Iterator[tuple[NDArray, NDArray]]:
        """Blocks of one plane's rows of the table, with that field of their records."""
        rows = self.rows(plane)
        for part, records in self.container.records(self.table["record"][rows]):
            yield rows[part], records[field]

    def stacked(
        self, read: Callable[[int], NDArray], shape: tuple[int, ...], dtype: DTypeLike
    ) -> NDArray | Slices:
        """What `read` gives for each plane: at once if there is one, and otherwise on demand."""
        _limits.check_array("one slice", shape, dtype)
        if self.planes.count == 1:
            return read(0)

        def named(plane: int) -> NDArray:
            with naming(self.container.path):
                return read(plane)

        return Slices((self.planes.count, *shape), np.dtype(dtype), named)

    def averaging(self, cells: NDArray, content: Content) -> float:
        """Say what is averaged. Returns the factor by which that lowers the noise."""
        counts = np.bincount(cells)
        if (most := counts.max()) > 1:
            span = f"{counts.min()} to {most}" if counts.min() < most else f"{most}"
            content.notes.append(f"Each line is the mean of {span} readouts.")
        if repeats := np.count_nonzero(ordinals(cells, self.table["average"])):
            content.warnings.append(
                f"{repeats:,} readouts repeat a line of their frame and are not marked as "
                "averages, but were averaged. If their contrast differs, see --frame-counter."
            )
        return float(np.sqrt(np.mean(1 / counts)))

    @cached_property
    def _rows(self) -> list[NDArray]:
        order = np.argsort(self.planes.index, kind="stable")
        counts = np.bincount(self.planes.index, minlength=self.planes.count)
        return np.split(order, np.cumsum(counts)[:-1])
