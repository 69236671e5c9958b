"""The keys of a scan: the names that `Scan`, the scan file and every reader use for its fields."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._events import event_table

PER_FRAME_KEYS = ("flip_angle_deg", "rf_phase_deg", "receiver_phase_deg", "tr_ms", "te_ms", "ti_ms")
# Each key of the sequence, with the function that checks its value.
SEQUENCE_KEYS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(PER_FRAME_KEYS, valid.per_frame),
    "inversion_efficiency": valid.one_number,
    "slice_profile": valid.vector,
    "time_bandwidth": valid.one_number,
    "spoiler_cycles_per_mm": valid.one_number,
    "diffusion_mm2_per_s": valid.diffusivity,
    "events": event_table,
}
# The value of each known map at which it has no effect.
NOMINAL = {"b1": 1.0, "b0_hz": 0.0}
# Each key of a range, with the map that it bounds.
RANGE_KEYS = {"t1_range_ms": "t1_ms", "t2_range_ms": "t2_ms"}
SETTING_KEYS = ("model", *SEQUENCE_KEYS, *RANGE_KEYS)
KSPACE_ONLY_KEYS = ("kspace", "mask", "trajectory", "coil_maps", "noise_samples", "sample_times_ms")
# The fields of `Scan` that a file holds under their own names.
FIELD_KEYS = (
    *("kspace", "mask", "trajectory", "image_shape", "images"),
    *SETTING_KEYS,
    *("coil_maps", "noise_samples", "b1", "b0_hz", "sample_times_ms", "skip_frames"),
    *("noise_std", "affine", "kz_encoded", "encoded_in_3d", "gradient_echo"),
)
KNOWN_KEYS = (*FIELD_KEYS, "format_version")
# A simulation's true maps are stored as `true_rho`, `true_t1_ms` and so on.
TRUTH_PREFIX = "true_"

# The fewest noise samples for each coil. With fewer, whitening by their covariance adds noise.
NOISE_SAMPLES_PER_COIL = 4
# The share by which a trajectory may overshoot the edge of k-space through rounding.
ROUND_OFF = 1e-4


def checked_shape(value: ArrayLike | None) -> tuple[int, ...]:
    """The value of `image_shape`, as `(ny, nx)` or `(nz, ny, nx)`."""
    if value is None:
        raise InputError("image_shape is missing; a trajectory needs the image's ([nz,] ny, nx)")
    sides = valid.numbers("image_shape", value).ravel()
    if sides.size not in (2, 3) or np.any(sides % 1) or sides.min() < 1:
        found = ", ".join(f"{side:g}" for side in sides[:4]) + (", ..." if sides.size > 4 else "")
        raise InputError(
            f"image_shape is ({found}); expected two positive whole numbers (ny, nx), or three "
            "(nz, ny, nx)"
        )
    return tuple(map(int, sides))


def axis_names(prefix: str, dimensions: int) -> list[str]:
    """Such as ny and nx, or kz, ky and kx."""
    return [prefix + axis for axis in "zyx"[-dimensions:]]


def sides_text(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))


def foreign_keys(keys: Iterable[str]) -> list[str]:
    """The keys that are no part of the format, such as the user's own notes."""
    return [key for key in keys if key not in KNOWN_KEYS and not key.startswith(TRUTH_PREFIX)]


def refuse_misspelt(keys: Mapping[str, Any]) -> None:
    """Refuse an unknown key that looks like a missing one: to ignore it would change the maps."""
    absent = [key for key in KNOWN_KEYS if key not in keys]
    for key in foreign_keys(keys):
        in_other_unit = [each for each in absent if _without_unit(each) == _without_unit(key)]
        if meant := in_other_unit or get_close_matches(key, absent, n=1, cutoff=0.82):
            raise InputError(f"unknown key {key!r}, and {meant[0]} is missing: is that meant?")


def _without_unit(key: str) -> str:
    stem, _, unit = key.rpartition("_")
    return stem if unit in ("ms", "s", "us", "deg", "rad", "hz") else key
