"""An array `(readouts, coils, samples)`, whose places in k-space only the sequence knows."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files.arrays.axes import arrange, layout_of, parse_axes
from qmri._files.arrays.companions import AXES, as_stored
from qmri._files.arrays.roles import assign_roles
from qmri._files.arrays.variables import field_of, format_of, named, open_variables
from qmri._files.reader import Content, Hints, Played, Readouts
from qmri._keys import SEQUENCE_KEYS

# A file with one of these is a scan that brings its own sampling.
_OWN_SAMPLING = {"trajectory", "mask", "images", "format_version"}
_FROM_THE_SEQUENCE = {"model", *SEQUENCE_KEYS} - {"diffusion_mm2_per_s"}
_OUR_AXES = ("readouts", "coils", "samples")
# K-space on a grid is at most this many times as wide as it is high.
_WIDEST = 4


def read(path: Path, hints: Hints, played: Played) -> Readouts | None:
    variables = open_variables(path)
    arrays = [name for name in variables if variables[name].dtype.kind == "c"]
    if not arrays or _OWN_SAMPLING & set(map(field_of, variables)):
        return None
    if hints.variable is not None:
        name = named(variables, hints.variable, path)
    else:
        name = max(arrays, key=lambda n: (field_of(n) == "kspace", math.prod(variables[n].shape)))
    values = _readouts(path, variables[name], hints.axes, played)
    if values is None:
        return None
    roles = assign_roles(path, variables, replace(hints, variable=name))
    keys = {
        key: as_stored(key, variables[each]) if key in AXES else variables[each].load()
        for key, each in roles.keys.items()
        if each != name and key not in hints.overrides and key not in _FROM_THE_SEQUENCE
    }
    note = f"The data are taken as (readouts, coils, samples) = {values.shape}."
    content = Content(keys, [note], roles.warnings)
    if len(arrays) > 1 and hints.variable is None and field_of(name) != "kspace":
        content.warnings.append(f"The data are {name}, the largest complex array (--variable).")
    return Readouts(list(valid.complex_numbers("the readouts", values)), content)


def _readouts(path: Path, stored: LazyArray, axes: str | None, played: Played) -> NDArray | None:
    if axes is not None:
        names = parse_axes(axes, path)
        if "samples" not in names:
            return None
        if "frames" in names and "readouts" in names:
            raise InputError(f"{path}: with no trajectory, the axes are {','.join(_OUR_AXES)}")
        names = tuple("readouts" if name == "frames" else name for name in names)
        return np.asarray(arrange(stored, layout_of(stored, names), _OUR_AXES))
    shape = stored.shape
    while stored.drops_ones and len(shape) > 2 and shape[-1] == 1:
        shape = shape[:-1]
    if format_of(path) == "cfl" and shape[0] == 1:
        # BART keeps samples in dimension 1 and coils in 3. All others count readouts.
        values = stored.load().reshape(*shape, 1, 1, order="F")[0]
        values = np.moveaxis(values, 2, 1)
        return values.reshape(*values.shape[:2], -1, order="F").T
    if len(shape) not in (2, 3):
        return None
    values = stored.load().reshape(shape[0], -1, shape[-1])
    return None if len(shape) == 3 and _is_grid(values, played) else values


def _is_grid(values: NDArray, played: Played) -> bool:
    """Whether three axes are (frames, ny, nx), judging by empty rows and by their lengths."""
    _, rows, columns = values.shape
    if np.mean(~values.any(axis=2)) >= 0.25 and rows * _WIDEST >= columns:
        return True
    if columns == played.samples and played.encoded:
        return bool(rows == columns)
    return bool(rows * _WIDEST >= columns)
