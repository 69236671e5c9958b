"""A folder that holds a job's finished slices, and the state of those under way.

    checkpoint.json             format_version, and the job's identity
    ID/calibration.npz          a volume's `VolumeCalibration`, and the strongest slice's warm-up
    ID/slice-N.npz              a finished slice
    ID/slice-N-warm-up.npz      a `snapshot`
    ID/slice-N-run.npz          the last run, as nestopt saves it

A slice here is any part of a scan: also a plane, or a whole 3-D fit.
ID comes from the identity, so that two jobs that were given one folder cannot mix their slices.
Version 1 had the same layout, but another default method: of its files only the finished slices,
and the runs of presets, can be used.
"""

import hashlib
import json
import shutil
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import nestopt
from qmri._calibration.volume import VolumeCalibration
from qmri._errors import InputError
from qmri._files._io.disk import check_version, check_writable, reading
from qmri._files.numpy.read import read_npz
from qmri._files.numpy.write import write_npz
from qmri._files.output.read import unpacked
from qmri._files.output.write import packed, write_json
from qmri._maps import Maps
from qmri._options import DEFAULTS, Options
from qmri._solvers.monitor import Monitor, Progress, State

FORMAT_VERSION = 2
OLDER_METHOD = (
    "These maps come from a checkpoint and were made by an older method, which fits one tissue to "
    "a voxel and is less accurate on measured scans. To renew them, start the run afresh."
)
MANIFEST = "checkpoint.json"
_OLDER_DEFAULTS = {"tolerance": 0.011, "patch_size": 4}
_CALIBRATION_PREFIX = "reference_"
# After a write, the fit runs for at least this many times as long as the write took.
_WORK_PER_WRITE = 20
T = TypeVar("T")


def stored_identity(folder: Path) -> dict[str, Any] | None:
    """The identity of the job whose checkpoint is in `folder`, if there is one."""
    path = folder / MANIFEST
    if not path.exists():
        return None
    with reading(path):
        manifest = json.loads(path.read_bytes())
        check_version(path, manifest["format_version"], FORMAT_VERSION)
        return dict(manifest["identity"])


