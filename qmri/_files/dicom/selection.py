"""Which series of a folder make the scan. They are named by number: descriptions are free text."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from qmri._errors import InputError
from qmri._files.dicom.grid import same_plane
from qmri._files.dicom.header import Image, UnreadableError
from qmri._files.image_series.labels import MAGNITUDE, REAL
from qmri._files.image_series.timing import Times
from qmri._files.model_choice import varying_keys

_MOST_LISTED = 40
Series = dict[int, list[Image]]


def select(
    path: Path, images: list[Image], unreadable: list[UnreadableError], variable: str | None
) -> tuple[list[Image], list[str]]:
    """The images of the scan, and warnings about what was left out unasked."""
    series = _by_series(images)
    # A series of which no file could be read can still be asked for.
    lost: Series = {error.series: [] for error in unreadable if error.series is not None}
    picked = (
        _only_scan(path, series) if variable is None else _picked(path, lost | series, variable)
    )
    if error := next((each for each in unreadable if each.series in picked), None):
        raise error
    for number, members in picked.items():
        if len({image.study for image in members}) > 1:
            raise InputError(
                f"{path} holds a series {number} from each of several studies; give the folder "
                "of one study"
            )
    chosen = [image for members in picked.values() for image in _originals(members)]
    for image in chosen:
        _check_usable(image, chosen[0], path)
    for pixels in dict.fromkeys(image.pixels for image in chosen):
        pixels.check()
    warnings = []
    if variable is None and (others := {n: series[n] for n in series if n not in picked}):
        warnings.append(
            f"Series {_numbers(picked)} is taken as the scan (--variable). Left out: "
            f"{_listed(others)}."
        )
    if derived := sum(map(len, picked.values())) - len(chosen):
        warnings.append(f"{derived} derived image(s) among the original ones are left out.")
    if unknown := sum(
        e.series is None or (not variable and e.series not in series) for e in unreadable
    ):
        warnings.append(
            f"{unknown} file(s) cannot be read. If they are frames, the scan lacks them."
        )
    return chosen, warnings


def _by_series(images: list[Image]) -> Series:
    series: Series = {}
    for image in images:
        series.setdefault(image.series, []).append(image)
    return series


def _originals(images: list[Image]) -> list[Image]:
    """The images, less the derived ones of any complex part that has original ones."""
    parts = {image.part for image in images if not image.derived}
    return [image for image in images if not (image.derived and image.part in parts)]


def _only_scan(path: Path, series: Series) -> Series:
    """The series of the one scan that has several frames, among localisers and single images."""
    if len(series) == 1:
        return series
    kinds: list[Series] = []
    for number, members in series.items():
        members = _originals(members)
        if all(same_plane(image, members[0]) for image in members):
            kind = next((k for k in kinds if _alike(members, next(iter(k.values())))), None)
            if kind is None:
                kinds.append(kind := {})
            kind[number] = members
    groups = [_originals([image for row in kind.values() for image in row]) for kind in kinds]
    groups = [group for group in groups if _frame_count(group) > 1]
    measured = [group for group in groups if not all(image.derived for image in group)]
    scans = [_by_series(group) for group in measured or groups]
    if len(scans) == 1 and _are_one_scan(scans[0]):
        return {number: series[number] for number in scans[0]}
    example = max(map(_largest_scan, scans), key=len, default=None)
    advice = f", as with --variable {_numbers(example)}" if example else " with --variable"
    raise InputError(
        f"{path} holds series that are not one scan: {_listed(series)}. Pick them by number{advice}"
    )


def _alike(one: list[Image], other: list[Image]) -> bool:
    """Whether two series could be parts or steps of one scan."""
    ours, theirs = (
        (each[0].study, each[0].gradient_echo, each[0].inverted, _frame_count(each) > 1)
        for each in (one, other)
    )
    return ours == theirs and same_plane(one[0], other[0])


def _frame_count(images: list[Image]) -> int:
    return max(Counter((image.part, image.position) for image in images).values())


def _largest_scan(series: Series) -> Series:
    """The most of these series that make one scan, found by adding one at a time."""
    usable = {n: row for n, row in series.items() if {MAGNITUDE, REAL} & {i.part for i in row}}
    best: Series = {}
    for start in list(usable)[:_MOST_LISTED]:
        scan = {start: series[start]}
        for number, members in series.items():
            if number > start and _are_one_scan(scan | {number: members}):
                scan[number] = members
        best = max(best, scan, key=len)
    return best


def _numbers(series: Series) -> str:
    return ",".join(map(str, series))


def _picked(path: Path, series: Series, text: str) -> Series:
    picked: Series = {}
    for word in text.replace(",", " ").split() or [text]:
        match = re.fullmatch(r"([0-9]+)(?:-([0-9]+))?", word)
        inside = match and [n for n in series if int(match[1]) <= n <= int(match[2] or match[1])]
        if not inside:
            raise InputError(
                f"{path} has no series {word!r}; --variable takes numbers, as in 5,6,7 or 5-7, "
                f"from: {_listed(series)}"
            )
        picked |= {number: series[number] for number in inside}
    return dict(sorted(picked.items()))


def _are_one_scan(series: Series) -> bool:
    """Whether they are complex parts of each other, or are the steps of one varying setting."""
    steps: dict[str, dict[int, set[Times]]] = {}
    for number, members in series.items():
        for image in members:
            steps.setdefault(image.part, {}).setdefault(number, set()).add(image.times)
    frames = {frozenset().union(*each.values()) for each in steps.values()}
    return len(frames) == 1 and all(
        len(each) == 1 or _are_steps(list(each.values())) for each in steps.values()
    )


def _are_steps(series: list[set[Times]]) -> bool:
    """Whether each series is one frame, and they differ in a way that some model fits."""
    times = [each for found in series for each in found]
    if len(times) != len(series) or len(set(times)) != len(series):
        return False
    columns = np.array([[value or 0.0 for value in each] for each in times]).T
    keys = varying_keys(dict(zip(Times._fields, columns, strict=True)))
    return keys in (
        ["ti_ms"],
        ["te_ms"],
        ["tr_ms"],
        ["flip_angle_deg"],
        ["tr_ms", "flip_angle_deg"],
    )


def _check_usable(image: Image, first: Image, path: Path) -> None:
    file = image.pixels.path
    if {"MOSAIC", "VFRAME"} & set(image.image_type):
        raise InputError(
            f"{file} is a mosaic of slices; convert it with dcm2niix, and give the NIfTI"
        )
    if (len(image.position), len(image.orientation), len(image.spacing)) != (3, 6, 2):
        raise InputError(
            f"{file} lacks ImagePositionPatient, ImageOrientationPatient or PixelSpacing; export "
            "it with its geometry"
        )
    if not same_plane(image, first):
        advice = (
            "move it away, or if the series is a localiser, pick another"
            if image.series == first.series
            else "pick the series of one scan"
        )
        raise InputError(
            f"{path}: {file.name} of series {image.series} and {first.pixels.path.name} of series "
            f"{first.series} differ in orientation, matrix or pixel size; {advice} with --variable"
        )


def _listed(series: Series) -> str:
    shown = [f"{n} ({_described(members)})" for n, members in list(series.items())[:_MOST_LISTED]]
    return "; ".join(shown) + ("; ..." if len(series) > _MOST_LISTED else "")


def _described(images: list[Image]) -> str:
    parts = " and ".join(dict.fromkeys(image.part for image in images))
    facts = [f"{len(images)} {parts}" if images else "unreadable"]
    if not all(same_plane(image, images[0]) for image in images):
        facts.append("several planes, as in a localiser")
    for name, values in zip(
        ("TI", "TE", "TR", "flip"), zip(*(i.times for i in images), strict=True), strict=False
    ):
        if known := sorted({value for value in values if value}):
            facts.append(f"{name} {known[0]:g}" + (f" to {known[-1]:g}" if known[1:] else ""))
    return ", ".join(facts)
