"""The sequence keys of a table with named columns, or of a file with named arrays."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files.reader import Content
from qmri._files.schedule import names
from qmri._files.schedule.cells import is_number
from qmri._files.schedule.table import Series, read_table
from qmri._files.schedule.values import counts_frames, listing
from qmri._keys import SETTING_KEYS


def keys_of_table(path: Path) -> Content:
    table, content = read_table(path), Content({})
    for place, series in enumerate(table.series):
        key = names.parse_name(series.name).key
        if key == "model":
            models = {cell.lower() for _, cell in series.cells}
            _add_model(content, path, sorted(models))
        elif key:
            _add(content, path, key, series.name, table.numbers(series))
        elif _is_remarks(series):
            content.notes.append(f"Column {place + 1} of {path.name} holds text and is not used.")
        elif not series.name:
            if place or len(table.series) == 1 or not counts_frames(table.numbers(series)):
                raise InputError(
                    f"{path} does not name its column {place + 1}: add a header such as "
                    f"'flip_angle_deg,tr_ms', or give it as in --tr-ms {path.name}:{place + 1}"
                )
        elif not names.is_index(series.name):
            raise names.unknown_name(str(path), "column", series.name)
    if not content.keys:
        raise InputError(f"{path} names none of {', '.join(SETTING_KEYS)}")
    return content


def keys_of_arrays(path: Path, arrays: Mapping[str, LazyArray]) -> Content:
    content, unused = Content({}), []
    for written, stored in arrays.items():
        name = _field(written)
        key = names.parse_name(name).key
        if key == "model":
            _add_model(content, path, [str(each) for each in np.ravel(stored.load())])
        elif key:
            _add(content, path, key, name, valid.vector(f"{path}: {written}", stored.load()))
        else:
            unused.append(written)
    for written in unused:
        meant = names.nearest_key(_field(written), names.MISSPELT)
        if meant and meant not in content.keys:
            raise names.unknown_name(str(path), "variable", _field(written))
    if not content.keys:
        raise InputError(
            f"{path} names no sequence key; it holds {listing(unused)}. "
            f"Give each as in --tr-ms {path.name}:VARIABLE"
        )
    if unused:
        content.notes.append(f"Not used from {path.name}: {listing(unused)}.")
    return content


def _is_remarks(series: Series) -> bool:
    numbers = any(is_number(cell) for _, cell in series.cells)
    return not numbers and not names.nearest_key(series.name, names.MISSPELT)


def _field(written: str) -> str:
    """The last part of a variable's name, without the structs that hold it."""
    return written.replace("/", ".").rpartition(".")[2]


def _add(content: Content, path: Path, key: str, written: str, values: NDArray) -> None:
    if key in content.keys:
        raise InputError(f"{path} gives {key} twice, the second time as {written[:60]!r}")
    values, notes = names.in_our_unit(str(path), key, written, values)
    # A column repeats what holds for the whole scan.
    if key in ("inversion_efficiency", "time_bandwidth") and (values == values[0]).all():
        values = values[:1]
    content.keys[key] = valid.numbers(f"{path}: {key}", values)
    if written.lower() != key:
        content.notes.append(f"{key} is {written[:60]!r} of {path.name}.")
    content.notes += notes


def _add_model(content: Content, path: Path, models: list[str]) -> None:
    if len(models) != 1 or "model" in content.keys:
        raise InputError(f"{path} must name one model")
    content.keys["model"] = models[0]
