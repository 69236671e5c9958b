"""The sequence and the ranges, given apart from the scan: in a TOML file, or as text."""

import os
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files.access import check_version, reading
from qmri._files.content import Content
from qmri._files.npz import read_npy
from qmri._files.text import parse_numbers, read_numbers, read_text
from qmri._scan import RANGE_KEYS, SEQUENCE_KEYS

FORMAT_VERSION = 1
SETTING_KEYS = ("model", *SEQUENCE_KEYS, *RANGE_KEYS)


def read_sequence(path: Path) -> Content:
    """The settings in a TOML file. A file that it names is found beside it."""
    with reading(path):
        table = tomllib.loads(read_text(path))
    check_version(path, table.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    settings: dict[str, Any] = {}
    for written, value in table.items():
        key = written.lower().replace("-", "_")
        if key not in SETTING_KEYS:
            close = get_close_matches(key, SETTING_KEYS, n=1, cutoff=0.5)
            hint = f"is {close[0]} meant?" if close else f"the keys are {', '.join(SETTING_KEYS)}"
            raise InputError(f"{path}: unknown key {written!r}; {hint}")
        if key in settings:
            raise InputError(f"{path} gives {key} twice")
        if key == "model":
            settings[key] = value
        elif isinstance(value, str):
            settings[key] = read_values(f"{path}: {key}", value, path.parent)
        else:
            settings[key] = valid.numbers(f"{path}: {key}", value)
    return Content(settings)


def read_values(name: str, text: str, folder: Path = Path()) -> NDArray:
    """The values that `text` lists, or those of the text or `.npy` file that it names."""
    if listed := parse_numbers(text):
        return np.array(listed)
    path = folder / text
    if not os.path.isfile(path):  # noqa: PTH113 - pathlib raises for a name that is too long
        raise InputError(f"{name}: {text[:200]!r} is not a number, a list of numbers or a file")
    return read_npy(path) if path.suffix.lower() == ".npy" else read_numbers(path)
