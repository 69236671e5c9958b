"""A quick image of a scan, to which the images that come beside it are held."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._orientation import doubts_about_coil_maps, doubts_about_outline

_MOST_SLICES, _MOST_FRAMES = 4, 48


def doubts_about_orientation(scan: Any, outlines: Mapping[str, Any], maps: Any) -> Iterator[str]:
    """Warnings that coil `maps`, or the `outlines` by title, look flipped or transposed.

    An outline is any image that is zero outside the object. A volume shows a few of its slices.
    """
    if not outlines and maps is None:
        return
    # The slices lie in pairs about the middle, so that they show a flip along z too.
    steps = np.linspace(0, scan.slices - 1, _MOST_SLICES + 2)[1 : _MOST_SLICES // 2 + 1].astype(int)
    picks = sorted({*steps.tolist(), *(scan.slices - 1 - steps).tolist()})
    empty = np.zeros((scan.coils, *scan.shape))
    images = np.array([_coil_images(one) if (one := scan.slice(z)) else empty for z in picks])
    magnitude = np.linalg.norm(images, axis=1)
    for title, outline in outlines.items():
        yield from doubts_about_outline(title, _picked(outline, picks, 2) != 0, magnitude)
    if maps is not None:
        yield from doubts_about_coil_maps(_picked(maps, picks, 3), images)


def _picked(values: Any, picks: Sequence[int], axes: int) -> NDArray:
    by_slice = np.ndim(values) > axes
    return np.array([values[z % len(values)] if by_slice else values for z in picks])


def _coil_images(scan: Any) -> NDArray:
    """`(coils, ny, nx)` of one slice, from the mean of the samples in each cell of k-space."""
    frames = np.random.default_rng(0).permutation(scan.frames)[:_MOST_FRAMES]
    if scan.images is not None:
        return np.mean([np.abs(scan.images[t]) for t in frames], axis=0, dtype=float)[None]
    size = scan.shape[0] * scan.shape[1]
    sums, visits = np.zeros((scan.coils, size), complex), np.zeros(size)
    for t in frames:
        sampled = scan.mask[t]
        if scan.trajectory is None:
            rows, columns = np.nonzero(sampled)
        else:
            nearest = np.rint(scan.trajectory[t, sampled]).astype(int) + np.array(scan.shape) // 2
            rows, columns = (nearest % scan.shape).T
        cells, values = rows * scan.shape[1] + columns, scan.kspace[t][:, sampled]
        # Frames of opposite sign, as after an inversion, must not cancel.
        values = values * np.exp(-1j * np.angle(np.vdot(sums[:, cells], values)))
        for coil_sums, coil_values in zip(sums, values.astype(complex), strict=True):
            np.add.at(coil_sums, cells, coil_values)
        visits += np.bincount(cells, minlength=size)
    plane, means = (-2, -1), (sums / np.maximum(visits, 1)).reshape(-1, *scan.shape)
    means /= np.abs(means).max() or 1
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(means, plane)), plane)
