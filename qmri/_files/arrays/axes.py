"""Names for the axes of a stored array, and the way from their order to ours."""

import math
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._slices import Slices

# By name, the place of each axis that is longer than 1.
Layout = dict[str, int]

UNUSED = "1"
_OTHER_WORDS = {
    "slices": ("slice", "z"),
    "kz": ("partitions", "partition"),
    "frames": ("frame", "time", "t", "echoes", "echo", "contrasts"),
    "coils": ("coil", "channels", "channel"),
    "ky": (),
    "kx": (),
    "y": (),
    "x": (),
    "samples": ("sample",),
    "readouts": ("spokes", "shots", "interleaves", "arms"),
    "k": (),
    UNUSED: ("_", "-"),
}
_WORDS = {word: name for name, others in _OTHER_WORDS.items() for word in (name, *others)}
_SAME_PLACE = {"kz": "slices", "ky": "y", "kx": "x"}
# Our axes after the slices. Several names in one place are merged, the last running fastest.
CARTESIAN = ("frames", "coils", "y", "x")
NON_CARTESIAN = ("frames", "coils", "readouts samples")
IMAGES = ("frames", "y", "x")


def parse_axes(text: str, path: object) -> tuple[str, ...]:
    words = re.findall(r"[^\s,()\[\]]+", text.lower())
    for word in words:
        if word not in _WORDS:
            close = get_close_matches(word, _WORDS, n=1)
            remedy = f"is {close[0]} meant?" if close else f"expected {', '.join(_OTHER_WORDS)}"
            raise InputError(f"{path}: {word!r} is no name of an axis; {remedy}")
    names = tuple(_WORDS[word] for word in words)
    places = [place_of(name) for name in names if name != UNUSED]
    if not places or len(set(places)) < len(places):
        raise InputError(f"{path}: the axes {text!r} must name each axis once")
    return names


def place_of(name: str) -> str:
    """The name of an axis in a `Layout`, which is the same in k-space and in the image."""
    return _SAME_PLACE.get(name, name)


def layout_of(stored: LazyArray, names: Sequence[str]) -> Layout:
    """The place of each named axis. `names` lists all axes, or all that are longer than 1."""
    long = [axis for axis, side in enumerate(stored.shape) if side != 1]
    enough = len(names) > max(long, default=-1)
    if enough and (stored.drops_ones or len(names) <= len(stored.shape)):
        named = [names[axis] for axis in long]
    else:
        named = list(names)
    if len(named) != len(long) or UNUSED in named:
        raise InputError(
            f"{stored.label} has shape {stored.shape}, which does not fit the axes "
            f"{','.join(names)}: give one name for each axis"
        )
    return {place_of(name): axis for name, axis in zip(named, long, strict=True)}


def sizes_of(stored: LazyArray, layout: Mapping[str, int]) -> dict[str, int]:
    return {name: stored.shape[axis] for name, axis in layout.items()}


def arrange(stored: LazyArray, layout: Layout, ours: Sequence[str]) -> NDArray | Slices:
    """The array in the axis order `ours`, after an axis of slices if it has several."""
    order = " ".join(ours).split()
    if not stored.numeric:
        stored.load()
        raise InputError(f"{stored.label} must hold numbers")
    sizes = sizes_of(stored, layout)
    if extra := [name for name in layout if name not in ("slices", *order)]:
        raise InputError(
            f"{stored.label} has an axis of {sizes[extra[0]]} {extra[0]}; expected only "
            f"{', '.join(('slices', *order))}"
        )
    found = sorted(layout.keys() - {"slices"}, key=layout.__getitem__)
    moves = [found.index(name) for name in order if name in found]
    shape = tuple(math.prod(sizes.get(name, 1) for name in place.split()) for place in ours)

    def in_our_order(part: NDArray) -> NDArray:
        return part.reshape([sizes[name] for name in found]).transpose(moves).reshape(shape)

    if "slices" not in layout:
        return in_our_order(stored.load())
    parts = stored.along(layout["slices"])
    slices = Slices(parts.shape, parts.dtype, parts.__getitem__)
    return slices.changed(in_our_order, shape)
