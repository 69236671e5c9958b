"""What describes the object of a simulation: label images, maps and tissue tables."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.access import reading
from qmri._files.folder import load_maps
from qmri._files.npz import read_npy, read_npz
from qmri._files.text import read_text
from qmri._simulation.tissues import Tissue

TISSUE_COLUMNS = ("label", *Tissue._fields)
MAP_NAMES = (*Tissue._fields, "inversion_factor")


def read_source(path: Path, variable: str | None, index: int | None) -> Any:
    """A label image `(ny, nx)`, or maps by name. `index` picks a slice of a volume."""
    if path.is_dir():
        maps = load_maps(path)
        arrays = {"rho": maps.rho, "mask": maps.mask, **maps.parameters}
    else:
        arrays = _arrays(path)
    if variable is None and "rho" in arrays:
        if "mask" in arrays and arrays["mask"].shape == arrays["rho"].shape:
            arrays["rho"] = np.where(arrays["mask"], arrays["rho"], 0)
        return {key: _slice(arrays[key], index, path) for key in MAP_NAMES if key in arrays}
    if variable is None and len(arrays) == 1:
        (variable,) = arrays
    if variable not in arrays:
        raise InputError(
            f"{path} holds {', '.join(arrays) or 'nothing'}: name the label image with --variable"
        )
    return _slice(arrays[variable], index, path)


def read_image(path: Path, index: int | None) -> NDArray:
    """The one image in a file, such as a B1 map. `index` picks a slice of a volume."""
    arrays = _arrays(path)
    if len(arrays) != 1:
        raise InputError(f"{path} holds {', '.join(arrays) or 'nothing'}; expected one image")
    return _slice(arrays.popitem()[1], index, path)


def read_tissues(path: Path) -> dict[int, Tissue]:
    """A text table with a row a tissue. A header may reorder the columns, or add others."""
    columns: tuple[str, ...] = TISSUE_COLUMNS
    tissues: dict[int, Tissue] = {}
    for cells in _rows(path):
        if set(TISSUE_COLUMNS) <= {cell.lower() for cell in cells}:
            columns = tuple(cell.lower() for cell in cells)
        elif tissues or any(_number(cell) is not None for cell in cells):
            row = dict(zip(columns, map(_number, cells), strict=False))
            values = [value for key in TISSUE_COLUMNS if (value := row.get(key)) is not None]
            if len(cells) != len(columns) or len(values) != len(TISSUE_COLUMNS) or values[0] % 1:
                raise InputError(f"{path}: {' '.join(cells)!r} is not {', '.join(columns)}")
            if int(values[0]) in tissues:
                raise InputError(f"{path} lists label {values[0]:g} twice")
            tissues[int(values[0])] = Tissue(*values[1:])
    if not tissues:
        raise InputError(f"{path} has no rows of {', '.join(TISSUE_COLUMNS)}")
    return tissues


def _arrays(path: Path) -> dict[str, NDArray]:
    name = path.name.lower()
    if name.endswith(".npy"):
        return {"labels": read_npy(path)}
    if name.endswith(".npz"):
        return read_npz(path)
    if name.endswith(".mat"):
        from scipy.io import loadmat

        with reading(path):
            return {key: value for key, value in loadmat(path).items() if not key.startswith("__")}
    if name.endswith((".nii", ".nii.gz")):
        from qmri._files.nifti import read_nifti

        return {"labels": read_nifti(path)}
    raise InputError(f"{path} is neither a folder of maps nor a .npy, .npz, .mat or NIfTI file")


def _slice(array: NDArray, index: int | None, path: Path) -> NDArray:
    if array.ndim != 3:
        return array
    if index is None and len(array) == 1:
        return array[0]
    if index is None or not 0 <= index < len(array):
        raise InputError(f"{path} is a volume: give a --slice from 0 to {len(array) - 1}")
    return array[index]


def _rows(path: Path) -> Iterator[list[str]]:
    """The cells of each line that is neither blank nor a comment."""
    for whole in read_text(path).splitlines():
        line = whole.partition("#")[0].strip()
        separator = next((mark for mark in (";", "\t+", ",") if re.search(mark, line)), r"\s+")
        if line.strip(";,"):
            yield [cell.strip(' "') for cell in re.split(separator, line)]


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
