"""Whether an image that is given beside the data would fit them better flipped or transposed."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

# The object is what rises this share of the way from the background to the bright voxels. It is
# low, so that the parts which lie far from the coils count.
_OBJECT_LEVEL = 0.07
# A turned image fits clearly better if the given one's misfit exceeds its own by this factor, plus
# this margin.
_FACTOR, _MARGIN = 3.0, 0.02


def doubts_about_outline(title: str, inside: NDArray, magnitude: NDArray) -> Iterator[str]:
    """A warning if the voxels `inside` miss the object. Both are `(slices, ny, nx)`."""
    if inside.all() or not inside.any():
        return
    from scipy.ndimage import binary_fill_holes

    dark, bright = np.percentile(magnitude, (5, 99))
    lit = magnitude > dark + _OBJECT_LEVEL * (bright - dark)
    body = np.array([binary_fill_holes(plane) for plane in lit])
    # Neither a part of the object nor a generous outline of it is a misfit.
    if most := min(np.count_nonzero(inside), np.count_nonzero(body)):
        yield from _doubts(title, inside, lambda turned: 1 - np.count_nonzero(turned & body) / most)


def doubts_about_coil_maps(maps: NDArray, images: NDArray) -> Iterator[str]:
    """A warning if `maps` do not explain the coils' images. Both are `(slices, coils, ny, nx)`."""
    if energy := np.vdot(images, images).real:
        norms = np.linalg.norm(maps, axis=1, keepdims=True)
        yield from _doubts(
            "The set of coil maps",
            maps.conj() / np.where(norms > 0, norms, 1),
            lambda turned: 1 - np.sum(np.abs(np.sum(turned * images, axis=1)) ** 2) / energy,
        )


def _doubts(title: str, values: NDArray, misfit: Callable[[NDArray], float]) -> Iterator[str]:
    """A warning if some flip or transpose of `values` has a clearly lower `misfit`."""
    if (given := misfit(values)) <= _MARGIN:
        return
    misfits = {name: misfit(turned) for name, turned in _turns(values)}
    best = min(misfits, key=misfits.__getitem__)
    if given > _FACTOR * misfits[best] + _MARGIN:
        yield (
            f"{title} fits the image clearly better when {best}, and is used as given. Check its "
            "orientation."
        )


def _turns(values: NDArray) -> Iterator[tuple[str, NDArray]]:
    """Each way to transpose and flip the image that keeps its shape, the simplest first."""
    axes = {"x": -1, "y": -2} | ({"z": 0} if len(values) > 1 else {})
    square = values.shape[-1] == values.shape[-2]
    for swap, *flips in sorted(product(range(1 + square), *[(0, 1)] * len(axes)), key=sum)[1:]:
        flipped = [name for name, flip in zip(axes, flips, strict=True) if flip]
        steps = ["transposed"] * swap + [f"flipped along {' and '.join(flipped)}"] * bool(flipped)
        turned = values.swapaxes(-1, -2) if swap else values
        yield " and ".join(steps), np.flip(turned, tuple(axes[name] for name in flipped))
