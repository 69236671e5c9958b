"""MATLAB files of versions 5 to 7.

SciPy decodes the values, one array at a time. The tags that describe the variables are walked here,
because SciPy can neither list a struct's fields nor tell whether an array is complex without
loading it, and because it crashes on a damaged type code.
"""

import io
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qmri import _limits
from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files._io.streams import Inflated, Source, Stream
from qmri._files.matlab import classes

_MATRIX, _COMPRESSED = 14, 15
# By the type code of a data element, the bytes of one value.
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_CHARACTER_BYTES = {1: 1, 2: 1, 4: 2, 16: 1, 17: 2, 18: 4}
_CLASSES = dict(
    enumerate(
        (
            *("cell", "struct", "object", "char", "sparse", "double", "single", "int8", "uint8"),
            *("int16", "uint16", "int32", "uint32", "int64", "uint64", "function_handle", "opaque"),
        ),
        start=1,
    )
)
_COMPLEX, _LOGICAL = 0x800, 0x200
# No deflated stream grows by more than this factor.
_MOST_INFLATION = 1032
# Copies of an array in memory at once: the file's bytes, SciPy's two parts, and the result.
_COPIES = 3


class _Element(NamedTuple):
    """A data element: its type code, where its data start, their bytes, and the next tag."""

    code: int
    start: int
    size: int
    end: int


def variables(source: Source, header: bytes) -> dict[str, LazyArray]:
    order = "<" if header.endswith(b"IM") else ">"
    whole = _TagReader(Stream(source, 0, source.size), header, order)
    found: dict[str, LazyArray] = {}
    offset = len(header)
    while offset < source.size:
        walk, element = whole, whole.element(offset, source.size)
        offset = element.start + element.size
        if element.code == _COMPRESSED:
            stream = Inflated(source, element.start, element.size, element.size * _MOST_INFLATION)
            walk = _TagReader(stream, header, order)
            element = walk.element(0, stream.size)
            stream.size = element.start + element.size
        found |= walk.variables(element)
    return found


@dataclass
class _TagReader:
    """Reads the tags of a stream. `order` is the byte order, as `struct` writes it."""

    stream: Stream
    header: bytes
    order: str

    def element(self, offset: int, limit: int) -> _Element:
        self._require(offset + 8 <= limit)
        code, size = struct.unpack(f"{self.order}II", self.stream.read(offset, 8))
        # Up to four bytes of data may lie within the tag.
        if small := code >> 16:
            return _Element(code & 0xFFFF, offset + 4, small, offset + 8)
        self._require(offset + 8 + size <= limit)
        return _Element(code, offset + 8, size, offset + 8 + size + -size % 8)

    def variables(self, matrix: _Element, name: str = "") -> Iterator[tuple[str, LazyArray]]:
        """The arrays in `matrix`. `name` is given for a field; a variable stores its own."""
        self._require(matrix.code == _MATRIX)
        if matrix.size == 0:
            return
        path, parts = self.stream.source.path, self._parts(matrix)
        flags, _ = struct.unpack(f"{self.order}II", self._bytes(next(parts)))
        kind = _CLASSES.get(flags & 0xFF, "unknown")
        shape = () if kind == "opaque" else self._integers(next(parts))
        own_name = self._text(self._bytes(next(parts)))
        # What has no name is MATLAB's own store for objects.
        if not (name := name or own_name):
            return
        if kind == "opaque":
            next(parts)
            kind = self._text(self._bytes(next(parts)))
            yield name, classes.other_class(path, name, kind)
        elif kind == "struct" and math.prod(shape) == 1:
            (width,) = self._integers(next(parts))
            names = self._bytes(next(parts))
            for first in range(0, len(names), max(width, 1)):
                field = self._text(names[first : first + width])
                yield from self.variables(next(parts), f"{name}.{field}")
        elif kind in classes.DTYPES:
            yield name, self._array(name, matrix, next(parts), kind, flags, shape)
        else:
            kind = "struct array" if kind == "struct" else kind
            yield name, classes.other_class(path, name, kind)

    def _array(
        self, name: str, matrix: _Element, real: _Element, kind: str, flags: int, shape: Any
    ) -> LazyArray:
        path, text = self.stream.source.path, kind == "char"
        label, count = f"{name} in {path}", math.prod(shape)
        dtype = classes.DTYPES["logical" if flags & _LOGICAL and not text else kind]
        if is_complex := bool(flags & _COMPLEX) and not text:
            dtype = classes.complex_dtype(dtype)

        def check(part: _Element) -> None:
            width = (_CHARACTER_BYTES if text else _NUMBER_BYTES).get(part.code, 0)
            fits = count * width <= part.size if text else count * width == part.size
            self._require(width > 0 and fits)

        def read() -> Any:
            from scipy.io import loadmat

            if text and real.size == 0:
                return ""
            check(real)
            if is_complex:
                check(self.element(real.end, matrix.start + matrix.size))
            _limits.check_memory(label, _COPIES * max(matrix.size, count * dtype.itemsize))
            content = io.BytesIO(self.header + self.stream.read(matrix.start - 8, matrix.size + 8))
            codec = "utf-16-le" if self.order == "<" else "utf-16-be"
            loaded = loadmat(content, chars_as_strings=False, uint16_codec=codec)
            (values,) = (each for each in loaded.values() if isinstance(each, np.ndarray))
            # MATLAB stores whole numbers in the smallest type that holds them.
            return classes.as_text(values) if text else values.astype(dtype, copy=False)

        if not text:
            check(real)
        return LazyArray(path, label, shape, dtype, read, drops_ones=True)

    def _parts(self, matrix: _Element) -> Iterator[_Element]:
        offset = matrix.start
        while True:
            yield (part := self.element(offset, matrix.start + matrix.size))
            offset = part.end

    def _bytes(self, element: _Element) -> bytes:
        return self.stream.read(element.start, element.size)

    def _integers(self, element: _Element) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{element.size // 4}i", self._bytes(element))

    def _text(self, padded: bytes) -> str:
        return padded.partition(b"\0")[0].decode("latin-1")

    def _require(self, condition: bool) -> None:
        if not condition:
            raise InputError(f"cannot read {self.stream.source.path}: it is cut off or damaged")
