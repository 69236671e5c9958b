"""A run of bytes in a file, plain or deflated, that can be read at any offset.

`zipfile` would read a member from its start to reach an earlier slice, and would keep the file
open. Here no file stays open between reads.
"""

import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError

_INPUT_BYTES, _OUTPUT_BYTES = 2**16, 2**20
# A bookmark takes about 100 KiB.
_MOST_BOOKMARKS, _LEAST_BOOKMARK_SPACING = 64, 2**22


class Source:
    """A file that is opened again for each read, and must stay the same meanwhile."""

    def __init__(self, path: Path):
        self.path, self._absolute = path, path.absolute()
        status = path.stat()
        self.size, self._modified = status.st_size, status.st_mtime_ns

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with self._absolute.open("rb") as file:
            status = os.fstat(file.fileno())
            if (status.st_size, status.st_mtime_ns) != (self.size, self._modified):
                raise InputError(f"{self.path} has changed since it was opened: load it again")
            yield file


class Stream:
    """A run of `size` bytes from `start` on. A `crc` is checked once all were read in order."""

    def __init__(self, source: Source, start: int, size: int, crc: int | None = None):
        self.source, self.size, self._start = source, size, start
        self._expected_crc, self._crc, self._checked = crc, 0, 0
        self._lock = threading.Lock()

    def read(self, offset: int, count: int) -> bytes:
        return self.gather([offset], count).tobytes()

    def gather(self, offsets: range | list[int], count: int) -> NDArray:
        """The `count` bytes at each of the rising `offsets`, as uint8 `(offsets, count)`."""
        if count < 0 or offsets[-1] + count > self.size:
            raise self._cut_off()
        runs = np.empty((len(offsets), count), np.uint8)
        with self._lock, self.source.open() as file:
            for offset, run in zip(offsets, runs, strict=True):
                self._fill(file, offset, run.data)
        return runs

    def _fill(self, file: Any, offset: int, run: memoryview) -> None:
        file.seek(self._start + offset)
        if file.readinto(run) != len(run):
            raise self._cut_off()
        self._check(offset, run)

    def _check(self, offset: int, run: bytes | memoryview) -> None:
        if self._expected_crc is None or not offset <= self._checked <= offset + len(run):
            return
        self._crc = zlib.crc32(run[self._checked - offset :], self._crc)
        self._checked = offset + len(run)
        if self._checked == self.size and self._crc != self._expected_crc:
            raise InputError(f"{self.source.path} is damaged: its CRC checksum is wrong")

    def _cut_off(self) -> InputError:
        return InputError(f"cannot read {self.source.path}: it is cut off or damaged")


class _Bookmark(NamedTuple):
    """The decompressor after it has turned `consumed` packed bytes into `offset` plain ones."""

    offset: int
    consumed: int
    inflater: Any

    def copy(self) -> "_Bookmark":
        return self._replace(inflater=self.inflater.copy())


class Inflated(Stream):
    """A deflated stream of `packed` bytes. A read resumes from the last one, or from a bookmark."""

    def __init__(self, source: Source, start: int, packed: int, size: int, crc: int | None = None):
        """With a `crc`, the bare deflate of a zip archive; without, a zlib stream."""
        super().__init__(source, start, size, crc)
        self._packed = packed
        self._bookmarks = [_Bookmark(0, 0, zlib.decompressobj(15 if crc is None else -15))]
        self._last: _Bookmark | None = None

    def _fill(self, file: Any, offset: int, run: memoryview) -> None:
        mark = next(each for each in reversed(self._bookmarks) if each.offset <= offset)
        last, self._last = self._last, None
        place = last if last and mark.offset <= last.offset <= offset else mark.copy()
        spacing = max(self.size // _MOST_BOOKMARKS, _LEAST_BOOKMARK_SPACING)
        while (at := place.offset) < offset + len(run):
            wanted = (offset if at < offset else offset + len(run)) - at
            place, piece = self._advance(file, place, min(wanted, _OUTPUT_BYTES))
            self._check(at, piece)
            if at >= offset:
                run[at - offset : place.offset - offset] = piece
            if place.offset >= self._bookmarks[-1].offset + spacing:
                self._bookmarks.append(place.copy())
        # zlib's own checksum comes after the last byte, though some MATLAB files lack it.
        while place.offset == self.size and place.consumed < self._packed:
            if place.inflater.eof:
                break
            place, surplus = self._advance(file, place, 1)
            if surplus:
                raise self._cut_off()
        self._last = place

    def _advance(self, file: BinaryIO, place: _Bookmark, most: int) -> tuple[_Bookmark, bytes]:
        file.seek(self._start + place.consumed)
        packed = file.read(min(_INPUT_BYTES, most + 1024, self._packed - place.consumed))
        if place.inflater.eof:
            raise self._cut_off()
        piece = place.inflater.decompress(packed, most)
        used = len(packed) - len(place.inflater.unconsumed_tail)
        if not (piece or used or place.inflater.eof):
            raise self._cut_off()
        return _Bookmark(place.offset + len(piece), place.consumed + used, place.inflater), piece
