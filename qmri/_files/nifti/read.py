"""A series of images in one NIfTI file, or in a collection of them with BIDS sidecars."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._files.image_series.assemble import Frames, assemble
from qmri._files.image_series.labels import MAGNITUDE, PHASE
from qmri._files.image_series.timing import SHARED_GAIN
from qmri._files.nifti import collection, names, sidecars
from qmri._files.nifti.image import NiftiFile, Scratch
from qmri._files.nifti.layout import Layout
from qmri._files.reader import Content, Hints
from qmri._keys import PER_FRAME_KEYS

# BIDS collections whose signal none of the models describes.
_OTHER_METHODS = ("MP2RAGE", "MPM", "MTS", "MTR")
_SAME_PLACE_MM = 1e-3


def read(path: Path, hints: Hints) -> Content:
    remarks = Content({})
    found = [path] if hints.one_frame and path.is_file() else collection.files_of(path, remarks)
    known_of = {each: sidecars.read_fields(each) for each in found}
    paths = collection.in_order(found, known_of, remarks)
    suffix = names.bids_suffix(paths[0])
    if suffix in _OTHER_METHODS and "model" not in hints.overrides:
        raise InputError(
            f"{path} is named as {suffix} data, for which there is no model; if the name is "
            "wrong, give --model"
        )
    scratch = Scratch()
    files = [NiftiFile(each, scratch) for each in paths]
    fields = [known_of[each] for each in paths]
    stated = [names.part(each) or sidecars.part(known_of[each]) for each in paths]
    parts = [part or MAGNITUDE for part in stated]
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
        timed, doubts = sidecars.with_trigger_times([t[0] for t in times], fields, hints.overrides)
        times = [[each] for each in timed]
        remarks.warnings += doubts
    blocks = [
        Frames(
            part=part or MAGNITUDE,
            labelled=part is not None,
            times=each,
            sources=[layout.file.path.name] * layout.frames,
            read=partial(
                _read_slice, layout, 1 if part == PHASE else sidecars.display_scale(known)
            ),
            dtype=layout.file.dtype,
            radians=known.get("Units") == "rad",
        )
        for layout, each, part, known in zip(layouts, times, stated, fields, strict=True)
    ]
    alike = [known for known, part in zip(fields, parts, strict=True) if part == parts[0]]
    first, tags = layouts[0], sidecars.tags(alike, suffix)
    content = assemble(path, blocks, first.shape, hints.overrides, tags)
    content.keys["affine"] = first.affine
    if first.frames_third:
        counted = first.frames in _schedule_sizes(fields[0], hints.overrides)
        (remarks.notes if counted else remarks.warnings).append(
            "The file's third axis is taken as the frames of one slice (--axes)."
        )
    if first.remark:
        (remarks.warnings if first.file.has_orientation else remarks.notes).append(first.remark)
    if tags.separate_series and "PhilipsScaleSlope" not in fields[0]:
        remarks.warnings.append(SHARED_GAIN)
    content.notes[:0] = remarks.notes
    content.warnings += [*sidecars.doubts(content.keys), *remarks.warnings]
    return content


def _read_slice(layout: Layout, scale: float, index: int) -> np.ndarray:
    return layout.read(index) if scale == 1 else layout.read(index) / scale


def _schedule_sizes(fields: Mapping[str, Any], overrides: Mapping[str, Any]) -> list[int]:
    sizes = [len(value) for value in sidecars.time_fields(fields) if isinstance(value, list)]
    return sizes + [np.size(overrides[key]) for key in PER_FRAME_KEYS if key in overrides]


def _is_one_volume(
    file: NiftiFile, fields: Mapping[str, Any], overrides: Mapping[str, Any]
) -> bool:
    """Whether a sidecar gives single times, and nothing gives one for each plane."""
    planes = (*file.shape, 1, 1)[2]
    return bool(sidecars.time_fields(fields)) and planes not in _schedule_sizes(fields, overrides)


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
