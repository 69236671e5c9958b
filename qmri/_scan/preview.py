"""A quick image of a scan, to check the orientation of the maps and masks that come with it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._limits import free_memory
from qmri._orientation import doubts_about_coil_maps, doubts_about_outline

_MOST_SLICES, _MOST_FRAMES = 4, 48


def doubts_about_orientation(scan: Any, outlines: Mapping[str, Any], maps: Any) -> Iterator[str]:
    """Warnings that coil `maps`, or the `outlines` by title, look flipped or transposed.

    An outline is any image that is zero outside the object. A volume shows a few of its slices.
    """
    if not outlines and maps is None:
        return
    if len(scan.shape) == 3:
        if math.prod(scan.shape) * 16 * (scan.coils + 4) > free_memory():
            return  # The fit needs far more, and will say so.
        picks = _in_pairs(scan.shape[0])
        maps = None if maps is None else maps.swapaxes(0, 1)
        images = _coil_images(scan, picks).swapaxes(0, 1)
    else:
        picks, empty = _in_pairs(scan.slices), np.zeros((scan.coils, *scan.shape))
        images = np.array([_coil_images(one) if (one := scan.slice(z)) else empty for z in picks])
    magnitude = np.linalg.norm(images, axis=1)
    for title, outline in outlines.items():
        yield from doubts_about_outline(title, _picked(outline, picks, 2) != 0, magnitude)
    if maps is not None:
        yield from doubts_about_coil_maps(_picked(maps, picks, 3), images)


def _in_pairs(slices: int) -> list[int]:
    """A few slices in pairs about the middle, so that they show a flip along z too."""
    steps = np.linspace(0, slices - 1, _MOST_SLICES + 2)[1 : _MOST_SLICES // 2 + 1].astype(int)
    return sorted({*steps.tolist(), *(slices - 1 - steps).tolist()})


def _picked(values: Any, picks: Sequence[int], axes: int) -> NDArray:
    """The `picks` among the slices of `values`. One slice, of so many `axes`, stands for all."""
    by_slice = np.ndim(values) > axes
    return np.array([values[z % len(values)] if by_slice else values for z in picks])


def _coil_images(scan: Any, planes: Sequence[int] | None = None) -> NDArray:
    """Images `(coils, *shape)`, from the mean of the samples in each cell of k-space.

    Of a 3-D scan, only these `planes` along z are kept.
    """
    frames = np.random.default_rng(0).permutation(scan.frames)[:_MOST_FRAMES]
    if scan.images is not None:
        return np.mean([np.abs(scan.images[t]) for t in frames], axis=0, dtype=float)[None]
    size = math.prod(scan.shape)
    sums, visits = np.zeros((scan.coils, size), complex), np.zeros(size)
    for t in frames:
        cells, values = _in_cells(scan, t)
        # Frames of opposite sign, as after an inversion, must not cancel.
        values = values * np.exp(-1j * np.angle(np.vdot(sums[:, cells], values)))
        for coil_sums, coil_values in zip(sums, values.astype(complex), strict=True):
            np.add.at(coil_sums, cells, coil_values)
        np.add.at(visits, cells, 1)
    sums /= np.maximum(visits, 1)
    sums /= max(np.abs(each).max() for each in sums) or 1
    spectra, kept = sums.reshape(-1, *scan.shape), np.s_[:] if planes is None else planes
    return np.array([np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(k)))[kept] for k in spectra])


def _in_cells(scan: Any, frame: int) -> tuple[NDArray, NDArray]:
    """The flat index of each of a frame's samples in k-space, and the samples of each coil."""
    if scan._lines is not None:
        sampled, values = scan._lines.frame(frame)
    else:
        sampled = scan.mask[frame]
        values = scan.kspace[frame][:, sampled]
    if scan.trajectory is None:
        return np.flatnonzero(sampled), values
    nearest = np.rint(scan.trajectory[frame, sampled]).astype(int) + np.array(scan.shape) // 2
    return np.ravel_multi_index(tuple(nearest.T), scan.shape, mode="wrap"), values
