"""The axes of slices and of frames in a scan's fields: which have them, and cuts along them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._events import KIND, READOUT, event_table
from qmri._scan.trajectory import depth_of_stack
from qmri._slices import Slices

_AXES_OF_A_SLICE = {"trajectory": 3, "coil_maps": 3, "noise_samples": 2, "b1": 2, "b0_hz": 2}


def data_key(fields: Mapping[str, Any]) -> str:
    return "kspace" if fields.get("images") is None else "images"


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape, found without reading a `Slices`. A ragged list has none, and fails later."""
    try:
        return tuple(np.shape(value))
    except ValueError:
        return ()


def has_slice_axis(fields: Mapping[str, Any]) -> bool:
    cartesian = fields.get("images") is None and fields.get("trajectory") is None
    return len(shape_of(fields.get(data_key(fields)))) == (5 if cartesian else 4)


def by_slice(fields: Mapping[str, Any]) -> list[str]:
    """The keys that differ from slice to slice. The others hold for all."""
    if not has_slice_axis(fields):
        return []
    data = shape_of(fields[data_key(fields)])
    keys = [k for k, axes in _AXES_OF_A_SLICE.items() if len(shape_of(fields.get(k))) == axes + 1]
    mask = shape_of(fields.get("mask"))
    if len(mask) == len(data) or (len(mask) == len(data) - 1 and mask[0] == data[0]):
        keys.append("mask")
    for key in keys:
        if (shape := shape_of(fields[key]))[0] not in (1, data[0]):
            raise InputError(f"{key} has shape {shape}, but the scan has {data[0]} slices")
    return [data_key(fields), *keys]


def one_slice(fields: Mapping[str, Any], index: int) -> dict[str, Any]:
    picked = {key: fields[key][index % len(fields[key])] for key in by_slice(fields)}
    truth = {
        name: maps[index] if len(shape_of(maps)) == 3 else maps
        for name, maps in (fields.get("truth") or {}).items()
    }
    return {**fields, **picked, "truth": truth if truth and np.any(truth.get("rho", 1)) else None}


def frame_count(keys: Mapping[str, Any]) -> int:
    return (*shape_of(keys.get(data_key(keys))), 0, 0)[int(has_slice_axis(keys))]


def grid_shape(keys: Mapping[str, Any]) -> tuple[int, ...] | None:
    """The `(slices, ny, nx)` of the maps that these keys will give. None if they do not tell."""
    data, points = shape_of(keys.get(data_key(keys))), keys.get("trajectory")
    sides = np.ravel(data[-2:] if points is None else keys.get("image_shape", ()))
    if len(sides) not in (2, 3) or sides.dtype.kind not in "iuf" or not np.all(sides >= 1):
        return None
    if has_slice_axis(keys):
        slices = data[0]
    elif len(sides) == 2 and shape_of(points)[-1:] == (3,):
        slices = depth_of_stack(valid.numbers("trajectory", keys["trajectory"])[..., 0])
    else:
        slices = 1
    return (slices, *map(int, sides))[-3:]


def first_frames(keys: Mapping[str, Any], count: int, schedules: tuple[str, ...]) -> dict[str, Any]:
    """The keys of a scan, cut to its first `count` frames."""
    name, frames, cut = data_key(keys), frame_count(keys), dict(keys)
    if name in keys and not 0 < count <= frames:
        raise InputError(f"--frames is {count}, but the scan has {frames} frames")
    for key in schedules:
        if max(shape_of(keys.get(key)), default=1) > 1:
            cut[key] = np.squeeze(keys[key])[:count]
    if keys.get("events") is not None:
        table = event_table("events", keys["events"])
        is_readout = table[:, KIND] == READOUT
        readouts_before = np.cumsum(is_readout) - is_readout
        cut["events"] = table[readouts_before < count]
    sliced = by_slice({**keys, "coil_maps": None})
    mask_axes = 1 if "trajectory" in keys else 2
    axes_of_a_frame = {name: 1, "trajectory": 2, "mask": mask_axes, "sample_times_ms": 1}
    for key, axes in axes_of_a_frame.items():
        value, shape = keys.get(key), shape_of(keys.get(key))[int(key in sliced) :]
        if len(shape) <= axes or shape[0] != frames:
            continue
        if isinstance(value, Slices):
            cut[key] = value.changed(lambda part: part[:count], (count, *shape[1:]))
        else:
            cut[key] = np.asarray(value)[np.s_[:, :count] if key in sliced else np.s_[:count]]
    return cut
