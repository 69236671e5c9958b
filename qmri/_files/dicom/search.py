"""The MR images in a folder, among whatever else an export holds."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from qmri._errors import InputError
from qmri._files.dicom.header import Image, UnreadableError, read_images
from qmri._files.image_series.assemble import by_numbers


def find_images(path: Path) -> tuple[list[Image], list[UnreadableError], list[str]]:
    """The images by series, the files that could not be read, and a note on what was skipped."""
    images: list[Image] = []
    unreadable: list[UnreadableError] = []
    skipped: Counter[str] = Counter()
    seen: dict[object, list[Image]] = {}
    files = list(_files_in(path)) if path.is_dir() else [path]
    for file in files:
        try:
            found = read_images(file)
        except UnreadableError as error:
            unreadable.append(error)
            continue
        if not found:
            skipped["file(s) with no MR image"] += 1
        for image in found:
            identity = image.series, image.counters, image.numbers, image.times, image.position
            twins = seen.setdefault((image.instance, identity, image.part), [])
            if image.no_frame:
                skipped["map(s) or localiser(s) that the scanner made"] += 1
            # A script that copies one header gives different images the same identifier.
            elif image.instance and any(_same_pixels(image, twin) for twin in twins):
                skipped["second copies of an image"] += 1
            else:
                twins.append(image)
                images.append(image)
    listed = ", ".join(f"{count} {what}" for what, count in skipped.items())
    if unreadable and not images:
        raise unreadable[0]
    if not images:
        nifti = next((file for file in files if file.name.endswith((".nii", ".nii.gz"))), None)
        hint = (
            f"; for NIfTI, give the folder that holds the files, as {nifti.parent}" if nifti else ""
        )
        raise InputError(f"{path} holds no DICOM MR images ({listed or 'it is empty'}){hint}")
    images.sort(key=lambda image: image.series)
    return images, unreadable, [f"Skipped: {listed}."] if skipped else []


def _same_pixels(one: Image, other: Image) -> bool:
    try:
        for image in (one, other):
            image.pixels.check()
        return one.read().tobytes() == other.read().tobytes()
    except InputError:
        return True


def _files_in(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := Path(parent).resolve()) in visited:
            folders.clear()
            continue
        visited.add(real)
        for found in (folders, names):
            found[:] = sorted((name for name in found if not name.startswith(".")), key=by_numbers)
        paths = (Path(parent, name) for name in names)
        # A broken link is kept, to be reported: it may be an image that was never fetched.
        yield from (path for path in paths if path.is_file() or not path.exists())
