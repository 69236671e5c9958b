"""One pass over a scan before the work, which also finds any slice that cannot be read."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._keys import RANGE_KEYS, SEQUENCE_KEYS
from qmri._scan import Scan
from qmri._study.parts import Parts
from qmri._study.slice_data import SliceData

# A part is empty below this share of the strongest one's root mean square. One faint voxel in a
# million has more.
_EMPTY_BELOW = 1e-4


@dataclass(frozen=True)
class Survey:
    """What the pass found.

    Attributes:
        filled: the parts that have data, the strongest first and the rest in order.
        strongest: the data of the strongest part.
        digest: SHA-256 of all that the maps depend on, but for the plan.
    """

    filled: list[int]
    strongest: SliceData
    digest: str


def survey(parts: Parts, bodies: Sequence[NDArray | None]) -> Survey:
    scan = parts.scan
    hashed = hashlib.sha256(json.dumps([sequence_of(scan), scan.slices, scan.shape]).encode())
    for array in (scan.affine, None if isinstance(scan.model, str) else _signals(scan)):
        hashed.update(_digest(array))
    strengths, strongest = np.zeros(parts.count), None
    for index in range(parts.count):
        data = parts.read(index, bodies[index])
        for array in data.arrays() if data else [None]:
            hashed.update(_digest(array))
        strengths[index] = data.strength() if data else 0
        if strengths.argmax() == index:
            strongest = data
    if strongest is None:
        raise InputError("the frames that are not skipped hold no signal where the coil maps do")
    first = int(strengths.argmax())
    filled = np.flatnonzero(strengths > _EMPTY_BELOW * strengths[first]).tolist()
    return Survey(sorted(filled, key=lambda index: index != first), strongest, hashed.hexdigest())


def sequence_of(scan: Scan) -> dict[str, Any]:
    """The model and its timing, in JSON's types."""
    name = scan.model if isinstance(scan.model, str) else type(scan.model).__name__
    keys = (*SEQUENCE_KEYS, *RANGE_KEYS, "noise_std", "skip_frames")
    present = {key: value for key in keys if (value := getattr(scan, key)) is not None}
    if "events" in present:
        # The table can have a million numbers.
        present["events"] = f"SHA-256 {hashlib.sha256(_digest(present['events'])).hexdigest()}"
    return {"model": name} | {key: np.squeeze(value).tolist() for key, value in present.items()}


def _signals(scan: Scan) -> NDArray:
    """A few signals and the bounds of a user's model, which stand for it in the digest."""
    model = scan.signal_model
    signals = model.signal(*(np.linspace(p.lower, p.upper, 7)[1:-1] for p in model.parameters))
    return np.append(signals, [(p.lower, p.upper) for p in model.parameters]).astype(np.complex64)


def _digest(array: NDArray | None) -> bytes:
    if array is None:
        return b"none"
    values = np.packbits(array) if array.dtype == bool else np.ascontiguousarray(array)
    return hashlib.sha256(values.data).digest() + f"{array.dtype.str}{array.shape}".encode()
