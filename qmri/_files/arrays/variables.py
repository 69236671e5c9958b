"""The arrays of a file in any format, and the choice of one of them."""

import math
import os
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files.arrays.axes import parse_axes
from qmri._files.bart.cfl import cfl_pair, cfl_variable
from qmri._files.matlab.read import mat_variables
from qmri._files.numpy.read import npy_variable, npz_variables

# The name of the array in a format that holds only one.
LONE = "the array"
_FORMATS = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".cfl": "cfl",
    ".hdr": "cfl",
    ".nii": "nifti",
    ".nii.gz": "nifti",
}
_MOST_LISTED = 12


class Address(NamedTuple):
    path: Path
    variable: str | None
    axes: tuple[str, ...] | None


def parse_address(address: Path) -> Address:
    """The parts of `FILE[:VARIABLE][:AXES]`, where the axes are names between commas."""
    name, variable, axes = address.name, None, None
    while (
        not os.path.lexists(address.parent / name) and ":" in name.lstrip(":") and variable is None
    ):
        name, _, last = name.rpartition(":")
        if "," in last and axes is None:
            axes = parse_axes(last, address.parent / name)
        else:
            variable = last
    return Address(address.parent / name, variable or None, axes)


def holds_arrays(path: Path) -> bool:
    """Whether the name is that of a file of arrays, and not of text."""
    is_stem = not path.exists() and bool(path.name) and cfl_pair(path)[0].exists()
    return is_stem or path.name.lower().endswith(tuple(_FORMATS))


def format_of(path: Path) -> str:
    for suffix, name in _FORMATS.items():
        if path.name.lower().endswith(suffix):
            return name
    if path.name and cfl_pair(path)[0].exists():
        return "cfl"
    if not path.exists():
        raise InputError(f"{path} does not exist")
    raise InputError(f"{path} must be a .npy, .npz, .mat, .cfl or NIfTI file")


def open_variables(path: Path) -> dict[str, LazyArray]:
    """The arrays of a file by name, each with the axes that the format's own programs show."""
    match format_of(path):
        case "npz":
            return npz_variables(path)
        case "mat":
            return mat_variables(path)
        case "npy":
            return {LONE: npy_variable(path)}
        case "cfl":
            return {LONE: cfl_variable(path)}
    from qmri._files.nifti.image import read_nifti

    values = read_nifti(path).T
    return {
        LONE: LazyArray(path, str(path), values.shape, values.dtype, lambda: values, None, True)
    }


def field_of(name: str) -> str:
    """The last part of a name such as `seq.TR`, in lower case."""
    return name.rpartition(".")[2].lower()


def named(variables: Mapping[str, LazyArray], name: str, path: Path) -> str:
    """The variable that the user means by `name`."""
    for matches in (
        [each for each in variables if each == name],
        [each for each in variables if each.lower() == name.lower()],
        [each for each in variables if field_of(each) == name.lower()],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{path} holds {listing(matches)}: give the full name of one")
    if LONE in variables:
        raise InputError(f"{path} holds one array with no name: leave out {name!r}")
    close = get_close_matches(name, variables, n=1)
    remedy = f"is {listing(close)} meant?" if close else f"it holds {listing(variables)}"
    raise InputError(f"{path} has no variable {name!r}; {remedy}")


def pick(address: Address, key: str) -> LazyArray:
    """The variable of that address; by default the one called `key`, or else the only array."""
    path, variables = address.path, open_variables(address.path)
    if address.variable is not None or key in map(field_of, variables):
        return variables[named(variables, address.variable or key, path)]
    arrays = [name for name, each in variables.items() if math.prod(each.shape) > 1]
    arrays = [name for name in arrays if name.lower() != "affine"]
    if len(choices := arrays or list(variables)) != 1:
        raise InputError(
            f"{path} holds {listing(choices)}, and no {key}: name one as {path.name}:VARIABLE"
        )
    return variables[choices[0]]


def listing(names: Iterable[str]) -> str:
    shown = list(names)
    more = f" and {len(shown) - _MOST_LISTED} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more or "nothing"
