"""What users draw on the maps, from a file: a body mask, or the labels of regions."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files.placement import KINDS, Companion
from qmri._files.reader import Content
from qmri._regions import checked_labels


def read_drawn(key: str, path: Path, shape: tuple[int, ...], affine: NDArray | None) -> Content:
    """The "body" or the "regions" at `FILE[:VARIABLE][:AXES]`, for maps of `shape` and `affine`.

    `shape` is `(ny, nx)` or `(slices, ny, nx)`; an image of one slice holds for all.
    """
    image, shape, name = Companion.read(key, path), tuple(shape), f"{KINDS[key].title} {path}"
    content = image.on_grid((1, *shape)[-3:], affine)
    values = valid.numbers(name, content.keys[key], kinds="biuf")
    sides, allowed = _long_sides(values.shape), (shape, shape[-2:])
    fitting = [each for each in allowed if _long_sides(each) == sides]
    if not fitting:
        reordered = any(sorted(_long_sides(each)) == sorted(sides) for each in allowed)
        example = "x,y,slices" if values.ndim > 2 else "x,y"
        remedy = f": name its axes, as in {image.address.path.name}:{example}" if reordered else ""
        raise InputError(f"{name} has shape {values.shape}, but the image has {shape}{remedy}")
    values = values.reshape(fitting[0])
    if key == "regions":
        content.keys[key] = checked_labels(values, shape, name)
    elif values.any():
        content.keys[key] = np.broadcast_to(values != 0, shape).copy()
    else:
        raise InputError(f"{name} is all zero in the scan's voxels")
    return content


def _long_sides(shape: tuple[int, ...]) -> list[int]:
    return [side for side in shape if side != 1]
