"""What comes beside the data in a file of its own: a trajectory, coil maps, and the like."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files.arrays.axes import IMAGES, Layout, arrange, layout_of
from qmri._files.arrays.variables import Address, format_of, open_variables, parse_address, pick
from qmri._files.bart import cfl
from qmri._slices import Slices

# Each array's axes in our order, after any axis of slices. `our_axes` adapts a mask's to the data.
AXES = {
    "trajectory": ("frames", "readouts samples", "k"),
    "coil_maps": ("coils", "y", "x"),
    "b1": ("y", "x"),
    "b0_hz": ("y", "x"),
    "noise_samples": ("coils", "frames readouts y x samples noise"),
    "mask": IMAGES,
    "image": ("y", "x"),
}
_COMPLEX_KEYS = ("coil_maps", "noise_samples")
_NIFTI_VOLUMES = {"coil_maps": "coils", "mask": "frames"}
# The imaginary part that single precision may leave in a real array, relative to its largest value.
_ROUND_OFF = 1e-5


def read_companion(key: str, path: Path, *, on_grid: bool = True) -> NDArray | Slices:
    """The `Scan` field `key` in our axis order, from `FILE[:VARIABLE][:AXES]`.

    Without axes, BART and NIfTI files have the order of their format, and others have ours.
    `on_grid` tells a BART mask of ky and kz from one of samples and spokes.
    """
    address = parse_address(path)
    return _in_our_order(key, pick(address, key), address, on_grid)


def image_of(stored: LazyArray, address: Address) -> NDArray | Slices:
    """The variable at `address` as an image `(ny, nx)` or `(slices, ny, nx)`."""
    return _in_our_order("image", stored, address)


def affine_beside(path: Path) -> NDArray | None:
    """The affine of the file's images: a NIfTI header's, or the variable `affine`."""
    if format_of(path) == "nifti":
        from qmri._files.nifti.image import NiftiFile, Scratch

        file = NiftiFile(path, Scratch())
        return file.geometry()[0] if file.has_orientation else None
    for name, stored in open_variables(path).items():
        if name.lower() == "affine" and stored.shape == (4, 4):
            return valid.voxel_to_world(f"{path}: {name}", stored.load())
    return None


def _in_our_order(
    key: str, stored: LazyArray, address: Address, on_grid: bool = True
) -> NDArray | Slices:
    kind = format_of(address.path)
    if address.axes is not None:
        layout = layout_of(stored, address.axes)
    elif kind == "cfl":
        layout = _bart_layout(key, stored, on_grid)
    elif kind == "nifti" and key not in ("trajectory", "noise_samples"):
        layout = _nifti_layout(key, stored)
    else:
        return as_stored(key, stored)
    values = arrange(stored, layout, our_axes(key, layout))
    if kind == "cfl" and key not in _COMPLEX_KEYS:
        values = real_values(values, stored.label)
    if key == "trajectory" and kind == "cfl":
        return _from_bart_columns(np.asarray(values), stored)
    return values


def our_axes(key: str, layout: Layout) -> tuple[str, ...]:
    if key != "mask":
        return AXES[key]
    within = ("readouts samples",) if {"samples", "readouts"} & layout.keys() else ("y", "x")
    return ("frames", "coils", *within) if "coils" in layout else ("frames", *within)


def as_stored(key: str, stored: LazyArray) -> NDArray | Slices:
    """An array that is in our order already."""
    if key == "mask" and stored.drops_ones and stored.shape[1:] == (1,):
        return np.ravel(stored.load())
    by_slice = stored.numeric and len(stored.shape) > len(AXES[key]) and stored.shape[0] > 1
    # A 3-D scan's coil maps have the coils first. If the sizes cannot tell, the scan decides.
    by_slice &= key != "coil_maps" or len(set(stored.shape[:2])) > 1
    return stored.along(0) if by_slice else stored.load()


def real_values(values: NDArray | Slices, label: str) -> NDArray | Slices:
    """The real part of values that should be real. BART stores all numbers as complex."""
    if values.dtype.kind != "c":
        return values
    if isinstance(values, Slices):
        real = Slices(values.shape, np.finfo(values.dtype).dtype, values.read)
        return real.changed(lambda part: np.asarray(real_values(part, label)), values.shape[1:])
    if values.size and np.abs(values.imag).max() > _ROUND_OFF * np.abs(values.real).max():
        raise InputError(f"{label} holds complex numbers; expected real ones")
    return values.real


def _bart_layout(key: str, stored: LazyArray, on_grid: bool) -> Layout:
    sides = (*stored.shape, *[1] * cfl.DIMENSIONS)
    if key == "coil_maps" and sides[cfl.MAPS] > 1:
        raise InputError(
            f"{stored.label} holds {sides[cfl.MAPS]} sets of coil maps; expected one: make them "
            "with `bart ecalib -m1`, or keep the first with `bart slice 4 0`"
        )
    meanings = cfl.GRID
    if key == "trajectory":
        meanings = {0: "k"} | {d: name for d, name in cfl.SPOKES.items() if d != cfl.COILS}
    elif key == "noise_samples":
        meanings = {0: "x"} | cfl.SPOKES
    elif key == "mask" and sides[0] == 1 and sides[2] > 1 and not on_grid:
        meanings = cfl.SPOKES
    return cfl.bart_layout(stored, meanings, f"name its axes as {stored.path.name}:AXES")


def _nifti_layout(key: str, stored: LazyArray) -> Layout:
    volumes = [_NIFTI_VOLUMES[key]] if key in _NIFTI_VOLUMES else []
    slices = [] if volumes and len(stored.shape) == 3 else ["slices"]
    return layout_of(stored, ["x", "y", *slices, *volumes])


def _from_bart_columns(points: NDArray, stored: LazyArray) -> NDArray:
    """The points as (kz, ky, kx), from BART's (kx, ky, kz). A kz that is all zero is dropped."""
    if points.shape[-1] not in (2, 3):
        raise InputError(
            f"{stored.label} has shape {stored.shape}; a BART trajectory is 3 × samples × spokes"
        )
    return points[..., ::-1] if points[..., 2:].any() else points[..., 1::-1]
