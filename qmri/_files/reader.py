"""What a reader of scan files is told, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# DICOM and ISMRMRD give positions in the patient's LPS.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


class HeaderNote(str):
    """A note that also names the `keys` whose unit the file's format fixes."""

    keys: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user says about a file.

    Attributes:
        variable: the name of the array, or of the group, that holds the data.
        axes: the names of that array's axes in order, between commas.
        frame_counter: the ISMRMRD counter that numbers the frames.
        one_frame: whether the file is one of several that are joined, and so holds one frame.
        overrides: the keys that the user set apart from the file. They replace its own.
    """

    variable: str | None = None
    axes: str | None = None
    frame_counter: str | None = None
    one_frame: bool = False
    overrides: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class Content:
    """What a file holds, however incomplete.

    Attributes:
        keys: by the names of `Scan`'s fields. An array with several slices may be a `Slices`.
        notes: the choices that were made in reading.
        warnings: what may make the maps wrong.
    """

    keys: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Played(NamedTuple):
    """What a sequence records, by which a reader tells its readouts from any other scan.

    Attributes:
        counts: the numbers of readouts that a file may hold, with and without noise scans.
        samples: of the longest readout.
        encoded: whether the readouts move through k-space.
    """

    counts: tuple[int, ...]
    samples: int
    encoded: bool


@dataclass
class Readouts:
    """Plain readouts in the order played, each `(coils, samples)`.

    Attributes:
        content: whatever else the file holds.
        noise: scans that the file marks as noise, each with its dwell time in s, or 0.
    """

    data: list[NDArray]
    content: Content
    noise: list[tuple[NDArray, float]] = field(default_factory=list)
