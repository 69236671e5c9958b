"""K-space that is encoded along z: a stack of slices if it can be split, else one 3-D scan."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri import _validation as valid
from qmri._errors import InputError
from qmri._keys import checked_shape
from qmri._scan import data, stack
from qmri._scan.lines import Lines
from qmri._scan.trajectory import checked_points, depth_of_stack
from qmri._scan.volume import by_slice, data_key, has_slice_axis, shape_of
from qmri._slices import Slices


def resolve_kz(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields with any kz encoding resolved, into a volume of slices or one 3-D scan.

    Only a Cartesian 3-D scan stays `kz_encoded`.
    """
    fields = {**fields, "kz_encoded": bool(np.any(fields["kz_encoded"]))}
    if shape_of(fields["trajectory"])[-1:] == (3,) and fields["kspace"] is not None:
        fields |= _from_kz_column(fields)
    elif fields["kz_encoded"]:
        fields |= _from_partitions(fields) | {"encoded_in_3d": True}
    else:
        return fields
    return fields | {"coil_maps": _coil_maps_for(fields)}


def lines_of(fields: Mapping[str, Any]) -> Lines:
    """The measured lines of a Cartesian 3-D scan."""
    return Lines.of(partial(_partition, fields), len(fields["kspace"]))


def _from_kz_column(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that change for a trajectory (kz, ky, kx). A complete stack becomes slices."""
    if has_slice_axis(fields):
        raise InputError("trajectory has a kz column, so kspace must be (frames, coils, samples)")
    points = valid.numbers("trajectory", fields["trajectory"])
    *depth, ny, nx = checked_shape(fields["image_shape"])
    known: dict[str, Any] = {"image_shape": (ny, nx), "kz_encoded": False}
    if not points[..., 0].any() and depth in ([], [1]):
        return known | {"trajectory": points[..., 1:]}
    known["encoded_in_3d"] = True
    parts = stack.by_partition(fields["kspace"], fields["mask"], points, fields["sample_times_ms"])
    complete = parts is not None and depth in ([], [len(parts["kspace"])])
    if parts and complete and (slices := stack.to_slices(parts["kspace"])) is not None:
        return known | parts | {"kspace": slices}
    warnings = tuple(fields["file_warnings"])
    if not depth:
        depth = [depth_of_stack(points[..., 0])]
        warnings += (
            f"The image is taken to be {depth[0]} voxels deep, as far as kz reaches; "
            "--image-shape sets all three sides.",
        )
    return known | {"image_shape": (*depth, ny, nx), "file_warnings": warnings}


def _from_partitions(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields for a leading axis of kz. Partitions that are sampled alike become slices."""
    if data_key(fields) == "images" or not has_slice_axis(fields):
        raise InputError(
            "kz_encoded is set, so kspace must be (kz, frames, coils, ny, nx) or, with a "
            f"trajectory, (kz, frames, coils, samples); its shape is {shape_of(fields['kspace'])}"
        )
    sampling = {key: fields[key] for key in ("kspace", "mask", "trajectory")}
    sliced = {key: fields[key] for key in by_slice(sampling)}
    sliced = {key: v if isinstance(v, Slices) else np.asarray(v) for key, v in sliced.items()}
    fields, count = fields | sliced, len(sliced["kspace"])
    _limits.check_counts("the scan", {"slices": count})
    if fields["image_shape"] is not None:
        *depth, ny, nx = checked_shape(fields["image_shape"])
        if depth not in ([], [count]):
            raise InputError(f"image_shape is {(*depth, ny, nx)}, but kz has {count} partitions")
        fields["image_shape"] = ny, nx
    shared = {key: stack.common_value(value) for key, value in sliced.items() if key != "kspace"}
    alike = all(value is not None for value in shared.values())
    if alike and (slices := stack.to_slices(sliced["kspace"])) is not None:
        return fields | shared | {"kspace": slices, "kz_encoded": False}
    return fields if fields["trajectory"] is None else fields | _on_one_trajectory(fields)


def _partition(fields: Mapping[str, Any], index: int) -> tuple[NDArray, NDArray]:
    """One partition's k-space and mask. Zeros are unsampled, unless it has a mask of its own."""
    values = valid.complex_numbers(f"kspace, kz partition {index},", fields["kspace"][index])
    if (mask := fields["mask"]) is None:
        return values, np.asarray(values.any(axis=1))
    if "mask" in by_slice({key: fields[key] for key in ("kspace", "mask", "trajectory")}):
        return values, data.mask_like(mask[index % len(mask)], values)
    return values, data.mask_like(mask, values) & values.any(axis=1)


def _on_one_trajectory(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The partitions as one 3-D scan on a trajectory (kz, ky, kx).

    A frame has the measured samples of all partitions end to end, padded to the longest frame.
    """
    (count, frames, coils, samples), points = fields["kspace"].shape, fields["trajectory"]
    shape, times = (count, *checked_shape(fields["image_shape"])), fields["sample_times_ms"]
    if times is not None:
        times = np.broadcast_to(data.sample_times(times, frames, samples), (frames, samples))
    filled, parts = np.zeros(frames, int), []
    for index in range(count):
        values, mask = _partition(fields, index)
        own = points[index % len(points)] if len(shape_of(points)) == 4 else points
        in_plane = checked_points(own, frames, samples, 2)[mask]
        taken = {
            "kspace": values.swapaxes(1, 2)[mask],
            "trajectory": np.insert(in_plane, 0, index - count // 2, axis=1),
            "mask": mask[mask],
        } | ({} if times is None else {"sample_times_ms": times[mask]})
        columns = (filled[:, None] + np.cumsum(mask, axis=1) - 1)[mask]
        parts.append(((np.nonzero(mask)[0], columns), taken))
        filled += mask.sum(axis=1)
    size = frames, max(filled.max(), 1)
    _limits.check_array("the measured k-space", (*size, coils), values.dtype)
    whole = {key: np.zeros((*size, *v.shape[1:]), v.dtype) for key, v in taken.items()}
    for places, taken in parts:
        for key, part in taken.items():
            whole[key][places] = part
    kspace = whole["kspace"].swapaxes(1, 2)
    return whole | {"kspace": kspace, "image_shape": shape, "kz_encoded": False}


def _coil_maps_for(fields: Mapping[str, Any]) -> Any:
    """The coil maps, with z first for slices and the coils first for a 3-D scan."""
    maps, kspace = fields["coil_maps"], shape_of(fields["kspace"])
    if len(shape_of(maps)) != 4:
        return maps
    if has_slice_axis(fields):
        depth, coils = kspace[0], kspace[2]
    else:
        depth, coils = (1, *fields["image_shape"])[-3], kspace[1] if len(kspace) == 3 else 1
    in_slices = has_slice_axis(fields) and not fields["kz_encoded"]
    other = (coils, depth) if in_slices else (depth, coils)
    # The sizes show the order. If they are equal, only a reader's `Slices` surely have z first.
    z_first = isinstance(maps, Slices) and not in_slices
    swapped = shape_of(maps)[:2] == other and (coils != depth or z_first)
    return np.asarray(maps).swapaxes(0, 1) if swapped else maps
