"""Scan files. A reader for each format gives values by key, and those make the `Scan`."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

from qmri._errors import InputError
from qmri._files.access import check_version, check_writable
from qmri._files.content import Hints
from qmri._files.npz import write_npz
from qmri._files.readers import read_content
from qmri._files.sequence import SETTING_KEYS, read_sequence
from qmri._scan import Scan

FORMAT_VERSION = 1
TRUTH_PREFIX = "true_"
FIELD_KEYS = tuple(field.name for field in fields(Scan) if field.name != "truth")
KNOWN_KEYS = (*FIELD_KEYS, "format_version")


def load_scan(
    path: str | PathLike[str], *, sequence: str | PathLike[str] | None = None, **settings: Any
) -> Scan:
    """Read a scan file. Raises `InputError` for one that cannot be used.

    Args:
        path: a `.npz` file.
        sequence: a TOML file of sequence keys and ranges, which win over the scan file's.
        settings: the same keys (`model`, `tr_ms`, `t1_range_ms`, ...), which win over both.
    """
    for key in settings:
        if key not in SETTING_KEYS:
            raise TypeError(f"load_scan() got an unexpected keyword argument {key!r}")
    overrides = {} if sequence is None else read_sequence(Path(sequence))
    overrides |= {key: value for key, value in settings.items() if value is not None}
    return build_scan(Path(path), read_keys(Path(path)) | overrides)


def read_keys(path: Path) -> dict[str, Any]:
    """All that the file holds by key, in lower case, however incomplete."""
    keys = read_content(path, Hints()).keys
    check_version(path, keys.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return keys


def build_scan(path: Path, keys: Mapping[str, Any]) -> Scan:
    """The scan of these keys. `path` is named in errors."""
    truth = {k.removeprefix(TRUTH_PREFIX): keys[k] for k in keys if k.startswith(TRUTH_PREFIX)}
    try:
        refuse_misspelt(keys)
        return Scan(**{key: keys[key] for key in FIELD_KEYS if key in keys}, truth=truth or None)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def foreign_keys(keys: Iterable[str]) -> list[str]:
    """The keys that are no part of the format, such as the user's own notes."""
    return [key for key in keys if key not in KNOWN_KEYS and not key.startswith(TRUTH_PREFIX)]


def save_scan(scan: Scan, path: str | PathLike[str]) -> None:
    path = Path(path)
    if path.suffix.lower() != ".npz" or path.is_dir():
        raise InputError(f"cannot write a scan to {path}: give a file name that ends in .npz")
    if not isinstance(scan.model, str):
        raise InputError("a scan with a SignalModel of your own cannot be saved: files name theirs")
    arrays = {key: value for key in FIELD_KEYS if (value := getattr(scan, key)) is not None}
    if scan.images is None and scan.trajectory is None and scan.coils == 1:
        arrays["kspace"] = scan.kspace[:, 0]
    arrays |= {TRUTH_PREFIX + name: values for name, values in (scan.truth or {}).items()}
    check_writable(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_npz(path, {**arrays, "format_version": FORMAT_VERSION}, compress=True)


def refuse_misspelt(keys: Mapping[str, Any]) -> None:
    """A key that should change the maps is never passed over."""
    absent = [key for key in KNOWN_KEYS if key not in keys]
    for key in foreign_keys(keys):
        in_other_unit = [each for each in absent if _without_unit(each) == _without_unit(key)]
        if meant := in_other_unit or get_close_matches(key, absent, n=1, cutoff=0.82):
            raise InputError(f"unknown key {key!r}, and {meant[0]} is missing: is that meant?")


def _without_unit(key: str) -> str:
    stem, _, unit = key.rpartition("_")
    return stem if unit in ("ms", "s", "us", "deg", "rad", "hz") else key
