"""The reconstruction of one scan: which task can start, and what to do with its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from qmri._calibration.volume import VolumeCalibration
from qmri._maps import Maps
from qmri._quality.profile_bias import profile_bias
from qmri._scan import Scan
from qmri._solvers.monitor import Progress, State, tell
from qmri._study import tasks
from qmri._study.checkpoint import Checkpoint
from qmri._study.parts import parts_of
from qmri._study.plan import Plan
from qmri._study.survey import sequence_of, survey
from qmri._study.volume import Volume


@dataclass(frozen=True)
class Task:
    """`work(progress)` may run in any process. `accept` takes its result in this one."""

    work: Callable[[Progress | None], Any]
    accept: Callable[[Any], None]
    progress: Progress | None = None


class Job:
    """The tasks of one scan: a volume's calibration, and then a fit for each of its `Parts`.

    A part is read only when its task is asked for.

    Attributes:
        identity: the digest of the input and the settings; equal identities give equal maps.
        memory: the bytes to set aside for one of its tasks.
        progress: told of the iterations of a single fit, and of a volume's finished parts.
    """

    def __init__(self, scan: Scan, plan: Plan, mask: ArrayLike | None = None):
        scan = plan.with_b1_start(scan)
        self.scan, self.plan, self.parts = scan, plan, parts_of(scan)
        self._bodies = self.parts.bodies(mask)
        self._survey = survey(self.parts, self._bodies)
        self.memory = self._survey.strongest.size().bytes_on_worker(plan.options)
        self.identity = {"input_sha256": self._survey.digest, **plan.settings()}
        self.progress: Progress | None = None
        self.checkpoint: Checkpoint | None = None
        self._waiting, self._objectives = list(self._survey.filled), dict[int, float]()
        self._calibration: tuple[VolumeCalibration, State] | None = None
        self._calibrating = False
        self._volume: Volume | None = None
        if self.parts.count > 1:
            names = ["rho", *(parameter.name for parameter in scan.signal_model.parameters)]
            self._volume = Volume(self.parts, names, self._waiting[0])

    def use_checkpoint(self, folder: Path, seconds: float) -> int:
        """Checkpoint to `folder`, and resume from it. Returns how many parts it held finished."""
        self.checkpoint = Checkpoint.open(folder, self.identity, seconds)
        self._calibration = self.checkpoint.calibration()
        for index in self._survey.filled:
            if (maps := self.checkpoint.finished(index)) is not None:
                self._waiting.remove(index)
                self._add(index, maps)
        return len(self._objectives)

    @property
    def done(self) -> bool:
        return len(self._objectives) == len(self._survey.filled)

    @property
    def has_task(self) -> bool:
        """Whether a task can start. Others may be under way, or wait for the calibration."""
        return bool(self._waiting) and not self._calibrating

    def next_task(self) -> Task | None:
        if not self.has_task:
            return None
        strongest = self._survey.strongest
        if self._volume and self._calibration is None:
            self._calibrating = True
            self._report_progress()
            return Task(partial(tasks.calibrate, strongest, self.plan), self._calibrated)
        if self._volume:
            self._tell_stage()
        index = self._waiting.pop(0)
        first = index == self._survey.filled[0]
        data = strongest if first else self.parts.read(index, self._bodies[index])
        assert data is not None
        calibration, state = self._calibration or (None, None)
        start = state if first else None
        work = partial(tasks.solve, data, self.plan, index, calibration, start, self.checkpoint)
        return Task(work, partial(self._finished, index), None if self._volume else self.progress)

    def maps(self) -> Maps:
        maps, scan = self._volume.whole() if self._volume else self._single, self.scan
        settings = self.identity | maps.settings | {"sequence": sequence_of(scan)}
        # Only the phase of a gradient echo follows the field.
        in_field = "b0_hz" in maps.parameters and scan.gradient_echo is None
        if scan.model == "multi-echo" and (scan.gradient_echo or in_field):
            settings["gradient_echo"] = True
        if scan.notes:
            settings["reading"] = list(scan.notes)
        # A profile of 1 says that the pulses are known to be uniform.
        may_lack_profile = scan.slice_profile is None and not scan.encoded_in_3d
        if may_lack_profile and (
            bias := profile_bias(scan.signal_model, maps.parameters, maps.mask, scan.known_maps)
        ):
            settings["without_slice_profile"] = bias
        warnings = [*scan.warnings, *maps.warnings]
        return replace(maps, affine=scan.affine, settings=settings, warnings=warnings)

    def _calibrated(self, calibration: tuple[VolumeCalibration, State]) -> None:
        self._calibration, self._calibrating = calibration, False
        if self.checkpoint:
            self.checkpoint.keep_calibration(*calibration)

    def _finished(self, index: int, maps: Maps) -> None:
        if self.checkpoint:
            self.checkpoint.keep_finished(index, maps)
        self._add(index, maps)
        self._report_progress()

    def _add(self, index: int, maps: Maps) -> None:
        self._objectives[index] = sum(maps.objective[-1:]) if maps.mask.any() else 0.0
        if self._volume:
            self._volume.add(index, maps)
        else:
            self._single = maps

    def _report_progress(self) -> None:
        if self.progress and self._volume:
            self._tell_stage()
            count, total = len(self._objectives), len(self._survey.filled)
            self.progress(count, total, sum(self._objectives.values()))

    def _tell_stage(self) -> None:
        count, total = len(self._objectives), len(self._survey.filled)
        if self._calibrating:
            tell(self.progress, "calibration")
        else:
            tell(self.progress, f"{self.parts.noun}s", count, total - count)
