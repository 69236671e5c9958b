"""Scans as named arrays: `.npz`, `.npy` and MATLAB files."""

from pathlib import Path
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._files.content import Content, Hints
from qmri._files.npz import read_npz


def read(path: Path, hints: Hints) -> Content:
    keys: dict[str, Any] = {}
    for key, value in read_npz(path).items():
        if key.lower() in keys:
            raise InputError(f"{path} holds {key.lower()} twice, in different letter case")
        keys[key.lower()] = value
    name = keys.get("model")
    if isinstance(name, np.ndarray) and name.size == 1 and name.dtype.kind in "SU":
        text = name.item()
        keys["model"] = text.decode(errors="replace") if isinstance(text, bytes) else text
    return Content(keys)
