"""Which NIfTI files make one scan, and in which order.

A file's name may hold a patient's, so no note or warning quotes one.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from qmri._errors import InputError
from qmri._files.image_series.assemble import by_numbers
from qmri._files.image_series.labels import MAGNITUDE, REAL
from qmri._files.nifti import names, sidecars
from qmri._files.nifti.image import NiftiFile, Scratch
from qmri._files.reader import Content

_MOST_LISTED = 6


def files_of(path: Path, remarks: Content) -> list[Path]:
    """The files that `path` stands for, by the numbers in their names."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    found = _images_in(path if path.is_dir() else path.parent)
    if not path.is_dir():
        own = names.family(path)
        kin = own, f"{own}a", own.removesuffix("a")
        found = [each for each in found if names.family(each) in kin] or [path]
    measured = [each for each in found if not sidecars.is_no_frame(_fields(each))]
    groups = _groups(measured, skipped=[each for each in found if each not in measured])
    if not path.is_dir():
        own_group = [group for group in groups if path in group]
        groups = own_group or [g for g in groups if own in map(names.family, g)]
    if not groups:
        raise InputError(f"{path} holds only maps or localisers that the scanner made, no frames")
    if maps := len(found) - len(measured):
        remarks.notes.append(f"Skipped: {maps} map(s) or localiser(s) that the scanner made.")
    if path.is_dir():
        files = _of_folder(path, groups, remarks)
    else:
        files = groups[0]
        files = files if len(set(map(names.stem, files))) > 1 or path not in files else [path]
    files = _originals(files, remarks)
    if len(files) > 1:
        whole = "" if path.is_dir() else f"The file is one of a collection of {len(files)}. "
        remarks.notes.append(f"{whole}{len(files)} NIfTI files are read.")
    seen: dict[str, Path] = {}
    for file in files:
        if (twin := seen.setdefault(names.stem(file), file)) != file:
            raise InputError(f"{twin} and {file.name} name the same image; remove one")
    return files


def in_order(
    files: Sequence[Path], fields: Mapping[Path, Mapping[str, Any]], remarks: Content
) -> list[Path]:
    """The files in the order of their frames, which matters where times are given from outside."""
    firsts = [group[0] for group in _grouped(files, names.frame)]
    timed = len({str(sidecars.time_fields(fields[each])) for each in firsts}) > 1
    if len(firsts) == 1 or timed or all(map(names.is_one_frame, firsts[1:])):
        return list(files)
    places = {file: sidecars.place(fields[file]) for file in files}
    if len({places[each] for each in firsts}) < len(firsts):
        remarks.warnings.append(
            "No sidecar gives the order of the frames, so it is guessed from the numbers in the "
            "files' names."
        )
        return list(files)
    if sorted(firsts, key=places.__getitem__) != firsts:
        remarks.warnings.append(
            "The frames are in the order of acquisition that the sidecars give, which is not that "
            "of the files' names."
        )
    return sorted(files, key=places.__getitem__)


def _fields(path: Path) -> dict[str, Any]:
    """The sidecar's fields, or none: a damaged one is reported only if its image is chosen."""
    try:
        return sidecars.read_fields(path)
    except InputError:
        return {}


def _images_in(folder: Path) -> list[Path]:
    try:
        found = [each for each in folder.iterdir() if names.EXTENSION.search(each.name)]
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error
    shown = (each for each in found if not each.name.startswith("."))
    return sorted(shown, key=lambda each: (by_numbers(names.frame(each)), each.name))


def _grouped(files: Iterable[Path], key: Callable[[Path], object]) -> list[list[Path]]:
    groups: dict[object, list[Path]] = {}
    for file in files:
        groups.setdefault(key(file), []).append(file)
    return list(groups.values())


def _groups(files: list[Path], skipped: list[Path]) -> list[list[Path]]:
    """The files, grouped into collections.

    Where a `skipped` map has taken a frame's name, dcm2niix gives the frame that name and a letter.
    """
    taken = {f"{names.stem(each)}a": each for each in skipped}
    families = _grouped(files, lambda file: names.family(taken.get(names.stem(file), file)))
    return [group for family in families for group in _collections(family)]


