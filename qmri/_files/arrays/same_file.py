"""The axes of a mask, trajectory or map that is in the data's own file: they follow `--axes`."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qmri._files._io.lazy_array import LazyArray
from qmri._files.arrays.axes import Layout, arrange
from qmri._files.arrays.companions import AXES, our_axes
from qmri._slices import Slices

# If two of the data's axes have the length of an array's axis, the earlier one here is taken.
_LIKELIEST_FIRST = ("k", "y", "x", "samples", "readouts", "frames", "coils", "slices")
_COLUMNS = (2, 3)


def layouts_beside(
    key: str, stored: LazyArray, places: Sequence[str], sizes: Mapping[str, int]
) -> list[Layout]:
    """Each choice among the data's axes that fits this array's shape, the likeliest first.

    `places` are all the data's axes in turn, and `sizes` those that are longer than 1.
    """
    long = [axis for axis, side in enumerate(stored.shape) if side != 1]
    fits: list[Layout] = []
    for pool, needed in _candidate_axes(key, places, sizes):
        for names in combinations(pool, len(long)):
            layout = dict(zip(names, long, strict=True))
            if (
                needed <= layout.keys()
                and all(_fits(name, stored.shape[axis], sizes) for name, axis in layout.items())
                and layout not in fits
            ):
                fits.append(layout)

    def likelihood(layout: Layout) -> tuple[bool, ...]:
        in_place = all(axis < len(places) and places[axis] == name for name, axis in layout.items())
        present = [name in layout for name in _LIKELIEST_FIRST]
        within = _LIKELIEST_FIRST.index("frames")
        return *present[:within], in_place, *present[within:]

    return sorted(fits, key=likelihood, reverse=True) if long and stored.numeric else []


def arrange_beside(
    key: str, stored: LazyArray, layout: Layout, sizes: Mapping[str, int]
) -> NDArray | Slices:
    """The array in our axis order. A mask of whole lines or readouts is spread along them."""
    ours = our_axes(key, layout)
    if key != "mask":
        return arrange(stored, layout, ours)
    apart = " ".join(ours).split()
    values = arrange(stored, layout, apart)
    whole = (*values.shape[-len(apart) : -2], *(sizes.get(name, 1) for name in apart[-2:]))
    shape = whole if len(ours) == len(apart) else (*whole[:-2], whole[-2] * whole[-1])

    def spread(part: NDArray) -> NDArray:
        return np.broadcast_to(part, whole).reshape(shape)

    return values.changed(spread, shape) if isinstance(values, Slices) else spread(values)


def _candidate_axes(
    key: str, places: Sequence[str], sizes: Mapping[str, int]
) -> Iterator[tuple[list[str], set[str]]]:
    """The axes that the array may have, in order, and those that it must."""
    data = [name for name in places if name in sizes]
    if key == "mask":
        for name in ("y", "readouts", "samples"):
            yield data, {name}
    elif key == "trajectory":
        points = [name for name in data if name != "coils"]
        needed = {"k", *{"readouts", "samples"}.intersection(data)}
        yield [*points, "k"], needed
        yield ["k", *points], needed
    elif key == "noise_samples":
        # Noise has a length of its own, in the place of the data's first axis within a frame.
        first = next((name for name in data if name in ("y", "x", "samples")), "")
        pool = ["noise" if name == first else name for name in data]
        yield [name for name in pool if name in ("noise", "coils", "slices")], {"noise"}
    else:
        image = ("y", "x") if "slices" in data else ("slices", "y", "x")
        grid = [each for name in data for each in (image if name == "samples" else (name,))]
        needed = {name for name in AXES[key] if name in grid}
        yield [name for name in grid if name in (*needed, "slices")], needed


def _fits(name: str, side: int, sizes: Mapping[str, int]) -> bool:
    return side in _COLUMNS if name == "k" else side == sizes.get(name, side)
