"""The JSON sidecars of BIDS and dcm2niix, whose times are in seconds."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._files._io.disk import reading
from qmri._files._io.text import read_text
from qmri._files.image_series import labels
from qmri._files.image_series.timing import Times, timed_by_trigger
from qmri._files.model_choice import Tags
from qmri._files.nifti.names import stem
from qmri._models import is_pulse_train

# By key: the fields that give it, the best first.
_FIELDS = {
    "ti_ms": ("InversionTime",),
    "te_ms": ("EchoTime",),
    "tr_ms": ("RepetitionTimePreparation", "RepetitionTime", "RepetitionTimeExcitation"),
    "flip_angle_deg": ("FlipAngle",),
}
# What orders the files of a scan, the slowest first.
_COUNTERS = ("SeriesNumber", "EchoNumber", "AcquisitionNumber", "TriggerDelayTime")
_SEQUENCE_NAMES = ("SequenceName", "PulseSequenceName", "PulseSequenceType", "PulseSequenceDetails")
# Philips fills unused times with huge numbers, and converters pass them on.
_FILLER = 1e20
_RAPID = ("look-locker", "variable-flip-angle")
_LONGEST_MS = {"ti_ms": 30_000, "te_ms": 3_000, "tr_ms": 100_000}
# The folders searched for inherited sidecars: anat, the session, the subject and the root.
_LEVELS = 4


def read_fields(image: Path) -> dict[str, Any]:
    """The fields of an image's sidecar, laid over those that it inherits in a BIDS data set."""
    fields: dict[str, Any] = {}
    for path in _sidecars(image):
        text = read_text(path)
        with reading(path):
            found = json.loads(text, parse_int=float)
        if not isinstance(found, dict):
            raise InputError(f"{path} is not a sidecar: expected a JSON object")
        fields |= found
    return fields


