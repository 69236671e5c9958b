"""A series of MR images in DICOM: classic or enhanced, in one series or several."""

from functools import partial
from pathlib import Path

import numpy as np

from qmri._files.dicom.grid import by_slice, frames_of, geometry
from qmri._files.dicom.header import Image
from qmri._files.dicom.order import doubt_about_order, in_order
from qmri._files.dicom.search import find_images
from qmri._files.dicom.selection import select
from qmri._files.dicom.sequence import tags_of, with_prepulse_delays, with_trigger_times
from qmri._files.image_series.assemble import Frames, assemble
from qmri._files.image_series.timing import SHARED_GAIN, Times
from qmri._files.reader import Content, Hints


def read(path: Path, hints: Hints) -> Content:
    found, unreadable, notes = find_images(path)
    chosen, warnings = select(path, with_prepulse_delays(found), unreadable, hints.variable)
    images, timing_warnings = with_trigger_times(chosen, hints.overrides)
    slices = [in_order(row) for row in by_slice(path, images)]
    blocks, firsts = [], []
    for part in dict.fromkeys(image.part for image in images):
        rows = frames_of(path, [[each for each in row if each.part == part] for row in slices])
        firsts.append(frames := rows[0])
        blocks.append(
            Frames(
                part=part,
                labelled=frames[0].labelled,
                times=[image.times for image in frames],
                sources=[f"{i.pixels.path.name}, series {i.series}" for i in frames],
                read=partial(_read_slice, rows),
                dtype=np.dtype(np.float32),
            )
        )
    shape = (len(slices), *images[0].pixels.shape)
    content = assemble(path, blocks, shape, hints.overrides, tags_of(firsts[0]))
    affine = geometry(path, [row[0] for row in slices])
    if images[0].placed:
        content.keys["affine"] = affine
    content.notes[:0] = notes + _notes(images)
    content.warnings += warnings + timing_warnings + _doubts(firsts[0], len(slices), hints)
    if any(image.lossy for image in images):
        content.warnings.append("The images have been through lossy compression.")
    return content


def _read_slice(rows: list[list[Image]], index: int) -> np.ndarray:
    return np.stack([image.read() for image in rows[index]])


def _notes(images: list[Image]) -> list[str]:
    numbers = ", ".join(map(str, sorted({image.series for image in images})))
    notes = [f"{len(images)} images of series {numbers} are read, in the order of acquisition."]
    if any(image.philips_scaled for image in images):
        notes.append("Philips' private scale slope is undone, which puts all images on one scale.")
    return notes


def _doubts(frames: list[Image], slices: int, hints: Hints) -> list[str]:
    """The guesses in reading these frames of one slice and one complex part."""
    # Frames that bring their own times may come in any order.
    timed = len({image.times for image in frames}) > 1
    given = any(np.size(hints.overrides.get(key, 0)) > 1 for key in Times._fields)
    doubts = [] if timed and not given else [*filter(None, [doubt_about_order(frames)])]
    if len({i.series for i in frames}) > 1 and not all(i.philips_scaled for i in frames):
        doubts.append(SHARED_GAIN)
    if not frames[0].placed:
        doubts.append(
            f"The images do not say where they lie. They are taken as {slices} slice(s), and the "
            "maps get voxels of 1 mm."
        )
    elif slices == 1 and not frames[0].thickness:
        doubts.append("The images give no slice thickness, so it is taken to be 1 mm.")
    return doubts