def _collections(family: list[Path]) -> list[list[Path]]:
    """The numbered frames of a family, and apart from them its other files.

    A file without a number joins the frames if it can be the first.
    """
    numbered = [each for each in family if names.is_one_frame(each)]
    first: list[Path] = []
    apart: list[Path] = []
    for file in (each for each in family if each not in numbered):
        later = [each for each in numbered if names.part(each) == names.part(file)]
        # A trigger time of 0 gets no postfix either.
        triggered = {"TriggerDelayTime" in _fields(each) for each in later} == {True}
        at_zero = triggered and _fields(file) and "TriggerDelayTime" not in _fields(file)
        (first if at_zero or names.starts_at_second_echo(later) else apart).append(file)
    return [group for group in (first + numbered, apart) if group]


def _originals(files: list[Path], remarks: Content) -> list[Path]:
    """The files, less the derived ones of any complex part that has original ones."""
    derived = {file for file in files if sidecars.is_derived(_fields(file))}
    part = {file: names.part(file) or sidecars.part(_fields(file)) or MAGNITUDE for file in files}
    original = {part[file] for file in files if file not in derived}
    kept = [file for file in files if not (file in derived and part[file] in original)]
    if left := len(files) - len(kept):
        remarks.warnings.append(f"{left} derived image(s) among the original ones are left out.")
    return kept


def _frame_count(files: Iterable[Path]) -> int:
    return len(set(map(names.frame, files)))


def _of_folder(folder: Path, groups: list[list[Path]], remarks: Content) -> list[Path]:
    """The files of the folder's one scan: a collection, or else loose files."""
    scans = [group for group in groups if _frame_count(group) > 1]
    # Phase images alone are no scan.
    scans = [s for s in scans if {names.part(f) for f in s} & {None, MAGNITUDE, REAL}] or scans
    if len(scans) > 1:
        listed = ", ".join(files[0].name for files in scans[:_MOST_LISTED])
        raise InputError(
            f"{folder} holds {len(scans)} collections; give a file of the one to read: {listed}"
        )
    found = [file for group in groups for file in group]
    others = [file for file in found if not (scans and file in scans[0])]
    loose = [file for file in others if not names.is_no_frame(file)]
    # Frames may be named after the map that they are for, as in 5_T1map and 6_T1map.
    loose = loose or [f for f in others if not scans and "mask" not in f.name.lower()]
    files = scans[0] if scans else _one_scan(loose)
    outnumbered = bool(scans) and _most_timed_frames(loose) > _frame_count(files)
    if outnumbered and not files[0].name.startswith("sub-"):
        # Such as a series for each TI, beside the two echoes of a field map.
        files, loose = _one_scan(loose), loose + files
    if not files:
        raise InputError(f"{folder} holds no NIfTI images other than masks and hidden files")
    if left := len(found) - len(files):
        remarks.notes.append(f"Left out, as masks, maps or other scans: {left} NIfTI file(s).")
    if guessed := sum(f not in files and not f.name.startswith("sub-") for f in loose):
        remarks.warnings.append(
            f"{guessed} NIfTI file(s) seem to be of other scans, and are left out. If they are "
            "frames, name them like the rest."
        )
    return files


def _most_timed_frames(loose: list[Path]) -> int:
    """The most frames that are named alike and differ in their times."""
    groups = _grouped(loose, names.pattern)
    times = ({str(sidecars.time_fields(_fields(file))) for file in group} for group in groups)
    return max(map(len, times), default=0)


def _one_scan(loose: list[Path]) -> list[Path]:
    """The `loose` files, less those that seem to be of other scans.

    Such a file is unlike most in name or sequence, and also unreadable or of another grid or kind.
    """
    kin = {
        file: (names.pattern(file), str(_fields(file).get("ScanningSequence"))) for file in loose
    }
    ranked = Counter(kin[group[0]] for group in _grouped(loose, names.frame)).most_common(2)
    if len(ranked) < 2 or ranked[0][1] == ranked[1][1]:
        return loose
    most = [file for file in loose if kin[file] == ranked[0][0]]
    usual = _kind(most[0])
    return [file for file in loose if file in most or _kind(file) == usual]


def _kind(path: Path) -> object:
    try:
        file, fields = NiftiFile(path, Scratch()), sidecars.read_fields(path)
    except InputError:
        return None
    return file.shape, fields.get("ScanningSequence"), len(sidecars.time_fields(fields))
