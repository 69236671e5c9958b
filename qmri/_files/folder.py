"""The output folder: the maps as arrays and as NIfTI, the record of the run, and the report."""

import json
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qmri._errors import InputError
from qmri._files.access import check_version, check_writable, reading, write_bytes
from qmri._files.npz import read_npz, write_npz
from qmri._maps import Maps

FORMAT_VERSION = 1
ATOMS_PREFIX, STD_PREFIX, RESIDUAL = "atoms_", "std_", "relative_residual"
REPORT = "report.html"
RUN_KEYS = ("converged", "stop_reason", "objective", "stationarity", "settings", "warnings")
# By map: its BIDS suffix, its unit there, and the factor that leads to that unit.
BIDS_MAPS = {
    "rho": ("M0map", "arbitrary", 1.0),
    "t1_ms": ("T1map", "s", 1e-3),
    "t2_ms": ("T2map", "s", 1e-3),
}


def save_maps(maps: Maps, folder: str | PathLike[str]) -> None:
    """Write all but the report. An earlier report is removed, as it shows other maps."""
    folder = Path(folder)
    check_writable(folder)
    arrays, run = packed(maps)
    folder.mkdir(parents=True, exist_ok=True)
    write_npz(folder / "maps.npz", {**arrays, "format_version": FORMAT_VERSION})
    write_bytes(folder / "run.json", run)
    (folder / REPORT).unlink(missing_ok=True)
    _save_bids_maps(maps, folder)


def save_report(page: str, folder: str | PathLike[str]) -> None:
    write_bytes(Path(folder) / REPORT, page.encode(errors="replace"))


def load_maps(folder: str | PathLike[str]) -> Maps:
    """The maps and the record of their run, from a folder that `Maps.save` wrote."""
    arrays_path, run_path = Path(folder) / "maps.npz", Path(folder) / "run.json"
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file; give the output folder that holds maps.npz")
    arrays = read_npz(arrays_path)
    _check_keys(arrays_path, arrays, ("rho", "mask"))
    del arrays["format_version"]
    with reading(run_path):
        run = json.loads(run_path.read_bytes())
        _check_keys(run_path, run, RUN_KEYS)
        return unpacked(arrays, run)


def packed(maps: Maps) -> tuple[dict[str, Any], bytes]:
    """The arrays of `maps.npz`, and the text of `run.json`."""
    run = _json({"format_version": FORMAT_VERSION, **{key: getattr(maps, key) for key in RUN_KEYS}})
    arrays: dict[str, Any] = {"rho": maps.rho, **maps.parameters, "mask": maps.mask}
    arrays |= {ATOMS_PREFIX + label: atoms for label, atoms in maps.atoms.items()}
    arrays |= {STD_PREFIX + name: values for name, values in maps.std.items()}
    arrays |= {key: v for key in ("affine", RESIDUAL) if (v := getattr(maps, key)) is not None}
    return arrays, run


def unpacked(arrays: dict[str, Any], run: Mapping[str, Any]) -> Maps:
    fields = {key: run[key] for key in RUN_KEYS}
    for key in ("objective", "stationarity"):
        fields[key] = [math.nan if value is None else float(value) for value in run[key]]
    fields |= {key: arrays.pop(key, None) for key in ("rho", "mask", "affine", RESIDUAL)}
    for field, prefix in (("atoms", ATOMS_PREFIX), ("std", STD_PREFIX)):
        stored = [key for key in arrays if key.startswith(prefix)]
        fields[field] = {key.removeprefix(prefix): arrays.pop(key) for key in stored}
    return Maps(parameters=arrays, **fields)


def _check_keys(path: Path, content: Mapping[str, Any], required: tuple[str, ...]) -> None:
    if "format_version" in content:
        check_version(path, content["format_version"], FORMAT_VERSION)
    if missing := [key for key in (*required, "format_version") if key not in content]:
        raise InputError(f"{path} lacks {', '.join(missing)}")


def _save_bids_maps(maps: Maps, folder: Path) -> None:
    from qmri._files.nifti import write_nifti

    images = {"rho": np.abs(maps.rho), **maps.parameters}
    method = maps.settings.get("method", "unknown")
    volumes = {RESIDUAL: maps.relative_residual}
    for name in (*BIDS_MAPS, *(name for name in images if name not in BIDS_MAPS)):
        stem, unit, factor = BIDS_MAPS.get(name, (name, "", 1.0))
        for each, values in ((stem, images.get(name)), (f"{stem}_std", maps.std.get(name))):
            volumes[each] = None if values is None else values * factor
        if name not in images:
            (folder / f"{stem}.json").unlink(missing_ok=True)
        elif name in BIDS_MAPS:
            fields = {
                "Units": unit,
                "EstimationAlgorithm": f"qmri {method}",
                "SkullStripped": False,
            }
            write_bytes(folder / f"{stem}.json", _json(fields))
    for stem, values in volumes.items():
        path = folder / f"{stem}.nii.gz"
        if values is None:
            path.unlink(missing_ok=True)
        else:
            write_nifti(path, np.where(maps.mask, values, 0), maps.affine)


def _json(content: Mapping[str, object]) -> bytes:
    return (json.dumps(_plain(content), indent=2, allow_nan=False) + "\n").encode()


def _plain(value: object) -> object:
    """In JSON's own types. JSON has no NaN or infinity, so these become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
