"""The sequence and the ranges, given apart from the scan: in a file, or as text."""

import re
import tomllib
from pathlib import Path

from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files._io.disk import check_version, reading
from qmri._files._io.text import plain, read_text
from qmri._files.arrays.variables import LONE, holds_arrays, open_variables
from qmri._files.reader import Content
from qmri._files.schedule.keys import keys_of_arrays, keys_of_table
from qmri._files.schedule.names import unknown_name
from qmri._files.schedule.values import read_setting
from qmri._keys import SETTING_KEYS

FORMAT_VERSION = 1


def pulseq_text(path: Path) -> str | None:
    """The text of the file, if it is a Pulseq sequence."""
    if holds_arrays(path):
        return None
    text = plain(read_text(path))
    is_pulseq = path.suffix.lower() == ".seq" or re.search(r"^\[BLOCKS\]", text, re.MULTILINE)
    return text if is_pulseq else None


def read_sequence(path: Path) -> Content:
    """The settings in a TOML file, a table, or a `.mat` or `.npz` file."""
    if holds_arrays(path):
        if LONE not in (arrays := open_variables(path)):
            return keys_of_arrays(path, arrays)
        raise InputError(f"{path} does not name its values; give it as in --tr-ms {path.name}")
    text = plain(read_text(path))
    if path.suffix.lower() == ".toml" or _is_toml(text):
        return _read_toml(path, text)
    return keys_of_table(path)


def read_values(name: str, text: str, folder: Path = Path()) -> NDArray:
    """The values of `read_setting`, without its notes."""
    return read_setting(name, text, folder)[0]


def _is_toml(text: str) -> bool:
    """Whether the text is TOML with one of our keys. A line "TR = 12" is a table's row."""
    try:
        return any(_key(written) in SETTING_KEYS for written in tomllib.loads(text))
    except ValueError:
        return False


def _key(written: str) -> str:
    return written.strip().lower().replace("-", "_")


def _read_toml(path: Path, text: str) -> Content:
    """The settings in a TOML file. Paths in it are relative to it."""
    with reading(path):
        try:
            table = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}{_toml_remedy(text)}") from None
    content = Content({})
    for written, value in table.items():
        key = _key(written)
        label = f"{path}: {key}"
        if key == "format_version":
            check_version(path, valid.numbers(label, value), FORMAT_VERSION)
        elif isinstance(value, dict):
            raise InputError(f"{path}: write the keys at the top, not under {written[:60]!r}")
        elif key not in SETTING_KEYS:
            raise unknown_name(str(path), "key", written)
        elif key in content.keys:
            raise InputError(f"{path} gives {key} twice")
        elif key == "model":
            content.keys[key] = value
        elif isinstance(value, str):
            content.keys[key], notes = read_setting(label, value, path.parent)
            content.notes += notes
        else:
            content.keys[key] = valid.numbers(label, value)
    if not content.keys:
        raise InputError(f"{path} gives none of {', '.join(SETTING_KEYS)}")
    return content


def _toml_remedy(text: str) -> str:
    for pattern, remedy in (
        (r"= *[-+]?\d+ *[,;]", "write decimals with a point, and a list as [1, 2]"),
        (r'= *"[^"\n]*\\', "write a path with / or between single quotes"),
        (r"= *[A-Za-z]", "put a name or a file between quotes"),
    ):
        if re.search(pattern, text):
            return f"; {remedy}"
    return ""
