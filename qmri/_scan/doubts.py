"""All warnings about a `Scan` that is valid, but looks like a mistake."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qmri._keys import NOMINAL, RANGE_KEYS, SEQUENCE_KEYS
from qmri._scan import mistakes
from qmri._scan.preview import doubts_about_orientation
from qmri._scan.trajectory import doubts_about_extent


def doubts_about(scan: Any) -> Iterator[str]:
    typical, settings = scan._typical_slice, scan._present([*SEQUENCE_KEYS, *RANGE_KEYS, "b1"])
    yield from mistakes.doubts_about_sequence(scan.model, settings, scan.notes)
    if scan._lines is not None:
        yield from mistakes.doubts_about_partitions(scan.kspace, scan._lines)
    elif typical.trajectory is not None:
        yield from doubts_about_extent(typical.trajectory, scan.shape)
    elif scan.images is None:
        yield from mistakes.doubts_about_kspace(typical.kspace, typical.mask)
    images = {f"The {key} map": getattr(scan, key) for key in NOMINAL}
    images["The truth"] = (scan.truth or {}).get("rho")
    outlines = {title: image for title, image in images.items() if _has_outline(image)}
    yield from doubts_about_orientation(scan, outlines, scan.coil_maps if scan.coils > 1 else None)


def _has_outline(image: Any) -> bool:
    """Whether this is an image with zeros, as one that was masked has around the object."""
    return np.ndim(image) >= 2 and not np.all(image[len(image) // 2] if image.ndim > 2 else image)
