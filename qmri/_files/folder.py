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
ATOMS_PREFIX = "atoms_"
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
    run = _json({"format_version": FORMAT_VERSION, **{key: getattr(maps, key) for key in RUN_KEYS}})
    arrays: dict[str, Any] = {"rho": maps.rho, **maps.parameters, "mask": maps.mask}
    arrays |= {ATOMS_PREFIX + label: atoms for label, atoms in maps.atoms.items()}
    if maps.affine is not None:
        arrays["affine"] = maps.affine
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
        for key in ("objective", "stationarity"):
            run[key] = [math.nan if value is None else float(value) for value in run[key]]
    rho, mask, affine = arrays.pop("rho"), arrays.pop("mask"), arrays.pop("affine", None)
    stored_atoms = [key for key in arrays if key.startswith(ATOMS_PREFIX)]
    atoms = {key.removeprefix(ATOMS_PREFIX): arrays.pop(key) for key in stored_atoms}
    record = {key: run[key] for key in RUN_KEYS}
    return Maps(rho=rho, parameters=arrays, mask=mask, affine=affine, atoms=atoms, **record)


def _check_keys(path: Path, content: Mapping[str, Any], required: tuple[str, ...]) -> None:
    if "format_version" in content:
        check_version(path, content["format_version"], FORMAT_VERSION)
    if missing := [key for key in (*required, "format_version") if key not in content]:
        raise InputError(f"{path} lacks {', '.join(missing)}")


def _save_bids_maps(maps: Maps, folder: Path) -> None:
    from qmri._files.nifti import write_nifti

    images = {"rho": np.abs(maps.rho), **maps.parameters}
    method = maps.settings.get("method", "unknown")
    for name, (suffix, unit, factor) in BIDS_MAPS.items():
        image, sidecar = folder / f"{suffix}.nii.gz", folder / f"{suffix}.json"
        if name not in images:
            image.unlink(missing_ok=True)
            sidecar.unlink(missing_ok=True)
            continue
        write_nifti(image, np.where(maps.mask, images[name] * factor, 0), maps.affine)
        fields = {"Units": unit, "EstimationAlgorithm": f"qmri {method}", "SkullStripped": False}
        write_bytes(sidecar, _json(fields))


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
