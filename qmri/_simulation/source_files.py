"""What describes the object of a simulation: label images, maps and tissue tables."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files._io.text import read_text
from qmri._files.arrays.companions import affine_beside, image_of
from qmri._files.arrays.variables import (
    Address,
    field_of,
    listing,
    named,
    open_variables,
    parse_address,
)
from qmri._files.schedule.read import pulseq_text
from qmri._simulation.tissues import Tissue

TISSUE_COLUMNS = ("label", *Tissue._fields)
MAP_NAMES = (*Tissue._fields, "inversion_factor", "apparent_rate_factor", "b1")


def read_source(
    path: Path, variable: str | None = None, index: int | None = None
) -> tuple[Any, NDArray | None]:
    """A label image or maps by name, and a volume's affine. `index` picks one slice of it."""
    address = parse_address(path / "maps.npz" if path.is_dir() else path)
    source = _labels_or_maps(address, variable or address.variable, index)
    whole = np.ndim(source["rho"] if isinstance(source, dict) else source) == 3
    return source, affine_beside(address.path) if whole else None


def _labels_or_maps(address: Address, variable: str | None, index: int | None) -> Any:
    path, variables = address.path, open_variables(address.path)

    def image(name: str) -> NDArray:
        return _image(variables[named(variables, name, path)], address, index)

    fields = set(map(field_of, variables))
    if variable is None and "rho" in fields:
        maps = {key: image(key) for key in MAP_NAMES if key in fields}
        if "mask" in fields and _shape(variables, "mask", path) == _shape(variables, "rho", path):
            maps["rho"] = np.where(image("mask"), maps["rho"], 0)
        return maps
    images = [name for name in variables if name.lower() != "affine"]
    if variable is None and len(images) != 1:
        raise InputError(f"{path} holds {listing(variables)}: name the label image with --variable")
    return image(variable or images[0])


def read_image(path: Path, index: int | None) -> NDArray:
    """The one image of `FILE[:VARIABLE]`, such as a B1 map. `index` picks a slice of a volume."""
    address = parse_address(path)
    variables = open_variables(address.path)
    if address.variable is None and len(variables) != 1:
        raise InputError(
            f"{path} holds {listing(variables)}; expected one image, or {path.name}:VARIABLE"
        )
    name = named(variables, address.variable or next(iter(variables)), address.path)
    return _image(variables[name], address, index)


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


def _shape(variables: Mapping[str, LazyArray], name: str, path: Path) -> tuple[int, ...]:
    return variables[named(variables, name, path)].shape


def _image(stored: LazyArray, address: Address, index: int | None) -> NDArray:
    values = image_of(stored, address)
    if np.ndim(values) != 3:
        return np.asarray(values)
    if index is None:
        return values[0] if len(values) == 1 else np.asarray(values)
    if not 0 <= index < len(values):
        raise InputError(
            f"{address.path} has no slice {index}: give a --slice from 0 to {len(values) - 1}"
        )
    return values[index]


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


def read_events(path: Path) -> NDArray:
    """The table of events of a Pulseq file, or that which a scan file holds."""
    if (text := pulseq_text(path)) is not None:
        from qmri._files.pulseq.model import as_events
        from qmri._files.pulseq.read import read_pulseq

        return as_events(read_pulseq(path, text, None)).keys["events"]
    variables = open_variables(path)
    if "events" not in variables:
        raise InputError(f"{path} holds no events; expected a Pulseq file, or a scan that has them")
    return variables["events"].load()