def identity_in(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The identity of the job that made maps with these `settings`."""
    options = (option.name for option in fields(Options))
    keys = ("input_sha256", "method", "preset", "method_version", *options)
    return {key: settings[key] for key in keys if key in settings}


def refuse_changes(folder: Path, stored: Mapping[str, Any], identity: Mapping[str, Any]) -> None:
    """Raise if the job's `identity` is not the `stored` one, and name what differs."""
    # An option that did not exist yet was at its default.
    stored = {**DEFAULTS.as_dict(), **stored}
    if _is_older(stored):
        # A setting that had the older default takes today's default.
        renewed = {
            k: getattr(DEFAULTS, k) for k, v in _OLDER_DEFAULTS.items() if stored.get(k) == v
        }
        stored = {**stored, "method_version": identity.get("method_version")}
        stored |= {k: v for k, v in renewed.items() if identity.get(k) == v}
    changes = [
        "the input, its sequence or its mask has changed"
        if key == "input_sha256"
        else f"{key} was {stored.get(key)} and is now {identity.get(key)}"
        for key in {**identity, **stored}
        if stored.get(key) != identity.get(key)
    ]
    if changes:
        raise InputError(f"cannot resume the run in {folder}: {'; '.join(changes)}")


def holds_work(folder: Path) -> bool:
    return (folder / MANIFEST).exists() and any(folder.glob("*/[!.]*.npz"))


def discard(folder: Path) -> None:
    """Remove a checkpoint, and nothing else that is in its folder."""
    identity = _read_if_intact(folder / MANIFEST, lambda _: stored_identity(folder))
    if identity is not None:
        shutil.rmtree(folder / _subfolder_name(identity), ignore_errors=True)
    with suppress(OSError):
        (folder / MANIFEST).unlink(missing_ok=True)
        folder.rmdir()


@dataclass(frozen=True)
class Checkpoint:
    """One job's files. A fit is saved at most once in `seconds`; with 0, at each step."""

    folder: Path
    seconds: float
    default_method: bool

    @classmethod
    def open(cls, folder: Path, identity: Mapping[str, Any], seconds: float) -> "Checkpoint":
        """A new checkpoint, or the one that this same job left."""
        check_writable(folder)
        own = folder.resolve() / _subfolder_name(identity)
        if (stored := stored_identity(folder)) is not None:
            refuse_changes(folder, stored, identity)
            earlier = own.with_name(_subfolder_name(stored))
            if _manifest_version(folder) < FORMAT_VERSION:
                _drop_older_warm_ups(earlier, identity["preset"])
            if earlier.is_dir():
                earlier.rename(own)
        own.mkdir(parents=True, exist_ok=True)
        manifest = {"format_version": FORMAT_VERSION, "identity": identity}
        write_json(folder / MANIFEST, manifest)
        return cls(own, seconds, identity["preset"] is None)

    def is_reachable(self) -> bool:
        """Whether the folder can be seen from here, which it need not be on another machine."""
        return self.folder.is_dir()

    def keep_calibration(self, volume: VolumeCalibration, state: State) -> None:
        shared = {_CALIBRATION_PREFIX + key: value for key, value in vars(volume).items()}
        _write(self.folder / "calibration.npz", {**shared, **state})

    def calibration(self) -> tuple[VolumeCalibration, State] | None:
        if (arrays := _read_if_intact(self.folder / "calibration.npz", _read)) is None:
            return None
        arrays.setdefault(_CALIBRATION_PREFIX + "delays", np.zeros(2))
        names = (each.name for each in fields(VolumeCalibration))
        stored = {name: arrays.pop(_CALIBRATION_PREFIX + name) for name in names}
        values = {name: value if value.ndim else value.item() for name, value in stored.items()}
        return VolumeCalibration(**values), arrays

    def keep_finished(self, index: int, maps: Maps) -> None:
        arrays, run = packed(maps)
        run_bytes = np.frombuffer(json.dumps(run).encode(), np.uint8)
        _write(self.path(index), {**arrays, "run.json": run_bytes})
        for stage in ("-run", "-warm-up"):
            self.path(index, stage).unlink(missing_ok=True)

    def finished(self, index: int) -> Maps | None:
        if (arrays := _read_if_intact(self.path(index), _read)) is None:
            return None
        version = arrays.pop("format_version")
        maps = Maps(**unpacked(arrays, json.loads(arrays.pop("run.json").tobytes())))
        if self.default_method and version < FORMAT_VERSION:
            maps.warnings.append(OLDER_METHOD)
        return maps

    def monitor(self, index: int, progress: Progress | None, warm_up: State | None) -> Monitor:
        return _SavingMonitor(self, index, progress, warm_up)

    def path(self, index: int, stage: str = "") -> Path:
        return self.folder / f"slice-{index}{stage}.npz"


class _SavingMonitor(Monitor):
    """Writes a fit's state when that is due, and hands back what an earlier run wrote."""

    def __init__(
        self, checkpoint: Checkpoint, index: int, progress: Progress | None, warm_up: State | None
    ):
        self._warm_up_path = checkpoint.path(index, "-warm-up")
        self._run_path, self._seconds = checkpoint.path(index, "-run"), checkpoint.seconds
        super().__init__(progress, warm_up or _read_if_intact(self._warm_up_path, _read))
        self._unsaved: State | None = None
        self._due = time.monotonic() + self._seconds

    def offer_warm_up(self, state: State) -> None:
        self._unsaved = state
        self._save_if_due(None)

    def offer_run(self, result: nestopt.Result[Any]) -> None:
        self._save_if_due(result)

    def earlier_run(self, like: Any) -> nestopt.Result[Any] | None:
        return _read_if_intact(self._run_path, lambda path: nestopt.load_result(path, like=like))

    def _save_if_due(self, result: nestopt.Result[Any] | None) -> None:
        if (start := time.monotonic()) < self._due:
            return
        if self._unsaved is not None:
            _write(self._warm_up_path, self._unsaved)
        if result is not None:
            try:
                nestopt.save_result(result, self._run_path)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self._run_path)) from error
        self._unsaved, now = None, time.monotonic()
        if self._seconds:
            self._due = now + max(self._seconds, _WORK_PER_WRITE * (now - start))


def _manifest_version(folder: Path) -> int:
    return int(json.loads((folder / MANIFEST).read_bytes())["format_version"])


def _is_older(settings: Mapping[str, Any]) -> bool:
    return settings.get("preset") is None and "method_version" not in settings


def _drop_older_warm_ups(older: Path, preset: str | None) -> None:
    """Remove what only the older warm-up could go on from: those slices start again."""
    for run in older.glob("slice-*-run.npz"):
        if preset is None or run.with_name(run.name.replace("run", "warm-up")).exists():
            run.unlink()
    for state in [*older.glob("slice-*-warm-up.npz"), older / "calibration.npz"]:
        state.unlink(missing_ok=True)


def _subfolder_name(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def _write(path: Path, arrays: Mapping[str, Any]) -> None:
    write_npz(path, {**arrays, "format_version": FORMAT_VERSION})


def _read(path: Path) -> dict[str, Any]:
    arrays = read_npz(path)
    check_version(path, arrays.get("format_version", 0), FORMAT_VERSION)
    return arrays


def _read_if_intact(path: Path, read: Callable[[Path], T]) -> T | None:
    """`read(path)`, or None if the file is absent or damaged, so that its work is done again."""
    try:
        return read(path) if path.exists() else None
    except ValueError as error:
        warnings.warn(f"{error}; its work is done again", stacklevel=2)
        return None
