"""Which axes of a NIfTI file are x, y, the slices and the frames."""

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.arrays.axes import UNUSED, parse_axes
from qmri._files.nifti.image import NiftiFile

_OUR_ORDER = ("slices", "frames", "y", "x")


class Layout:
    """A file as `frames` volumes of the `shape` `(slices, ny, nx)`."""

    def __init__(self, file: NiftiFile, axes: str | None, *, frames_third: bool):
        self.file = file
        self._places = _usual(file, frames_third) if axes is None else _named(file, axes)
        self.frames_third = axes is None and self._places.get("frames") == 2
        slices, self.frames, ny, nx = (
            file.shape[self._places[name]] if name in self._places else 1 for name in _OUR_ORDER
        )
        self.shape = slices, ny, nx
        affine, self.remark = file.geometry()
        self.affine = affine[:, [*self._affine_columns(), 3]]

    def read(self, index: int) -> NDArray:
        """One slice `(frames, ny, nx)`."""
        picks: list[int | slice] = [slice(None)] * len(self.file.shape)
        if "slices" in self._places:
            picks[self._places["slices"]] = slice(index, index + 1)
        order = [self._places[name] for name in _OUR_ORDER if name in self._places]
        values = np.moveaxis(self.file.read(tuple(picks)), order, range(len(order)))
        return values.reshape(self.frames, *self.shape[1:]).astype(self.file.dtype, copy=False)

    def _affine_columns(self) -> list[int]:
        """The affine describes the file's first three axes, whatever they are named."""
        places = [self._places.get(name, 3) for name in ("x", "y", "slices")]
        spare = (column for column in range(3) if column not in places)
        return [place if place < 3 else next(spare) for place in places]


def _usual(file: NiftiFile, frames_third: bool) -> dict[str, int]:
    later = [axis for axis, side in enumerate(file.shape) if axis > 2 and side > 1]
    if len(file.shape) < 2 or len(later) > 1:
        raise InputError(
            f"{file.path} has the shape {file.shape}; expected (x, y, slices, frames) or "
            "(x, y, frames), with any coils combined"
        )
    places = {"x": 0, "y": 1}
    if len(file.shape) > 2:
        places["frames" if frames_third and not later else "slices"] = 2
    return places | ({"frames": later[0]} if later else {})


def _named(file: NiftiFile, axes: str) -> dict[str, int]:
    names = parse_axes(axes, file.path)
    if not {"x", "y"} <= set(names) <= {*_OUR_ORDER, UNUSED}:
        raise InputError(
            f"{file.path}: --axes is {axes!r}; expected x, y and any of slices and frames, once "
            "each and in the file's order, such as x,y,frames,slices"
        )
    places = list(range(len(file.shape)))
    if len(names) != len(places):
        places = [axis for axis in places if file.shape[axis] > 1]
    places_of = dict(zip(names, places, strict=False))
    places_of.pop(UNUSED, None)
    unnamed = (side for axis, side in enumerate(file.shape) if axis not in places_of.values())
    if len(names) != len(places) or max(unnamed, default=1) > 1:
        raise InputError(
            f"{file.path} has the shape {file.shape}, which does not fit the axes {axes}: give "
            "one name for each axis"
        )
    return places_of
