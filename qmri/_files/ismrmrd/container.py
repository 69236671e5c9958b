"""The HDF5 file: a group with the XML header and one record for each readout."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import h5py
import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files._io.disk import reading
from qmri._files.ismrmrd.heap import check_heaps

_BLOCK_BYTES = 2**23
# HDF5 crashes if one handle of a file is closed while another reads arrays of variable length.
_ONE_HANDLE = threading.Lock()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn any failure into an `InputError` that names `path`. NaNs are refused by `Scan`."""
    with reading(path), np.errstate(all="ignore"):
        try:
            yield
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


class Records(Protocol):
    """A file of readouts, each known by a number that rises along the file."""

    @property
    def path(self) -> Path: ...

    def records(self, rows: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Blocks of the records at increasing `rows`, each with its part of `rows`."""


@dataclass(frozen=True)
class Container:
    """The place of a scan's `count` records in its file, which are read `block` at a time.

    It holds no open file, so any thread may read from it.
    """

    path: Path
    group: str
    xml: bytes
    count: int
    block: int

    def records(self, rows: NDArray) -> Iterator[tuple[slice, NDArray]]:
        for first in range(0, len(rows), self.block):
            part = slice(first, first + self.block)
            yield part, self._read(rows[part])

    def _read(self, rows: NDArray) -> NDArray:
        adjacent = rows[-1] - rows[0] + 1 == len(rows)
        with opened(self.path) as file:
            # Asked for some fields only, HDF5 reads the samples anyway and never frees them.
            return file[self.group]["data"][slice(rows[0], rows[-1] + 1) if adjacent else rows]


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    if not h5py.is_hdf5(path):
        raise InputError(
            "this is not an HDF5 file; convert an MRD stream with ismrmrd_stream_to_hdf5"
        )
    with _ONE_HANDLE, h5py.File(path, "r") as file:
        yield file


def groups_with(file: h5py.File, *members: str) -> list[str]:
    """The names of the groups that hold all these `members`."""
    names: set[str] = set()
    file.visit(lambda name: names.add(f"/{name}"))  # follows hard links only
    groups = {name.rpartition("/")[0] for name in names}
    return sorted(g.strip("/") or "/" for g in groups if {f"{g}/{m}" for m in members} <= names)


def open_container(path: Path, variable: str | None) -> Container:
    size = path.stat().st_size
    with opened(path) as file:
        name = _group_name(file, variable)
        xml, records = file[name]["xml"], file[name]["data"]
        if records.ndim != 1 or {"head", "traj", "data"} - set(records.dtype.names or ()):
            raise InputError("its `data` is not a list of ISMRMRD acquisitions")
        if not len(records):
            raise InputError("it holds no acquisitions")
        if xml.dtype.hasobject:
            check_heaps("the XML header", xml)
        check_heaps("the acquisitions", records)
        block = max(_BLOCK_BYTES * len(records) // size, 1)
        return Container(path, name, bytes(np.ravel(xml[...])[0]), len(records), block)


def _group_name(file: h5py.File, variable: str | None) -> str:
    found = groups_with(file, "xml", "data")
    if not found and groups_with(file, "Header", "Data"):
        raise InputError("this looks like a GE ScanArchive; convert it with ge_to_ismrmrd")
    if not found and (series := groups_with(file, "header", "data", "attributes")):
        raise InputError(f"--variable is {variable!r}, but the series of images are {series}")
    if not found:
        raise InputError(
            "no group holds both `xml` and `data` in the file itself, or a series of images, so it "
            "is not ISMRMRD; links to other files are not read"
        )
    listed = ", ".join(map(repr, found))
    if variable is not None:
        if (name := variable.strip("/") or "/") not in found:
            raise InputError(f"--variable is {variable!r}, but the groups with a scan are {listed}")
        return name
    if len(found) > 1:
        raise InputError(f"the groups {listed} each hold a scan; choose one with --variable")
    return found[0]
