"""The body mask and the regions of a reconstruction, on the scan's voxels."""

from copy import copy
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from qmri._files.reader import Content
from qmri._maps import LabelImage, load_regions
from qmri._scan.preview import doubts_about_orientation
from qmri._scan.scan import Scan
from qmri._scan.volume import shape_of


class Drawn(NamedTuple):
    """A body mask and labels, with the scan that carries the remarks from placing them."""

    scan: Scan
    mask: Any
    labels: NDArray | None


def place_drawn(scan: Scan, mask: LabelImage | None, regions: LabelImage | None) -> Drawn:
    """Put the `mask` and the `regions`, each an array or a file, on the scan's voxels."""
    if mask is None and regions is None:
        return Drawn(scan, None, None)
    shape = (scan.slices, *scan.shape) if scan.slices > 1 else scan.shape
    body = Content({})
    labels, warnings = load_regions(regions, shape, scan.affine)
    if isinstance(mask, str | PathLike):
        from qmri._files.drawn import read_drawn

        body = read_drawn("body", Path(mask), shape, scan.affine)
        mask = body.keys["body"]
    if shape_of(mask) in (shape, scan.shape):
        warnings += doubts_about_orientation(scan, {"The body mask": mask}, None)
    remarked = copy(scan)
    remarked._add_remarks(body.notes, body.warnings + warnings)
    return Drawn(remarked, mask, labels)
