"""From a file to a `Scan`: read its keys, lay the user's overrides over them, and check all."""

from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._files._io.disk import check_version
from qmri._files.arrays.axes import parse_axes, place_of
from qmri._files.formats import FORMATS, format_suffix, read_content
from qmri._files.frame_names import pattern_of
from qmri._files.overrides import Overrides, read_overrides
from qmri._files.reader import Content, Hints
from qmri._files.scan_file import FORMAT_VERSION
from qmri._keys import FIELD_KEYS, PER_FRAME_KEYS, TRUTH_PREFIX, refuse_misspelt, sides_text
from qmri._scan.joined import read_joined
from qmri._scan.scan import Scan
from qmri._scan.trajectory import enclosing_shape, in_cycles
from qmri._scan.volume import first_frames, frame_count, grid_shape


def load_scan(
    path: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    sequence: str | PathLike[str] | None = None,
    variable: str | None = None,
    axes: str | None = None,
    frame_counter: str | None = None,
    frames: int | None = None,
    **settings: Any,
) -> Scan:
    """Read a scan. Raises `InputError` for one that cannot be used.

    The slices of a volume stay in the file until they are needed.

    Args:
        path: a NumPy, MATLAB, ISMRMRD, Siemens, BART, NIfTI or DICOM file, or a folder of images.
            Several paths are joined as one frame each, and paired with the times by their names.
        sequence: a TOML, CSV, MATLAB or Pulseq file, which wins over the scan file. With a Pulseq
            file, `path` may hold plain readouts in the order played.
        variable: the array, ISMRMRD group, Siemens measurement or DICOM series to read.
        axes: the order of the array's axes, such as "kx,ky,coils,frames".
        frame_counter: the ISMRMRD or Siemens counter that numbers the frames.
        frames: use only this many frames, from the start of the scan and of its schedule.
        settings: these win over both files. The sequence keys and ranges (`model`, `tr_ms`,
            `t1_range_ms`, ...), `trajectory`, `coil_maps`, `noise_samples`, `b1`, `b0_hz` and
            `sampling_mask`, each as values or as a file; `image_shape`, `noise_std`, `kz_encoded`,
            and `trigger_waits_ms` for a Pulseq file. Maps with an affine are placed by it.
    """
    overrides = read_overrides(sequence, settings)
    hints = Hints(
        variable=variable, axes=axes, frame_counter=frame_counter, overrides=overrides.keys
    )
    paths = [Path(path)] if isinstance(path, str | PathLike) else [Path(each) for each in path]
    if not paths:
        raise InputError("the list of files to read is empty")
    return build_scan(pattern_of(paths), read_scan(paths, hints, overrides), frames)


def read_scan(paths: Sequence[Path], hints: Hints, overrides: Overrides) -> Content:
    """The keys of a file or of joined ones, however incomplete, under the `overrides`."""
    found = _read(paths, hints, overrides)
    check_version(paths[0], found.keys.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    keys, notes = found.keys | overrides.keys, found.notes + overrides.notes
    warnings = found.warnings + overrides.warnings + _doubts_about_axes(hints, overrides)
    # A trajectory in a file of its own, as BART has it, comes with no size of image.
    if "trajectory" in overrides.keys and "image_shape" not in keys:
        maps = _sides_of_coil_maps(keys)
        if shape := maps or enclosing_shape(keys["trajectory"]):
            size = f"The image is {sides_text(shape)}"
            source = "that of the coil maps" if maps else "as far as the trajectory reaches"
            # BART fixes the trajectory's unit, and finds the size in the same way.
            if maps or format_suffix(paths[0]) in ("", *FORMATS["bart"].suffixes):
                notes.append(f"{size}, {source}; --image-shape sets it.")
            else:
                warnings.append(
                    f"{size}, {source} if it is in cycles per field of view; --image-shape sets it."
                )
            keys["image_shape"] = shape
    if "trajectory" in overrides.keys or format_suffix(paths[0]) in FORMATS["arrays"].suffixes:
        converted = in_cycles(keys)
        keys |= converted.keys
        warnings += converted.warnings
    if overrides.images and (grid := grid_shape(keys)):
        for image in overrides.images:
            placed = image.on_grid(grid, keys.get("affine"))
            keys |= placed.keys
            notes += placed.notes
            warnings += placed.warnings
    return Content(keys, notes, warnings)


def _sides_of_coil_maps(keys: dict[str, Any]) -> tuple[int, ...]:
    """The image shape that the coil maps have, with nz if the trajectory has a kz column."""
    maps, kspace = np.shape(keys.get("coil_maps", 0)), np.shape(keys.get("kspace", 0))
    if len(maps) != 4 or np.shape(keys["trajectory"])[-1:] != (3,):
        return maps[-2:]
    return (maps[1] if kspace[1:2] == maps[:1] else maps[0], *maps[2:])


def _read(paths: Sequence[Path], hints: Hints, overrides: Overrides) -> Content:
    path, *others = paths
    if overrides.pulseq is not None:
        from qmri._scan.with_pulseq import read_with_pulseq

        if others:
            raise InputError("a Pulseq file describes one file of data, so none can be joined")
        return read_with_pulseq(path, hints, overrides.pulseq)
    if others:
        return read_joined(paths, hints)
    found = read_content(path, hints)
    is_series = "images" in found.keys and format_suffix(path) not in FORMATS["arrays"].suffixes
    if is_series and frame_count(found.keys) == 1:
        raise InputError(
            f"{path} holds one frame, and a fit needs several: give the folder that holds them "
            "all, or all the files with --join"
        )
    return found


def _doubts_about_axes(hints: Hints, overrides: Overrides) -> list[str]:
    """Warnings for square maps that are read with y first, beside data that have x first."""
    order = [place_of(name) for name in parse_axes(hints.axes, "--axes")] if hints.axes else []
    if [name for name in order if name in ("x", "y")] != ["x", "y"]:
        return []
    return [
        f"The axes of {image.key} are taken as y,x, although the data have x first. If it is "
        "transposed, name its axes as FILE:AXES."
        for image in overrides.images
        if image.may_be_transposed
    ]


def build_scan(path: Path, content: Content, frames: int | None = None) -> Scan:
    """The scan of this content, cut to its first `frames`. `path` is named in errors."""
    keys = content.keys
    truth = {k.removeprefix(TRUTH_PREFIX): keys[k] for k in keys if k.startswith(TRUTH_PREFIX)}
    try:
        refuse_misspelt(keys)
        if frames is not None:
            keys = first_frames(keys, frames, PER_FRAME_KEYS)
        return Scan(
            **{key: keys[key] for key in FIELD_KEYS if key in keys},
            truth=truth or None,
            notes=tuple(content.notes),
            file_warnings=tuple(content.warnings),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
