"""The checks of a `Scan`'s fields: each by itself, against each other, and against the model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._events import readout_count
from qmri._keys import KSPACE_ONLY_KEYS, NOMINAL, RANGE_KEYS, SEQUENCE_KEYS
from qmri._scan import calibration, data, partitions


def checked_data(scan: Any) -> dict[str, Any]:
    if scan.images is not None:
        if extra := scan._present(KSPACE_ONLY_KEYS):
            hint = "; a body mask is given to the reconstruction" if "mask" in extra else ""
            raise InputError(
                f"images is given with {', '.join(extra)}; expected either images or "
                f"k-space and what describes it{hint}"
            )
        return data.image_series(scan.images, scan.image_shape)
    if scan.kspace is None:
        raise InputError("kspace is missing; a scan needs kspace or images")
    if scan.kz_encoded:
        data.check_same_shape(scan.image_shape, "kspace", scan.kspace)
        return {"_measured_lines": partitions.lines_of(scan._fields()), "image_shape": None}
    if scan.trajectory is None:
        return data.cartesian(scan.kspace, scan.mask, scan.image_shape)
    return data.non_cartesian(scan.kspace, scan.mask, scan.trajectory, scan.image_shape)


def checked_optional_fields(scan: Any) -> dict[str, Any]:
    checks: dict[str, Callable[[str, Any], object]] = {
        **SEQUENCE_KEYS,
        **dict.fromkeys(RANGE_KEYS, valid.time_range),
        **dict.fromkeys(NOMINAL, lambda key, map_: calibration.known_map(key, map_, scan.shape)),
        "coil_maps": lambda _, maps: calibration.coil_maps(maps, scan.coils, scan.shape),
        "noise_samples": lambda _, samples: calibration.noise_samples(samples, scan.coils),
        "sample_times_ms": lambda _, times: data.sample_times(
            times, scan.frames, scan._data.shape[-1]
        ),
        "skip_frames": lambda _, frames: data.skipped_frames(frames, scan.frames),
        "noise_std": valid.noise_level,
        "affine": valid.voxel_to_world,
        **dict.fromkeys(
            ("gradient_echo", "encoded_in_3d"),
            lambda key, value: bool(valid.binary(key, value).all()),
        ),
        "truth": lambda _, maps: calibration.truth(maps, scan.shape),
    }
    return {key: checks[key](key, value) for key, value in scan._present(checks).items()}


def check_against_model(scan: Any) -> None:
    if scan.events is not None and (count := readout_count(scan.events)) != scan.frames:
        raise InputError(f"events has {count} readouts, but the scan has {scan.frames} frames")
    fitted = [parameter.name for parameter in scan.signal_model.parameters]
    for key in scan._present(RANGE_KEYS):
        if RANGE_KEYS[key] not in fitted:
            raise InputError(f"{key} is given, but the model fits only {', '.join(fitted)}")
    model = scan.model if isinstance(scan.model, str) else type(scan.model).__name__
    for name, values in scan._present(NOMINAL).items():
        nominal = NOMINAL[name]
        in_readout = name == "b0_hz" and scan.sample_times_ms is not None
        if name not in scan.known_maps and not in_readout and np.any(values != nominal):
            can_act = name == "b0_hz" and scan.images is None
            remedy = ", or give sample_times_ms for it to act in the readout" * can_act
            raise InputError(
                f"{name} is given and is not {nominal:g}, but the {model} model takes no "
                f"{name}; leave it out{remedy}"
            )