def times(
    image: Path, fields: Mapping[str, Any], frames: int, model: object, suffix: str
) -> list[Times]:
    # In rapid sequences, TR runs from one excitation to the next.
    rapid_model = is_pulse_train(model) or str(model).strip().lower() in _RAPID
    unprepared = not {"InversionTime", "RepetitionTimePreparation"} & fields.keys()
    rapid = rapid_model or unprepared or suffix == "VFA" or _is_look_locker(fields)
    columns = []
    for key, names in _FIELDS.items():
        best = names[::-1] if rapid else names
        name = next((name for name in best if _values(fields, name)), None)
        if name is None:
            columns.append([None] * frames)
            continue
        values = _values(fields, name)
        if not all(isinstance(value, float) and value >= 0 for value in values):
            raise InputError(f"the sidecar of {image}: {name} must be a number of at least 0")
        if len(values) not in (1, frames):
            raise InputError(
                f"the sidecar of {image} has {len(values)} values of {name}, but the image has "
                f"{frames} frame(s); check the order of its axes (--axes)"
            )
        factor = 1000 if key.endswith("_ms") else 1
        columns.append([round(value * factor, 6) for value in values] * (frames // len(values)))
    return [Times(*row) for row in zip(*columns, strict=True)]


def time_fields(fields: Mapping[str, Any]) -> list[Any]:
    return [fields[name] for names in _FIELDS.values() for name in names if name in fields]


def part(fields: Mapping[str, Any]) -> str | None:
    if fields.get("Units") == "rad":
        return labels.PHASE
    # dcm2niix appends the part that it found to the scanner's own ImageType.
    return labels.part_of([*_values(fields, "ComplexImageComponent"), *_image_type(fields)[::-1]])


def is_no_frame(fields: Mapping[str, Any]) -> bool:
    return labels.is_no_frame(_image_type(fields), fields.get("Units"))


def is_derived(fields: Mapping[str, Any]) -> bool:
    return "DERIVED" in _image_type(fields)


def place(fields: Mapping[str, Any]) -> tuple[object, ...]:
    """A key that sorts files in the order of acquisition."""
    counters = (each if isinstance(each := fields.get(name), float) else 0 for name in _COUNTERS)
    # dcm2niix does not pad the seconds.
    clock = [piece.zfill(2) for piece in re.split("[:.]", str(fields.get("AcquisitionTime", "")))]
    return (*counters, *clock)


def display_scale(fields: Mapping[str, Any]) -> float:
    """The factor by which Philips scaled a series for display, if dcm2niix left it in."""
    slopes = [fields.get(f"Philips{name}Slope") for name in ("Rescale", "Scale")]
    known = [slope for slope in slopes if isinstance(slope, float) and 0 < slope < _FILLER]
    left_in = fields.get("UsePhilipsFloatNotDisplayScaling") == 0 and len(known) == 2
    return known[0] * known[1] if left_in else 1.0


def tags(files: Sequence[Mapping[str, Any]], suffix: str) -> Tags:
    """The tags of one complex part's files, from their fields and their BIDS suffix."""

    def distinct(name: str) -> int:
        return len({str(each[name]) for each in files if name in each})

    first, series = files[0], distinct("SeriesNumber")
    sequence, variant = _words(first, "ScanningSequence"), _words(first, "SequenceVariant")
    named = [*(first.get(name, "") for name in _SEQUENCE_NAMES), *_image_type(first)[2:]]
    by_suffix = {"MESE": "SE", "MEGRE": "GR", "T2starw": "GR"}.get(suffix)
    gradient_echo, spin_echo = labels.kind_of_echo([by_suffix] if by_suffix else sequence, named)
    separate = series == len(files) > 1
    length = first.get("EchoTrainLength")
    in_trains = (suffix == "MESE" or (isinstance(length, float) and length > 1)) and not separate
    return Tags(
        gradient_echo=gradient_echo,
        spin_echo=spin_echo,
        research="RM" in sequence,
        shared_excitation=in_trains or distinct("EchoNumber") > 1,
        shared_inversion=_is_look_locker(first),
        one_series=series == 1,
        separate_series=separate,
        unspoiled="SS" in variant and "SP" not in variant,
        slab=first.get("MRAcquisitionType") == "3D",
    )


def with_trigger_times(
    times: Sequence[Times], files: Sequence[Mapping[str, Any]], overrides: Mapping[str, Any]
) -> tuple[Sequence[Times], list[str]]:
    """The times of one-frame files, with the trigger time as TI where it stands for that."""
    # dcm2niix writes this one in milliseconds, and leaves it out where it is 0.
    triggers = [each.get("TriggerDelayTime", 0.0) for each in files]
    marks = _words(files[0], "ScanningSequence") | _words(files[0], "ScanOptions")
    return timed_by_trigger(
        times,
        [each if isinstance(each, float) else None for each in triggers],
        "IR" in marks or _is_look_locker(files[0]),
        overrides,
    )


def _is_look_locker(fields: Mapping[str, Any]) -> bool:
    return fields.get("LookLocker") is True


def _words(fields: Mapping[str, Any], name: str) -> set[str]:
    return set(labels.words(fields.get(name, "")))


def _values(fields: Mapping[str, Any], name: str) -> list[Any]:
    """A field as a list, without what stands for no value."""
    found = fields[name] if isinstance(fields.get(name), list) else [fields.get(name)]
    known = (value for value in found if value not in (None, "n/a"))
    return [value for value in known if not (isinstance(value, float) and value > _FILLER)]


def _image_type(fields: Mapping[str, Any]) -> list[str]:
    values = _values(fields, "ImageType") + _values(fields, "ImageTypeText")[2:]
    return [piece for value in values for piece in str(value).split("\\")]


def doubts(keys: Mapping[str, Any]) -> Iterator[str]:
    for key, most in _LONGEST_MS.items():
        if (longest := np.max(keys.get(key, 0))) > most:
            yield (
                f"The sidecars give {key} up to {longest:g}, so they look to be in milliseconds; "
                "BIDS has seconds. Divide their times by 1000."
            )


def _sidecars(image: Path) -> list[Path]:
    """The JSON files that apply to an image, the most general first."""
    own = image.with_name(f"{stem(image)}.json")
    *entities, suffix = stem(image).split("_")
    folders = image.absolute().parents[:_LEVELS]
    root = next((up for up in folders if (up / "dataset_description.json").is_file()), folders[0])
    inherited = [
        path
        for folder in folders[folders.index(root) :: -1]
        for path in sorted(folder.glob("*.json"), key=lambda path: len(path.name))
        if path.stem.split("_")[-1] == suffix
        and set(path.stem.split("_")[:-1]) <= set(entities)
        and path != own.absolute()
    ]
    is_bids = bool(entities) and all("-" in entity for entity in entities)
    return (inherited if is_bids else []) + ([own] if own.is_file() else [])
