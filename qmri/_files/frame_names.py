"""The numbers that tell the files of a series apart, as in `TI50ms.mat` and `TI100ms.mat`."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmri._files.schedule.names import in_our_unit, is_unit, parse_name
from qmri._keys import PER_FRAME_KEYS

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


class Numbering(NamedTuple):
    """The number in each name. If they are labelled with a `key`, they are in its unit.

    `has_unit` is whether the names state their own.
    """

    numbers: NDArray
    key: str | None = None
    has_unit: bool = False

    @property
    def counts(self) -> bool:
        """Whether the numbers only count the files."""
        return self.key is None and _are_consecutive(self.numbers)


def numbering(paths: Sequence[Path]) -> Numbering | None:
    """The number that differs in every path: one that is labelled with a key, or else the first."""
    parts = [_NUMBER.split(path.as_posix()) for path in paths]
    if len({len(each) for each in parts}) > 1:
        return None
    found = []
    for place in range(1, len(parts[0]), 2):
        numbers = np.array([float(each[place]) for each in parts])
        if len(set(numbers)) == len(paths):
            found.append(_labelled(numbers, parts[0][place - 1], parts[0][place + 1]))
    return next((each for each in found if each.key), found[0] if found else None)


def pattern_of(paths: Sequence[Path]) -> Path:
    """One name for all the files, with a star where they differ."""
    names = [str(path) for path in paths]
    if len(set(names)) == 1:
        return paths[0]
    start = _shared_start(names).rstrip("0123456789")
    end = _shared_start([name[len(start) :][::-1] for name in names])[::-1]
    return Path(f"{start}*{end.lstrip('0123456789')}")


def _shared_start(texts: Sequence[str]) -> str:
    alike = takewhile(lambda column: len(set(column)) == 1, zip(*texts, strict=False))
    return "".join(column[0] for column in alike)


def _labelled(numbers: NDArray, before: str, after: str) -> Numbering:
    label, unit = re.search(r"([A-Za-z]*)[-_= ]?$", before), re.match(r"[-_ ]?([A-Za-z]*)", after)
    assert label and unit
    key, stated = parse_name(label[1]).key, unit[1] if is_unit(unit[1]) else ""
    # TI1, TI2, TI3 are the first, second and third time.
    if key is None or key not in PER_FRAME_KEYS or (not stated and _are_consecutive(numbers)):
        return Numbering(numbers)
    values, _ = in_our_unit("the file names", key, f"{label[1]} {stated}", numbers)
    return Numbering(values, key, bool(stated))


def _are_consecutive(numbers: NDArray) -> bool:
    return bool(np.all(np.diff(np.sort(numbers)) == 1))
