"""DICOM images as a grid of slices and frames, and the grid's place in the scanner."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.dicom.header import Image
from qmri._files.image_series.assemble import numbered
from qmri._files.reader import LPS_TO_RAS

# Headers hold positions and cosines as rounded text.
_SAME_PLACE_MM = 0.01
_SAME_COSINE = 1e-4
_UNEVEN_SHARE = 0.02


def same_plane(one: Image, other: Image) -> bool:
    """Whether they have the same matrix, pixel size and orientation."""
    ours, theirs = (image.orientation + image.spacing for image in (one, other))
    sizes = [[image.pixels.options.get(k) for k in ("rows", "columns")] for image in (one, other)]
    return (
        sizes[0] == sizes[1]
        and len(ours) == len(theirs)
        and all(abs(a - b) <= _SAME_COSINE for a, b in zip(ours, theirs, strict=True))
    )


def by_slice(path: Path, images: list[Image]) -> list[list[Image]]:
    """The images grouped into slices, rising along the normal. Each group keeps their order."""
    heights = np.array([image.position for image in images]) @ _axes(images[0])[2]
    ordered = np.sort(heights)
    starts = ordered[1:][np.diff(ordered) > _SAME_PLACE_MM]
    slices: list[list[Image]] = [[] for _ in range(len(starts) + 1)]
    for image, index in zip(images, np.searchsorted(starts, heights, "right"), strict=True):
        slices[index].append(image)
        first = slices[index][0]
        if (apart := np.abs(np.subtract(image.position, first.position)).max()) > _SAME_PLACE_MM:
            raise InputError(
                f"{path}: {first.pixels.path.name} of series {first.series} and "
                f"{image.pixels.path.name} of series {image.series} lie {apart:.3g} mm apart "
                "within a slice; keep to the images of one scan"
            )
    return slices


def frames_of(path: Path, slices: list[list[Image]]) -> list[list[Image]]:
    """The images of one complex part, with the same frames in the same order in every slice."""
    rows = [dict(zip(numbered([i.times for i in row]), row, strict=True)) for row in slices]
    frames = {label: image for row in rows[::-1] for label, image in row.items()}
    for index, row in enumerate(rows):
        if absent := next((image for label, image in frames.items() if label not in row), None):
            other = next(each for each in rows if absent in each.values())
            extra = next((image for label, image in row.items() if label not in other), None)
            if extra and len(row) == len(other):
                raise InputError(
                    f"{path}: slice {index + 1} of {len(rows)} has {extra.times} in "
                    f"{extra.pixels.path.name}, where another has {absent.times} in "
                    f"{absent.pixels.path.name}; give slices with different times a folder each"
                )
            raise InputError(
                f"{path}: slice {index + 1} of {len(rows)} lacks a {absent.part} image that series "
                f"{absent.series} has elsewhere ({absent.times}); copy the missing files, or pick "
                "series with the same slices by --variable"
            )
    return [[row[label] for label in rows[0]] for row in rows]


def geometry(path: Path, slices: list[Image]) -> NDArray:
    """The affine from the voxel index (x, y, slice) to RAS, given an image of each slice."""
    first, positions = slices[0], np.array([image.position for image in slices])
    along_row, along_column, normal = _axes(first)
    step = normal * abs(first.thickness or 1.0)
    if len(slices) > 1:
        step = (positions[-1] - positions[0]) / (len(slices) - 1)
        even = positions[0] + np.outer(range(len(slices)), step)
        if np.abs(positions - even).max() > _UNEVEN_SHARE * np.linalg.norm(step) + _SAME_PLACE_MM:
            gaps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
            raise InputError(
                f"{path}: the slices are unevenly spaced, {gaps.min():.3g} to {gaps.max():.3g} mm "
                f"with the widest gap after slice {gaps.argmax() + 1}; copy any missing files, "
                "or give each stack of slices its own folder"
            )
    dy, dx = first.spacing
    affine = np.eye(4)
    affine[:3] = np.column_stack([along_row * dx, along_column * dy, step, positions[0]])
    return LPS_TO_RAS @ affine


def _axes(image: Image) -> NDArray:
    """The directions of a row, of a column and of the normal."""
    along_row, along_column = np.reshape(image.orientation, (2, 3))
    axes = np.array([along_row, along_column, np.cross(along_row, along_column)])
    if not np.allclose(axes @ axes.T, np.eye(3), atol=0.01) or min(image.spacing) <= 0:
        raise InputError(
            f"{image.pixels.path} has an impossible ImageOrientationPatient or PixelSpacing; "
            "export it anew"
        )
    return axes
