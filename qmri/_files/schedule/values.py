"""The values of one setting: a list, or `FILE`, `FILE:COLUMN` or `FILE:VARIABLE`."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files._io.text import parse_numbers
from qmri._files.arrays.companions import real_values
from qmri._files.arrays.variables import LONE, holds_arrays, open_variables
from qmri._files.schedule.names import in_our_unit, is_index, parse_name
from qmri._files.schedule.table import read_table
from qmri._keys import SETTING_KEYS

# The one setting that may have a row for each frame.
_TABLE_KEY = "sample_times_ms"
_DECIMAL = r"\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_ARITHMETIC = re.compile(rf"(.+?)(?: *\* *(-?{_DECIMAL}))?(?: *\+ *({_DECIMAL}))?")


def read_setting(name: str, text: str, folder: Path = Path()) -> tuple[NDArray, list[str]]:
    """The values that `text` lists or points to, and notes. `name` ends in the key or its flag.

    After a file may come `*FACTOR`, which takes the place of a stated unit, and `+OFFSET`.
    """
    if listed := parse_numbers(text):
        return np.array(listed), []
    keys = (*SETTING_KEYS, _TABLE_KEY)
    key = next((each for each in keys if name.replace("-", "_").endswith(each)), "")
    factor = offset = None
    source = _locate(text, folder)
    parts = _ARITHMETIC.fullmatch(text.strip())
    if parts and (source is None or source[1]):
        source, factor, offset = _locate(parts[1], folder), parts[2], parts[3]
    if source is None:
        raise InputError(f"{name}: {text[:200]!r} is not a number, a list of numbers or a file")
    path, selector = source
    written, values = _read(path, selector, key)
    notes: list[str] = []
    with np.errstate(over="ignore", invalid="ignore"):
        if factor:
            values = values * float(factor)
        elif key:
            values, notes = in_our_unit(str(path), key, written, values)
        return valid.numbers(name, values + float(offset or 0)), notes


def counts_frames(values: NDArray) -> bool:
    return values[0] in (0, 1) and len(values) > 1 and bool((np.diff(values) == 1).all())


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:12])
    return (shown or "nothing") + (" and more" if len(names) > 12 else "")


def _locate(text: str, folder: Path) -> tuple[Path, str] | None:
    """The longest start of `text` that is a file, as a path may hold colons of its own."""
    colons = [found.start() for found in re.finditer(":", text)]
    for end in (len(text), *reversed(colons)):
        path = folder / text[:end]
        # pathlib raises for a name that is too long.
        found = os.path.exists(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112
        # BART names a pair of files by their stem.
        if found or os.path.isfile(f"{path}.cfl"):  # noqa: PTH113
            return path, text[end + 1 :].strip()
    return None


def _read(path: Path, selector: str, key: str) -> tuple[str, NDArray]:
    """The values, with the name that they have in the file."""
    suffix = path.suffix.lower()
    if suffix in (".seq", ".toml"):
        raise InputError(f"{path} holds a whole sequence: give it as --sequence")
    if not holds_arrays(path):
        return _from_table(path, selector, key)
    arrays = open_variables(path)
    if LONE in arrays:
        return "", _column(path, arrays[LONE].load(), selector, "", key)
    variable, _, column = selector.partition(":")
    if variable.isdecimal() and len(arrays) == 1:
        variable, column = "", variable
    written = list(arrays)[_choose(path, list(arrays), variable, key, "VARIABLE")]
    return written, _column(path, arrays[written].load(), column, f":{written}", key)


def _from_table(path: Path, selector: str, key: str) -> tuple[str, NDArray]:
    table = read_table(path)
    series = table.series
    if selector.isdecimal():
        chosen = series[_place(str(path), selector, len(series))]
        return chosen.name, table.numbers(chosen)
    if table.unclear_commas:
        raise InputError(
            f"{path} holds two columns of whole numbers, or one with decimal commas: "
            f"write decimal points, or pick a column as {path.name}:1 or {path.name}:2"
        )
    if len(series) > 1 and not selector:
        first = series[0]
        if is_index(first.name) or (not first.name and counts_frames(table.numbers(first))):
            series = series[1:]
    if len(series) > 1 and not any(each.name for each in series):
        raise InputError(
            f"{path} has {len(series[0].cells)} rows and {len(table.series)} columns without "
            f"names; expected one row or one column, or a column's number as in {path.name}:1"
        )
    chosen = series[_choose(path, [each.name for each in series], selector, key, "COLUMN")]
    return chosen.name, table.numbers(chosen)


def _choose(path: Path, names: list[str], selector: str, key: str, kind: str) -> int:
    """The place of the name that `selector` means, or without one, of that for `key`."""
    parsed = [parse_name(re.sub(r"^(\w+\.)+(?=\w)", "", name)) for name in names]
    if selector:
        wanted = parse_name(selector)
        tests = [
            [name == selector for name in names],
            [name.casefold() == selector.casefold() for name in names],
            [(each.key or each.stem) == (wanted.key or wanted.stem) for each in parsed],
        ]
    else:
        tests = [
            [key in (each.key, name) for each, name in zip(parsed, names, strict=True) if key],
            [len(names) == 1 and not (key and each.key) for each in parsed],
        ]
    for matches in tests:
        if sum(matches) == 1:
            return matches.index(True)
    sought = repr(selector[:60]) if selector else key or "list of values"
    raise InputError(
        f"{path} has no single {sought}; it holds {listing(names)}: pick one as {path.name}:{kind}"
    )


def _column(path: Path, array: Any, selector: str, variable: str, key: str) -> NDArray:
    label = f"{path}{variable}"
    values = np.asarray(real_values(valid.numbers(label, array, kinds="iufc"), label))
    values = np.squeeze(values).astype(float)
    if values.ndim < 2 and selector in ("", "1"):
        return values.ravel()
    if values.ndim == 2 and key == _TABLE_KEY and not selector:
        return values
    if values.ndim > 2 or not selector.isdecimal():
        raise InputError(
            f"{label} has shape {values.shape}; expected one row or one column, "
            f"or a column's number as in {path.name}{variable}:1"
        )
    values = values.reshape(-1, 1) if values.ndim < 2 else values
    return values[:, _place(label, selector, values.shape[1])]


def _place(label: str, number: str, count: int) -> int:
    if not 1 <= int(number) <= count:
        raise InputError(f"{label} has no column {number}; they run from 1 to {count}")
    return int(number) - 1
