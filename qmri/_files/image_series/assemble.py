"""Blocks of frames, each of one complex part, joined into a scan's images and sequence."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._errors import InputError
from qmri._files.image_series.complex_parts import combine, magnitude_of, relabelled
from qmri._files.image_series.labels import MAGNITUDE
from qmri._files.image_series.timing import Times, add_sequence
from qmri._files.image_series.values import (
    Reader,
    middle_slice,
    odd_one_out,
    phase_turns,
    stacked_parts,
    starts_without_dip,
    unlike_repeat,
)
from qmri._files.model_choice import LEAST_SPIN_ECHO_DEG, Tags
from qmri._files.reader import Content
from qmri._keys import PER_FRAME_KEYS
from qmri._models.spin_echo_train import echo_train
from qmri._slices import Slices

_ECHO_MODELS = ("multi-echo", "spin-echo-train")


@dataclass(frozen=True, kw_only=True)
class Frames:
    """Some frames of one complex part. `read(slice)` gives `(frames, ny, nx)`.

    Attributes:
        labelled: whether the file names the part. If not, the magnitude is assumed.
        sources: the file of each frame. Only errors quote them, as they may name a patient.
        radians: whether the file states that unit.
    """

    part: str
    labelled: bool
    times: Sequence[Times]
    sources: Sequence[str]
    read: Reader
    dtype: np.dtype
    radians: bool = False


def assemble(
    path: Path,
    blocks: Sequence[Frames],
    shape: tuple[int, int, int],
    overrides: Mapping[str, Any],
    tags: Tags,
) -> Content:
    """The images and the sequence. `shape` is `(slices, ny, nx)`."""
    slices, ny, nx = shape
    labels = dict.fromkeys(block.part for block in blocks)
    parts = [_joined([block for block in blocks if block.part == part]) for part in labels]
    counts = {"slices": slices, "frames": len(parts[0].times), "rows": ny, "columns": nx}
    _limits.check_counts(str(path), counts)
    dtype = np.result_type(*(part.dtype for part in parts))
    _limits.check_array(f"a slice of {path}", (len(parts), counts["frames"], ny, nx), dtype)

    content = Content({})
    if len(parts) == 1 and dtype.kind != "c":
        parts = _unstacked(content, parts[0], slices, overrides)
    times = parts[0].times
    echoes = len({each.te_ms for each in times}) > 1 or np.size(overrides.get("te_ms", 0)) > 1
    tags = _with_kind_of_echo(content, tags, times) if echoes else tags
    model = add_sequence(content, path, times, parts[0].sources, tags, overrides)
    readers = relabelled(
        content,
        {part.part: _in_order(path, part, times) for part in parts},
        slices,
        unsigned=echoes or any(part.labelled for part in parts if part.part == MAGNITUDE),
    )
    dephasing = tags.gradient_echo and model == "multi-echo"
    radians = any(part.radians for part in parts)
    read, dtype = combine(
        content, path, readers, dtype, slices, drop_phase=dephasing, radians=radians
    )
    keeps_phase = dtype.kind == "c" and model in _ECHO_MODELS and "b0_hz" not in overrides
    if keeps_phase and phase_turns(middle_slice(read, slices), steadily=tags.spin_echo):
        read, dtype = magnitude_of(read, dtype)
        dephasing = not tags.spin_echo and model == "multi-echo"
        content.warnings.append(
            "The phase turns from echo to echo, as that of gradient echoes does, so only the "
            "magnitude is fitted."
        )
    if dephasing:
        content.keys["gradient_echo"] = True
        content.warnings.append("The echoes are gradient echoes, so the T2 map holds T2*.")
    elif tags.research and not (tags.gradient_echo or tags.spin_echo) and model in _ECHO_MODELS:
        content.warnings.append(
            "The scan ran in research mode, which does not name the kind of echo. If they are "
            "gradient echoes, the T2 map holds T2*."
        )
    if model == "spin-echo-train":
        _settle_profile(content, middle_slice(read, slices), {**content.keys, **overrides})
    images = Slices((slices, len(times), ny, nx), dtype, lambda z: np.asarray(read(z), dtype, "C"))
    content.keys["images"] = images if slices > 1 else images[0]
    return content


def _settle_profile(content: Content, echoes: NDArray, keys: Mapping[str, Any]) -> None:
    """Take the pulses as uniform if the first echo shows no slice profile.

    Under the usual pulses' profile, a plain exponential would give too short a T2.
    """
    te_ms = np.ravel(keys.get("te_ms", ()))
    if {"slice_profile", "time_bandwidth"} & keys.keys() or len(te_ms) != len(echoes):
        return
    train = echo_train(te_ms)
    numbers = train[1].tolist() if train else []
    if {0, 1, 2} <= {*numbers} and starts_without_dip(echoes[[*map(numbers.index, range(3))]]):
        content.keys["slice_profile"] = np.ones(1)
        content.warnings.append(
            "The first echo is not lowered, as a slice profile would leave it, so the pulses are "
            "taken to be uniform. If they are not, give --slice-profile or --time-bandwidth."
        )


def by_numbers(name: str) -> list[str | float]:
    """A key that sorts names by the numbers in them, so that 2 comes before 10."""
    pieces = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
    return [float(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def numbered(times: Sequence[Times]) -> list[tuple[Times, int]]:
    """The times, each with the number of equal ones before it, which tells repeats apart."""
    seen: Counter[Times] = Counter()
    labels = []
    for each in times:
        labels.append((each, seen[each]))
        seen[each] += 1
    return labels


def _joined(blocks: Sequence[Frames]) -> Frames:
    return replace(
        blocks[0],
        times=[times for block in blocks for times in block.times],
        sources=[source for block in blocks for source in block.sources],
        read=lambda index: np.concatenate([block.read(index) for block in blocks]),
        dtype=np.result_type(*{block.dtype for block in blocks}),
    )


def _subset(frames: Frames, picks: Sequence[int]) -> Frames:
    return replace(
        frames,
        times=[frames.times[pick] for pick in picks],
        sources=[frames.sources[pick] for pick in picks],
        read=lambda index: frames.read(index)[picks],
    )


def _with_kind_of_echo(content: Content, tags: Tags, times: Sequence[Times]) -> Tags:
    flip_deg = max(each.flip_angle_deg or 90.0 for each in times)
    if tags.gradient_echo or tags.spin_echo or flip_deg >= LEAST_SPIN_ECHO_DEG:
        return tags
    content.warnings.append(
        f"The file does not name the kind of echo. The flip angle of {flip_deg:g}° points to "
        "gradient echoes."
    )
    return replace(tags, gradient_echo=True)


def _unstacked(
    content: Content, frames: Frames, slices: int, overrides: Mapping[str, Any]
) -> list[Frames]:
    """The complex parts among frames that are labelled alike, as GE's often are."""
    if len(set(frames.times)) == len(frames.times):
        return [frames]
    listed = max(np.size(overrides.get(key, ())) for key in PER_FRAME_KEYS)
    values = middle_slice(frames.read, slices)
    if not (found := stacked_parts(values, frames.times, listed)):
        timed = len(set(frames.times)) > 1 and listed < 2
        return [_without_stray_map(content, frames, values) if timed else frames]
    content.warnings.append(
        f"The {len(frames.times)} images are not labelled apart, but by their values they are the "
        f"{', '.join(found)} parts of {len(frames.times) // len(found)} frames, and are read so."
    )
    return [replace(_subset(frames, list(picks)), part=part) for part, picks in found.items()]


