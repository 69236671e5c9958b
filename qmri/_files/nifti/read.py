"""A series of images in one NIfTI file, or in a collection of them with BIDS sidecars."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._files.image_series.assemble import Frames, assemble
from qmri._files.image_series.complex_parts import MAGNITUDE
from qmri._files.nifti import names, sidecars
from qmri._files.nifti.image import NiftiFile, Scratch
from qmri._files.nifti.layout import Layout
from qmri._files.reader import Content, Hints
from qmri._keys import PER_FRAME_KEYS

# BIDS collections whose signal none of the models describes.
_OTHER_METHODS = ("MP2RAGE", "MPM", "MTS", "MTR")
_SAME_PLACE_MM = 1e-3


def read(path: Path, hints: Hints) -> Content:
    paths, notes = ([path], []) if hints.one_frame and path.is_file() else names.collection(path)
    suffix = names.bids_suffix(paths[0])
    if suffix in _OTHER_METHODS and "model" not in hints.overrides:
        raise InputError(
            f"{path} is named as {suffix} data, for which there is no model; if the name is "
            "wrong, give --model"
        )
    scratch = Scratch()
    files = [NiftiFile(each, scratch) for each in paths]
    fields = [sidecars.read_fields(each) for each in paths]
    parts = [
        names.part(each) or sidecars.part(known) or MAGNITUDE
        for each, known in zip(paths, fields, strict=True)
    ]
    alone = len(set(parts)) == len(parts) and not names.is_one_frame(paths[0])
    frames_third = (
        alone and not hints.one_frame and not _is_one_volume(files[0], fields[0], hints.overrides)
    )
    layouts = [Layout(file, hints.axes, frames_third=frames_third) for file in files]
    _check_same_geometry(layouts)
    model = hints.overrides.get("model")
    if suffix == "VFA" and not model and fields[0].get("PulseSequenceType") == "SSFP":
        raise InputError(f"{path} is a VFA collection of SSFP images; only SPGR ones have a model")
    times = [
        sidecars.times(layout.file.path, known, layout.frames, model, suffix)
        for layout, known in zip(layouts, fields, strict=True)
    ]
    if all(len(each) == 1 for each in times):
        timed, remarks = sidecars.with_trigger_times([t[0] for t in times], fields, hints.overrides)
        times, notes = [[each] for each in timed], notes + remarks
    blocks = [
        Frames(part, each, layout.read, layout.file.dtype)
        for layout, each, part in zip(layouts, times, parts, strict=True)
    ]
    alike = [known for known, part in zip(fields, parts, strict=True) if part == parts[0]]
    content = assemble(
        path, blocks, layouts[0].shape, hints.overrides, sidecars.tags(alike, suffix)
    )
    content.keys["affine"] = layouts[0].affine
    content.notes[:0] = [*notes, *layouts[0].notes]
    content.warnings += sidecars.doubts(content.keys)
    return content


def _is_one_volume(
    file: NiftiFile, fields: Mapping[str, Any], overrides: Mapping[str, Any]
) -> bool:
    """Whether a sidecar gives single times, and nothing gives one for each plane."""
    known = sidecars.time_fields(fields)
    sizes = [len(value) for value in known if isinstance(value, list)]
    sizes += [np.size(overrides[key]) for key in PER_FRAME_KEYS if key in overrides]
    return bool(known) and (*file.shape, 1, 1)[2] not in sizes


def _check_same_geometry(layouts: Sequence[Layout]) -> None:
    first = layouts[0]
    for other in layouts[1:]:
        pair = f"{first.file.path} and {other.file.path.name}"
        if other.shape != first.shape:
            raise InputError(
                f"{pair} differ in size, {first.shape[::-1]} and {other.shape[::-1]}; keep only "
                "the images of one scan in the folder"
            )
        if not (apart := np.abs(other.affine - first.affine).max()) <= _SAME_PLACE_MM:
            raise InputError(
                f"{pair} differ in position, orientation or voxel size (by {apart:.3g} mm in the "
                "affine); resample them to one grid"
            )
