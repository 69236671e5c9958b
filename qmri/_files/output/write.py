"""Writing an output folder: the maps as arrays and as NIfTI, the run's record, and the report."""

import csv
import io
import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._files._io.disk import check_writable, replacing_together, write_bytes
from qmri._files.bart.write import write_cfl
from qmri._files.numpy.write import write_npz
from qmri._files.output.names import (
    ARRAYS,
    BIDS_MAPS,
    FORMAT_VERSION,
    OPTIONAL_ARRAYS,
    PREFIXES,
    REGION_TABLE,
    REPORT,
    RUN,
    RUN_KEYS,
    T2_STAR,
)
from qmri._files.output.read import recorded_files
from qmri._map_data import MapData


def save_maps(
    maps: MapData, folder: str | PathLike[str], *, page: str | None = None, cfl: bool = False
) -> None:
    """Write the folder, with the report `page`. Earlier maps go only once these are complete."""
    folder = Path(folder)
    check_writable(folder)
    arrays, run = packed(maps)
    with replacing_together(folder, recorded_files(folder), last=RUN) as draft:
        write_npz(draft / ARRAYS, {**arrays, "format_version": FORMAT_VERSION})
        _save_images(maps, draft)
        if maps.regions is not None:
            _save_region_table(maps, draft)
        if cfl:
            save_cfl_maps(maps, draft)
        if page is not None:
            save_report(page, draft)
        write_json(draft / RUN, run | {"files": sorted(path.name for path in draft.iterdir())})


def save_cfl_maps(maps: MapData, folder: str | PathLike[str]) -> None:
    """A pair of BART files for each map and for the mask, in the units of `maps.npz`."""
    folder = Path(folder)
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in {"rho": maps.rho, **maps.parameters, "mask": maps.mask}.items():
        write_cfl(folder / f"{name}.cfl", values)


def save_report(page: str, folder: str | PathLike[str]) -> None:
    write_bytes(Path(folder) / REPORT, page.encode(errors="replace"))


def packed(maps: MapData) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays of `maps.npz`, and the content of `run.json`."""
    run = {"format_version": FORMAT_VERSION} | {k: _plain(getattr(maps, k)) for k in RUN_KEYS}
    arrays: dict[str, Any] = {"rho": maps.rho, **maps.parameters, "mask": maps.mask}
    for field, prefix in PREFIXES.items():
        arrays |= {prefix + name: values for name, values in getattr(maps, field).items()}
    arrays |= {key: v for key in OPTIONAL_ARRAYS if (v := getattr(maps, key)) is not None}
    return arrays, run


def _save_region_table(maps: MapData, folder: Path) -> None:
    """Write the table with seven digits, as single precision has. NaN is an empty cell."""
    rows, text = maps.region_table(), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    for label, voxels, *statistics in map(dict.values, rows):
        writer.writerow([label, voxels, *("" if math.isnan(v) else f"{v:.7g}" for v in statistics)])
    write_bytes(folder / REGION_TABLE, text.getvalue().encode())


def _save_images(maps: MapData, folder: Path) -> None:
    save_bids_maps(maps, folder, keep_t2map=True)
    others = {name: values for name, values in maps.parameters.items() if name not in BIDS_MAPS}
    for name, values in {**others, "relative_residual": maps.relative_residual}.items():
        if values is not None:
            _save_masked(folder / f"{name}.nii.gz", values, maps)
    for name, values in maps.std.items():
        stem, _, factor = BIDS_MAPS.get(name, (name, "", 1.0))
        for each in _suffixes(maps, stem, keep_t2map=True):
            _save_masked(folder / f"{each}_std.nii.gz", values * factor, maps)


def save_bids_maps(
    maps: MapData, folder: Path, prefix: str = "", *, keep_t2map: bool = False
) -> None:
    """Write the maps that BIDS has a name for, each with its sidecar."""
    images = {"rho": maps.rho, **maps.parameters}
    algorithm = f"qmri {maps.settings.get('method', 'unknown')}"
    for name, (usual, unit, factor) in BIDS_MAPS.items():
        for suffix in _suffixes(maps, usual, keep_t2map) if name in images else ():
            sidecar = {"Units": unit, "EstimationAlgorithm": algorithm, "SkullStripped": False}
            write_json(folder / f"{prefix}{suffix}.json", sidecar)
            _save_masked(folder / f"{prefix}{suffix}.nii.gz", np.abs(images[name]) * factor, maps)


def _suffixes(maps: MapData, usual: str, keep_t2map: bool) -> list[str]:
    """The names of a map. The T2 of gradient echoes is T2*, and with `keep_t2map` has both."""
    # Folders from before the setting existed record gradient echoes only in a warning.
    warned = any("so the T2 map holds T2*" in text for text in maps.warnings)
    if usual != "T2map" or not maps.settings.get("gradient_echo", warned):
        return [usual]
    return [usual, T2_STAR] if keep_t2map else [T2_STAR]


def _save_masked(path: Path, values: NDArray, maps: MapData) -> None:
    from qmri._files.nifti.write import write_nifti

    write_nifti(path, np.where(maps.mask, values, 0), maps.affine)


def write_json(path: Path, content: Mapping[str, object]) -> None:
    write_bytes(path, (json.dumps(_plain(content), indent=2, allow_nan=False) + "\n").encode())


def _plain(value: object) -> object:
    """The value in JSON's own types. JSON has no NaN or infinity, so these become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