def _without_stray_map(content: Content, frames: Frames, values: np.ndarray) -> Frames:
    """The frames, less a computed map that dcm2niix has put into the file of one echo."""
    if not (pair := unlike_repeat(values, frames.times)):
        return frames
    found = f"Images {pair[0] + 1} and {pair[1] + 1} have the same times, but look unlike."
    if len(set(frames.times)) < len(values) - 1:
        content.warnings.append(
            f"{found} They are fitted as repeats, though one may be a phase or another coil's."
        )
        return frames
    odd = odd_one_out(values, np.nan_to_num(np.array(frames.times, float)), pair)
    content.warnings.append(f"{found} Image {odd + 1} is taken to be a map, and is left out.")
    return _subset(frames, [index for index in range(len(values)) if index != odd])


def _in_order(path: Path, frames: Frames, times: Sequence[Times]) -> Reader:
    """A reader of these frames in the order of `times`, which are those of the first part."""
    places = {label: index for index, label in enumerate(numbered(frames.times))}
    wanted = numbered(times)
    if odd := [each for each in wanted if each not in places] or list(places.keys() - wanted):
        raise InputError(
            f"{path}: the {len(places)} {frames.part} frames do not pair with the {len(wanted)} "
            f"of the other part, as at {odd[0][0]}; add the missing images or leave one part out"
        )
    return _subset(frames, [places[label] for label in wanted]).read
