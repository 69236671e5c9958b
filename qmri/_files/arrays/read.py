"""Scans as named arrays: `.npz`, `.npy` and MATLAB files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files.arrays.axes import layout_of, parse_axes, place_of, sizes_of
from qmri._files.arrays.companions import AXES, as_stored
from qmri._files.arrays.data_array import data_content, kind_of
from qmri._files.arrays.roles import DATA_KEYS, Roles, assign_roles
from qmri._files.arrays.same_file import arrange_beside, layouts_beside
from qmri._files.arrays.variables import field_of, format_of, listing, open_variables
from qmri._files.reader import Content, Hints
from qmri._keys import KSPACE_ONLY_KEYS, TRUTH_PREFIX, refuse_misspelt
from qmri._slices import Slices

# The default axes: by the kind of data and whether there is a trajectory, then by their number.
_OUR_AXES = {
    ("images", False): {3: "frames,y,x", 4: "slices,frames,y,x"},
    ("kspace", False): {3: "frames,ky,kx", 4: "frames,coils,ky,kx", 5: "slices,frames,coils,ky,kx"},
    ("kspace", True): {
        2: "frames,samples",
        3: "frames,coils,samples",
        4: "slices,frames,coils,samples",
    },
}


def read(path: Path, hints: Hints) -> Content:
    variables = open_variables(path)
    roles = assign_roles(path, variables, hints)
    content = Content({}, roles.notes, roles.warnings)
    # A `.npz` with our names is a scan file, where a stray key is an error. Any other file is a
    # user's workspace, which may hold anything beside the scan.
    our_names = hints.variable is None and roles.data in (None, *roles.keys.values())
    is_scan_file = our_names and format_of(path) == "npz"
    places, sizes = _read_data(path, variables, roles, hints, content)
    for key, name in roles.keys.items():
        if key in hints.overrides or key in content.keys or name == roles.data:
            continue
        if key in KSPACE_ONLY_KEYS and "images" in content.keys and not is_scan_file:
            roles.unused.append(name)
            if key == "mask":
                content.notes.append(f"If {name} is a body mask, give --mask {path.name}:{name}.")
        else:
            content.keys[key] = _value(key, name, variables[name], places, sizes, content)
    if is_scan_file:
        content.keys |= {name.lower(): _unread(variables[name]) for name in roles.unused}
    elif roles.unused:
        content.notes.append(f"Not taken by name: {listing(roles.unused)}.")
        content.warnings += _near_misses(roles.unused, {**content.keys, **hints.overrides})
    return content


def _read_data(
    path: Path, variables: Mapping[str, LazyArray], roles: Roles, hints: Hints, content: Content
) -> tuple[list[str], dict[str, int]]:
    """Add the data to `content`. Returns their axes and sizes, if the user named the axes."""
    names = None if hints.axes is None else parse_axes(hints.axes, path)
    if roles.data is None:
        return [], {}
    name, stored = roles.data, variables[roles.data]
    has_trajectory = "trajectory" in roles.keys or "trajectory" in hints.overrides
    if (kind := field_of(name)) not in DATA_KEYS:
        kind = _unnamed_kind(name, stored, names, has_trajectory, content.warnings)
    if kind == "images":
        has_trajectory = "trajectory" in hints.overrides
    # Data of our own name and order may have an axis for their one frame.
    guessed = names is None and hints.one_frame and stored.shape[:1] != (1,)
    if guessed and (names := _axes_of_a_frame(stored, kind, has_trajectory)):
        content.warnings.append(_taken_as(name, ",".join(names)))
    if names is None:
        ours = _OUR_AXES[kind, has_trajectory and kind == "kspace"].get(len(stored.shape), "")
        if ours and (stored.drops_ones or name.lower() != kind):
            content.warnings.append(_taken_as(name, ours))
        by_slice = ours.startswith("slices") and stored.numeric and stored.shape[0] > 1
        content.keys[kind] = stored.along(0) if by_slice else stored.load()
        return [], {}
    layout = layout_of(stored, names)
    data = data_content(kind, stored, names, layout, has_trajectory)
    content.keys |= data.keys
    content.notes += data.notes
    return [place_of(each) for each in names], sizes_of(stored, layout)


def _taken_as(name: str, axes: str) -> str:
    return f"The axes of {name} are taken as {axes}; --axes names others."


def _axes_of_a_frame(stored: LazyArray, kind: str, has_trajectory: bool) -> tuple[str, ...] | None:
    """Our axes of one frame. If there is one more, the shortest counts coils or slices."""
    names = ["samples"] if has_trajectory else ["ky", "kx"] if kind == "kspace" else ["y", "x"]
    sides = [side for side in stored.shape if side > 1]
    if len(sides) == len(names) + 1:
        names.insert(sides.index(min(sides)), "coils" if kind == "kspace" else "slices")
    return tuple(names) if len(sides) == len(names) else None


def _unnamed_kind(
    name: str,
    stored: LazyArray,
    names: tuple[str, ...] | None,
    has_trajectory: bool,
    warnings: list[str],
) -> str:
    if names is not None:
        return kind_of(stored, names)
    if has_trajectory:
        return "kspace"
    if stored.dtype.kind == "c":
        warnings.append(f"As {name} is complex, it is taken as k-space; images have --axes y,x.")
        return "kspace"
    warnings.append(f"As {name} is real, it is taken as images; k-space has --axes ky,kx.")
    return "images"


def _value(
    key: str,
    name: str,
    stored: LazyArray,
    places: list[str],
    sizes: dict[str, int],
    content: Content,
) -> Any:
    """The value of a key other than the data. `places` and `sizes` are those of `_read_data`."""
    role = "image" if key.startswith(TRUTH_PREFIX) else key
    if role not in AXES:
        value = stored.load()
        if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "SU":
            text = value.item()
            return text.decode(errors="replace") if isinstance(text, bytes) else text
        return value
    if places and (layouts := layouts_beside(role, stored, places, sizes)):
        layout, *others = layouts
        taken = f"The axes of {name} are taken as {','.join(layout)}, like those of the data"
        if others:
            content.warnings.append(f"{taken}, but {','.join(others[0])} would fit too.")
        else:
            content.notes.append(f"{taken}.")
        values = arrange_beside(role, stored, layout, sizes)
    else:
        values = as_stored(role, stored)
    return np.asarray(values) if role == "image" else values


def _unread(stored: LazyArray) -> Slices:
    """A stand-in that shows a variable's shape and type, while its values stay in the file."""
    return Slices(stored.shape, stored.dtype, lambda index: stored.load()[index])


def _near_misses(unused: list[str], keys: Mapping[str, Any]) -> list[str]:
    """A warning for each unused variable whose name looks like a misspelt key."""
    warnings = []
    for name in unused:
        try:
            refuse_misspelt({**dict.fromkeys((*keys, *DATA_KEYS)), field_of(name): None})
        except InputError as error:
            warnings.append(f"{listing([name])} is not used: {error}")
    return warnings
