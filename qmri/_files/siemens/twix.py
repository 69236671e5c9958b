"""The measurements and records of a `.dat` file, parsed by twixtools.

Its `read_twix` keeps an object for each channel of each record, and passes over damage or never
returns from it. So the records are stepped through here.
"""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError

try:
    from twixtools import hdr_def, helpers, twixprot
    from twixtools.mdb import Mdb
except ImportError:
    raise InputError(
        "a Siemens .dat file needs twixtools: pip install twixtools, or in a clone "
        'pip install ".[siemens]"'
    ) from None

_BLOCK = 64
# The most bytes from the start of the closing record to the end of its measurement.
_TAIL_BYTES = 2**14
_NO_HEADER = "its header is not that of Siemens raw data: it is another format, cut off or damaged"


@dataclass(frozen=True)
class Twix:
    """A file whose records are known by their offsets. It holds no open file.

    Attributes:
        multi_raid: whether it has the layout of software VD and later, and not that of VB.
        spans: the first byte of each measurement, and the one after its last.
    """

    path: Path
    multi_raid: bool
    spans: list[tuple[int, int]]

    def records(self, rows: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Blocks of the records at the offsets `rows`, each with its part of `rows`."""
        for first in range(0, len(rows), _BLOCK):
            part = slice(first, first + _BLOCK)
            block = np.empty(len(rows[part]), [("data", object)])
            with self.path.open("rb") as file:
                for index, offset in enumerate(rows[part]):
                    file.seek(offset)
                    block["data"][index] = Mdb(file, self.multi_raid).data.ravel().view("f4")
            yield part, block

    def protocol(self, measurement: int) -> dict[str, Any]:
        """The header's sections, which also hold names and dates."""
        with self.path.open("rb") as file, redirect_stdout(io.StringIO()):
            self._first_record(file, measurement)
            file.seek(self.spans[measurement][0])
            try:
                sections: dict[str, Any] = twixprot.parse_twix_hdr(file)
            except Exception:  # the library's message could quote a name
                sections = {}
        if not sections.get("MeasYaps"):
            raise InputError(_NO_HEADER)
        return sections

    def scans(self, measurement: int) -> Iterator[Any]:
        """The records that hold samples, as twixtools' `Mdb`."""
        end, finished = self.spans[measurement][1], False
        with self.path.open("rb") as file:
            place = self._first_record(file, measurement)
            while place < end or not finished:
                file.seek(place)
                try:
                    record = Mdb(file, self.multi_raid)
                except ValueError:
                    break
                if record.is_flag_set("ACQEND"):
                    if finished or end - place <= _TAIL_BYTES:
                        return
                    break
                has_samples, size = not record.is_flag_set("SYNCDATA"), int(record.dma_len)
                empty = has_samples and not record.mdh.UsedChannels
                if empty or not 0 < size <= end - place:
                    break
                if has_samples:
                    finished = record.is_flag_set("LASTSCANINMEAS")
                    yield record
                place += size
            else:
                return
        raise InputError(
            f"it is cut off or damaged at byte {place:,}, before the end of its measurement; "
            "copy it from the scanner again"
        )

    def _first_record(self, file: BinaryIO, measurement: int) -> int:
        start, end = self.spans[measurement]
        file.seek(start)
        found = np.fromfile(file, hdr_def.SingleMeasInit, 1)
        if not len(found) or not 0 < int(found["hdr_len"][0]) < end - start:
            raise InputError(_NO_HEADER)
        return start + int(found["hdr_len"][0])


def open_twix(path: Path) -> Twix:
    size = path.stat().st_size
    with path.open("rb") as file:
        if size < hdr_def.SingleMeasInit.itemsize:
            raise InputError(_NO_HEADER)
        multi_raid, count = helpers.idea_version_check(file)
        if not multi_raid:
            return Twix(path, False, [(0, size)])
        index = np.fromfile(file, hdr_def.MultiRaidFileHeader, 1)
    if not len(index) or not count:
        raise InputError(_NO_HEADER)
    entries = index[0]["entry"][:count]
    starts = entries["off_"].tolist()
    # Some exports leave the length at 0.
    ends = [
        min(start + length if length else following, size)
        for start, length, following in zip(
            starts, entries["len_"].tolist(), [*starts[1:], size], strict=True
        )
    ]
    if max(starts) >= size:
        raise InputError("it is cut off or damaged: a measurement starts beyond its end")
    return Twix(path, True, list(zip(starts, ends, strict=True)))
