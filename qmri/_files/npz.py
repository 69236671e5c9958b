"""NumPy's `.npz` and `.npy` files, without pickle."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._files.access import reading, replacing


def read_npz(path: Path) -> dict[str, NDArray]:
    with reading(path):
        if not zipfile.is_zipfile(path):
            with path.open("rb") as file:
                start = file.read(2)
            cause = {b"": "is empty", b"PK": "is cut off or damaged"}.get(start, "is no .npz file")
            raise InputError(f"{path} {cause}")
        arrays = {}
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                key = entry.filename.removesuffix(".npy")
                with archive.open(entry) as member:
                    arrays[key] = _read_array(member, entry.file_size, f"{key} in {path}")
        return arrays


def read_npy(path: Path) -> NDArray:
    with reading(path), path.open("rb") as file:
        return _read_array(file, path.stat().st_size, str(path))


def write_npz(path: Path, arrays: Mapping[str, ArrayLike], *, compress: bool = False) -> None:
    # Not np.savez: it has no fast compression level, and reserves some names for its arguments.
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with replacing(path) as file, zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        for key, values in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.asarray(values), allow_pickle=False)


def _read_array(file: IO[bytes], size: int, label: str) -> NDArray:
    """The header is held to the `size` in bytes first, as NumPy allocates what it claims."""
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(f"{label} holds pickled Python objects; save numbers or text instead")
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise InputError(f"{label} is cut off: it holds too little for its shape {shape}")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
