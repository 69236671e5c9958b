"""The values that a page shows for the voxel under the pointer. `readout.js` unpacks them.

Each picture is packed alone, so that the browser unpacks only the one in use. It is made up
of images of 32-bit codes: each quantity and then any deviation, and last any labels. The codes'
bytes are sorted into four planes, lowest first, which deflate much better than whole numbers do.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri._report.markup import Html, element
from qmri._report.planes import Plane

READOUT_NOTE = (
    "Point at a map, or touch it, to read a voxel's values ± their standard deviations. "
    "Slices, rows and columns are the indices of the arrays, from 0."
)
# Significant digits. The last is mostly noise, which does not compress, so large pages drop it.
DIGITS, ROUGH_DIGITS, LARGE_VOXELS = 4, 2, 2**20
# The codes of a voxel with no value. Both have a mantissa of 0.
OUTSIDE, NOT_FINITE = 1, 2


@dataclass(frozen=True)
class Quantity:
    """A line of the readout: an image that has values only `inside`, and any standard deviation."""

    title: str
    unit: str
    values: NDArray
    inside: NDArray
    std: NDArray | None = None
    rough: bool = False


def readout(
    planes: Sequence[Plane], quantities: Sequence[Quantity], labels: NDArray | None
) -> Html:
    """The data of the readout for the pictures on the page, and the elements that show it."""
    shape = (1, *quantities[0].values.shape)[-3:]
    digits = DIGITS - (len(planes[0].indices) * shape[1] * shape[2] > LARGE_VOXELS)

    def packed(plane: Plane, index: int) -> str:
        codes = []
        for each in quantities:
            values, inside = plane.cut(each.values, index), plane.cut(each.inside, index) != 0
            codes.append(_codes(values, inside, ROUGH_DIGITS if each.rough else digits))
            if each.std is not None:
                codes.append(_codes(plane.cut(each.std, index), inside, ROUGH_DIGITS))
        return _deflated(codes if labels is None else [*codes, plane.cut(labels, index)])

    content = {
        "shape": shape,
        "quantities": [
            {"title": each.title, "unit": each.unit, "hasStd": each.std is not None}
            for each in quantities
        ],
        "hasLabels": labels is not None,
        "planes": [
            {
                "axes": plane.axes,
                "flipped": plane.flipped,
                "pictures": [(index, packed(plane, index)) for index in plane.indices],
            }
            for plane in planes
        ],
    }
    # With no "<" in it, a title cannot end the script element.
    data = Html(json.dumps(content).replace("<", "\\u003c"))
    return element(
        "div",
        element("script", data, id="voxels", type="application/json"),
        element("div", id="marker", hidden=""),
        element("div", id="readout", role="status", hidden=""),
    )


def _codes(values: NDArray, inside: NDArray, digits: int) -> NDArray:
    """Each value as mantissa × 10^exponent, in the high and the low 16 bits of an integer."""
    codes = np.where(inside, NOT_FINITE, OUTSIDE)
    known = inside & np.isfinite(values)
    numbers = values[known].astype(float)
    magnitudes = np.where(np.abs(numbers) > 1e-300, np.abs(numbers), 1)
    exponents = np.floor(np.log10(magnitudes)).astype(int) - (digits - 1)
    mantissas = np.rint(numbers / 10.0**exponents).astype(int)
    codes[known] = np.where(mantissas == 0, 0, mantissas << 16 | exponents & 0xFFFF)
    return codes


def _deflated(codes: list[NDArray]) -> str:
    # Searching for repeats other than runs is slow, and finds none in noise.
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = []
    for image in codes:
        for plane in image.astype("<i4").ravel().view(np.uint8).reshape(-1, 4).T:
            parts += [deflate.compress(plane.tobytes()), deflate.flush(zlib.Z_BLOCK)]
    return base64.b64encode(b"".join([*parts, deflate.flush()])).decode()
