"""Reading `.npz` and `.npy` files. Nothing is unpickled."""

import io
import struct
import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files._io.disk import reading
from qmri._files._io.lazy_array import LazyArray, raw_array, unreadable
from qmri._files._io.streams import Inflated, Source, Stream

# The header of a zip member: its signature, and the lengths of its name and its extra field.
_LOCAL_HEADER = struct.Struct("<4s22xHH")
_ENCRYPTED = 1


def read_npz(path: Path) -> dict[str, NDArray]:
    return {name: stored.load() for name, stored in npz_variables(path).items()}


def npz_variables(path: Path) -> dict[str, LazyArray]:
    with reading(path):
        source = Source(path)
        with source.open() as file:
            start = file.read(2)
            if not zipfile.is_zipfile(file):
                causes = {b"": "is empty", b"PK": "is cut off or damaged"}
                raise InputError(f"{path} {causes.get(start, 'is no .npz file')}")
            with zipfile.ZipFile(file) as archive:
                entries = [each for each in archive.infolist() if each.filename.endswith(".npy")]
            names = [entry.filename.removesuffix(".npy") for entry in entries]
            return {
                name: _variable(_member(source, file, entry), f"{name} in {path}")
                for name, entry in zip(names, entries, strict=True)
            }


def npy_variable(path: Path) -> LazyArray:
    with reading(path):
        source = Source(path)
        return _variable(Stream(source, 0, source.size), str(path))


def _member(source: Source, file: IO[bytes], entry: zipfile.ZipInfo) -> Stream:
    """The bytes of one member of the archive, as a stream that can jump to a slice."""
    deflated = entry.compress_type == zipfile.ZIP_DEFLATED
    if entry.flag_bits & _ENCRYPTED or not (deflated or entry.compress_type == zipfile.ZIP_STORED):
        raise InputError(f"{source.path} is not packed as NumPy does it: save it with np.savez")
    file.seek(entry.header_offset)
    signature, *lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
    start, packed = file.tell() + sum(lengths), entry.compress_size
    if signature != b"PK\3\4" or start + packed > source.size:
        raise InputError(f"{source.path} is cut off or damaged")
    if deflated:
        return Inflated(source, start, packed, entry.file_size, entry.CRC)
    return Stream(source, start, entry.file_size, entry.CRC)


def _variable(stream: Stream, label: str) -> LazyArray:
    head = stream.read(0, min(stream.size, 12))
    if not head.startswith(npy.MAGIC_PREFIX):
        raise InputError(f"{label} {'is no .npy file' if head else 'is empty'}")
    old = head[6:7] == b"\1"
    start = (10 if old else 12) + int.from_bytes(head[8 : 10 if old else 12], "little")
    header = io.BytesIO(head[8:] + stream.read(len(head), start - len(head)))
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(header)
    if dtype.hasobject:
        message = f"{label} holds pickled Python objects; save numbers or text instead"
        return unreadable(stream.source.path, message)
    return raw_array(label, stream, start, shape, dtype, fortran)
