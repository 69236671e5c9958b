"""Writing the scan file: our own format, a `.npz` with an array for each key.

It is read like any other `.npz`, by `arrays/read.py`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files._io.disk import check_writable
from qmri._files.numpy.write import write_npz
from qmri._keys import TRUTH_PREFIX

# Only a 3-D scan is written as version 2, so that older programs still read all others.
FORMAT_VERSION = 2


def write_scan_file(path: Path, fields: Mapping[str, Any], truth: Mapping[str, NDArray]) -> None:
    """Write a scan's `fields`, and the true maps of a simulation."""
    if path.suffix.lower() != ".npz" or path.is_dir():
        raise InputError(f"cannot write a scan to {path}: give a file name that ends in .npz")
    if not isinstance(fields["model"], str):
        raise InputError("a scan with a SignalModel of your own cannot be saved: files name theirs")
    true_maps = {TRUTH_PREFIX + name: values for name, values in truth.items()}
    is_3d = fields.get("kz_encoded") or len(fields.get("image_shape", ())) == 3
    version = FORMAT_VERSION if is_3d else 1
    check_writable(path.parent)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_npz(path, {**fields, **true_maps, "format_version": version}, compress=True)
