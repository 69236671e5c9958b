"""The planes on which a page shows maps: a slice as it is, and a volume in three directions."""

import math
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from qmri._map_data import MapData

# The most voxels that a page's slider reaches. Each takes about 9 bytes of the page.
MOST_VOXELS = 2**22
AXIS_NAMES = ("slice", "row", "column")
# By the axis of RAS space that a plane cuts: its name, the axes that run down and across it, and
# the sides at its top, left, bottom and right. All run against RAS, as radiologists show them.
ANATOMICAL = (("Sagittal", 2, 1, "SAIP"), ("Coronal", 2, 0, "SRIL"), ("Axial", 1, 0, "ARPL"))


@dataclass(frozen=True)
class Plane:
    """Pictures across one axis of maps `(slices, rows, columns)`, at `indices` along it.

    `axes` are that axis, and those that run down and across a picture. The last two may be
    `flipped`. The `width` is a share of the widest plane's, and `start` is the index shown first.
    """

    axes: tuple[int, int, int]
    flipped: tuple[bool, bool]
    indices: range
    start: int
    aspect: float
    width: float
    name: str = ""
    sides: str = ""

    def cut(self, values: NDArray, index: int) -> NDArray:
        """The picture of `values` at `index`, turned as it is shown."""
        picture = values.reshape(-1, *values.shape[-2:]).transpose(self.axes)[index]
        return picture[tuple(slice(None, None, -1 if flip else 1) for flip in self.flipped)]

    def place(self, index: int) -> str:
        return f"{AXIS_NAMES[self.axes[0]]} {index}"


def planes_of(maps: MapData) -> list[Plane]:
    """One plane for a slice. A volume has its slices, then two planes across them."""
    shape, volume = (1, *maps.rho.shape)[-3:], maps.rho.ndim == 3
    # A step along each of our axes, in RAS millimetres.
    steps = (np.eye(3) if maps.affine is None else maps.affine[:3, :3]).T[::-1]
    extents = np.linalg.norm(steps, axis=1) * shape
    if not volume:
        return [Plane((0, 1, 2), (False, False), range(1), 0, extents[2] / extents[1], 1.0)]
    layouts = [_layout(axis, None if maps.affine is None else steps) for axis in range(3)]
    widest = max(extents[axes[2]] for axes, *_ in layouts)
    planes = []
    for axes, flipped, name, sides in layouts:
        middle = _middle(maps.mask, axes[0])
        indices = _shown_slices(shape, middle) if axes[0] == 0 else range(middle, middle + 1)
        _, height, width = extents[list(axes)]
        planes.append(
            Plane(axes, flipped, indices, middle, width / height, width / widest, name, sides)
        )
    return planes


def _layout(
    axis: int, steps: NDArray | None
) -> tuple[tuple[int, int, int], tuple[bool, bool], str, str]:
    """The `axes`, `flipped`, `name` and `sides` of the plane across `axis`."""
    if steps is None:
        down, across = (other for other in range(3) if other != axis)
        return (axis, down, across), (down == 0, False), "", ""
    cosines = np.abs(steps) / np.linalg.norm(steps, axis=1, keepdims=True)
    nearest = max(permutations(range(3)), key=lambda world: cosines[range(3), world].sum())
    name, *world, sides = ANATOMICAL[nearest[axis]]
    down, across = map(nearest.index, world)
    along_ras = [bool(steps[each, nearest[each]] > 0) for each in (down, across)]
    return (axis, down, across), (along_ras[0], along_ras[1]), name, sides


def _middle(body: NDArray, axis: int) -> int:
    """The index with half of the body on either side, which stray voxels hardly move."""
    counts = np.count_nonzero(body, tuple(other for other in range(3) if other != axis))
    below = np.cumsum(counts)
    return int(np.argmax(below > below[-1] / 2)) if below[-1] else len(counts) // 2


def _shown_slices(shape: tuple[int, ...], middle: int) -> range:
    """All slices, or evenly spaced ones if the page would be too large to open."""
    stride = math.ceil(shape[0] / max(MOST_VOXELS // (shape[1] * shape[2]), 1))
    return range(middle % stride, shape[0], stride)
