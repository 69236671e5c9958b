"""Checks of a scan's data and sampling, which return its fields in their one internal form."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError, NoSignalError
from qmri._keys import checked_shape
from qmri._scan.trajectory import check_extent, checked_points


def image_series(images: ArrayLike, image_shape: ArrayLike | None) -> dict[str, Any]:
    series = valid.numbers("images", images, kinds="iufc")
    if series.ndim != 3:
        raise InputError(f"images has shape {series.shape}; expected ([slices,] frames, ny, nx)")
    if not series.any():
        raise NoSignalError("images is all zero")
    check_same_shape(image_shape, "images", series)
    if np.iscomplexobj(series) and not series.imag.any():
        series = series.real
    return {"images": valid.floating(series), "image_shape": None}


def cartesian(
    kspace: ArrayLike, mask: ArrayLike | None, image_shape: ArrayLike | None
) -> dict[str, Any]:
    values = valid.complex_numbers("kspace", kspace)
    if values.ndim not in (3, 4):
        raise InputError(
            f"kspace has shape {values.shape}; expected (frames, ny, nx) or "
            "([slices,] frames, coils, ny, nx), unless a trajectory is given"
        )
    check_same_shape(image_shape, "kspace", values)
    values = values.reshape(len(values), -1, *values.shape[-2:])
    if mask is None:
        if not values.any():
            raise NoSignalError("kspace is all zero")
        mask = np.array([frame.any(axis=0) for frame in values])
    return {"kspace": values, "mask": _mask(mask, values), "image_shape": None}


def non_cartesian(
    kspace: ArrayLike, mask: ArrayLike | None, trajectory: ArrayLike, image_shape: ArrayLike | None
) -> dict[str, Any]:
    values = valid.complex_numbers("kspace", kspace)
    if values.ndim not in (2, 3):
        raise InputError(
            f"kspace has shape {values.shape}; with a trajectory, expected "
            "([slices,] frames, coils, samples)"
        )
    frames, samples = len(values), values.shape[-1]
    values = values.reshape(frames, -1, samples)
    shape = checked_shape(image_shape)
    if len(shape) == 3 and np.shape(trajectory)[-1:] == (2,):
        raise InputError(f"image_shape is {shape}, but trajectory has no kz column: give (ny, nx)")
    points = checked_points(trajectory, frames, samples, len(shape))
    sampled = _mask(np.ones(samples, bool) if mask is None else mask, values)
    check_extent(points[sampled], shape)
    return {"kspace": values, "mask": sampled, "trajectory": points, "image_shape": shape}


def sample_times(value: ArrayLike, frames: int, samples: int) -> NDArray:
    """`(samples,)` or `(frames, samples)`. In Cartesian k-space, the samples are a row's."""
    times = valid.numbers("sample_times_ms", value).astype(float)
    shape = frames, samples
    if times.shape != shape and np.squeeze(times).shape != shape[1:]:
        raise InputError(
            f"sample_times_ms has shape {times.shape}; expected (frames, samples) = {shape}, or "
            f"{shape[1:]} for all frames"
        )
    return times if times.shape == shape else times.ravel()


def skipped_frames(value: ArrayLike, frames: int) -> NDArray | None:
    if not np.size(value):
        return None
    skipped = np.unique(valid.numbers("skip_frames", value))
    if np.any(skipped % 1) or skipped[0] < 0 or skipped[-1] >= frames:
        found = ", ".join(f"{each:g}" for each in skipped[:8])
        raise InputError(f"skip_frames is {found}; expected whole numbers from 0 to {frames - 1}")
    if frames - len(skipped) < 2:
        raise InputError(f"skip_frames leaves {frames - len(skipped)} frames; a fit needs several")
    return skipped.astype(int)


def check_same_shape(image_shape: ArrayLike | None, name: str, values: NDArray) -> None:
    if image_shape is not None and (shape := checked_shape(image_shape)) != values.shape[-2:]:
        raise InputError(
            f"image_shape is {shape}, but {name} has shape {values.shape}; without a trajectory, "
            "its last two axes are the image's"
        )


def mask_like(value: ArrayLike, kspace: NDArray) -> NDArray:
    """The mask in the shape of one coil's `kspace`."""
    mask, shape = valid.binary("mask", value), kspace[:, 0].shape
    axes = "ny, nx" if kspace.ndim == 4 else "samples"
    # A mask of one column selects whole lines, as BART's patterns do.
    if kspace.ndim == 4 and mask.shape[-2:] == (shape[1], 1):
        mask = np.repeat(mask, shape[2], axis=-1)
    if mask.shape in (kspace.shape, (1, *kspace.shape)):
        by_coil = mask.reshape(kspace.shape)
        mask = by_coil[:, 0]
        if not np.array_equal(by_coil.any(axis=1), by_coil.all(axis=1)):
            raise InputError("mask differs between coils; expected the same samples from each")
    elif mask.shape in (kspace[:, :1].shape, (1, *kspace[:, :1].shape)):
        mask = mask.reshape(shape)
    elif mask.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise InputError(
            f"mask has shape {mask.shape}; expected (frames, {axes}) = {shape} as in kspace, "
            f"or {shape[1:]} for all frames"
        )
    return mask if mask.shape == shape else np.broadcast_to(mask, shape).copy()


def _mask(value: ArrayLike, kspace: NDArray) -> NDArray:
    mask = mask_like(value, kspace)
    if not mask.any():
        raise NoSignalError("mask is all zero: nothing is sampled")
    if not any(frame[:, sampled].any() for frame, sampled in zip(kspace, mask, strict=True)):
        raise NoSignalError("kspace is all zero where it is sampled")
    return np.ascontiguousarray(mask)
