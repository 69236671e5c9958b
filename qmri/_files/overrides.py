"""Overrides: the keys that the user sets apart from the scan file, as values or further files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qmri._errors import InputError
from qmri._files._io.text import parse_numbers
from qmri._files.arrays.companions import read_companion
from qmri._files.placement import KINDS, Companion
from qmri._files.reader import Content
from qmri._files.schedule.read import pulseq_text, read_sequence
from qmri._files.schedule.values import read_setting
from qmri._keys import SETTING_KEYS

if TYPE_CHECKING:
    from qmri._files.pulseq.analysis import Pulseq

FIELD_MAP_KEYS = ("b1", "b0_hz")
COMPANION_KEYS = ("trajectory", "coil_maps", "noise_samples", "sampling_mask", *FIELD_MAP_KEYS)
OVERRIDE_KEYS = (
    *SETTING_KEYS,
    *COMPANION_KEYS,
    "image_shape",
    "noise_std",
    "kz_encoded",
    "gradient_echo",
    "sample_times_ms",
    "skip_frames",
    "trigger_waits_ms",
)


@dataclass
class Overrides(Content):
    """The keys, and what depends on the scan: a Pulseq sequence, and images to put on its grid."""

    pulseq: "Pulseq | None" = None
    images: list[Companion] = field(default_factory=list)


def read_overrides(
    sequence: str | PathLike[str] | None,
    settings: Mapping[str, Any],
    name: Callable[[str], str] = str,
) -> Overrides:
    """The keys of the `sequence` file, then the `settings`. Errors call a key `name(key)`."""
    for key in settings:
        if key not in OVERRIDE_KEYS:
            raise TypeError(f"load_scan() got an unexpected keyword argument {key!r}")
    text = None if sequence is None else pulseq_text(Path(sequence))
    found = read_sequence(Path(sequence)) if sequence is not None and text is None else Content({})
    content = Overrides(found.keys, found.notes, found.warnings)
    for key, value in settings.items():
        # The user says `sampling_mask` for the scan's `mask`, because `--mask` is the body mask.
        own = "mask" if key == "sampling_mask" else key
        if isinstance(value, str | PathLike) and key in COMPANION_KEYS:
            value = _companion(own, fspath(value), content, settings.get("trajectory") is None)
        elif isinstance(value, str | PathLike) and key != "model":
            value, notes = read_setting(name(key), fspath(value))
            content.notes += notes
        if value is not None:
            content.keys[own] = value
    waits = content.keys.pop("trigger_waits_ms", None)
    if sequence is not None and text is not None:
        from qmri._files.pulseq.read import read_pulseq

        content.pulseq = read_pulseq(Path(sequence), text, waits)
        content.notes += content.pulseq.remarks.notes
        content.warnings += content.pulseq.remarks.warnings
    elif waits is not None:
        raise InputError(f"{name('trigger_waits_ms')} needs a Pulseq file as the sequence")
    return content


def _companion(key: str, text: str, content: Overrides, on_grid: bool) -> Any:
    if key in FIELD_MAP_KEYS and (listed := parse_numbers(text)):
        return listed
    if key not in KINDS:
        return read_companion(key, Path(text), on_grid=on_grid)
    content.images.append(Companion.read(key, Path(text)))
    return content.images[-1].values
