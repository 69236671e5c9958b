"""The run of `qmri recon` over its inputs. One that fails does not stop the others."""

import argparse
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from qmri import _limits
from qmri._cli import console
from qmri._cli.destination import Destination
from qmri._cli.progress import ProgressBar
from qmri._cli.reconstruction import note_left_out, option_keywords, print_summary
from qmri._cli.scan_flags import JOIN_REMEDY, ScanReader
from qmri._cli.summary import Summary
from qmri._errors import InputError, RunError
from qmri._files.output.names import RUN
from qmri._maps import Maps
from qmri._scan import Scan
from qmri._scan.drawn import place_drawn
from qmri._study import checkpoint
from qmri._study.plan import Plan

if TYPE_CHECKING:
    from qmri._study.job import Job
    from qmri._study.schedule import Runner


class Batch:
    """The inputs of one command, each on its way from a file to its output folder."""

    def __init__(self, args: argparse.Namespace, places: list[Destination]):
        self._args, self._places, self._alone = args, places, len(places) == 1
        self._plan, self._reader = Plan.of(args.method, **option_keywords(args)), ScanReader(args)
        self._summary = None if self._alone else Summary(args.out, places)
        self._read_ahead: dict[Destination, Future[Scan]] = {}
        self._bars: dict[Destination, ExitStack] = {}
        self._starts: dict[Destination, float] = {}
        self._regions: dict[Destination, NDArray | None] = {}
        self._failures: dict[Destination, type[Exception]] = {}
        # The memory that is free before a local cluster starts, and that its tasks then share.
        self._memory: float | None = None

    def run(self) -> None:
        # Decompressing releases the GIL, so it can hide behind the slow imports.
        with ThreadPoolExecutor(1) as thread:
            first = self._places[0]
            self._read_ahead[first] = thread.submit(self._reader.scan, first.input)
            schedule = import_module("qmri._study.schedule")
        with ExitStack() as cleanup:
            cleanup.callback(self._clean_up)
            runner = self._cluster(cleanup) or schedule.InProcess()
            starts = {place: partial(self._start, place) for place in self._places}
            for place, outcome in schedule.run_jobs(starts, runner):
                self._finish(place, outcome)
                del outcome  # or its maps would stay in memory throughout the next job
        if self._summary:
            self._summary.show()
        if self._failures:
            bad_input = all(issubclass(kind, InputError) for kind in self._failures.values())
            names = ", ".join(str(place.input) for place in self._failures)
            if bad_input and len(self._failures) == len(self._places):
                names += f". {JOIN_REMEDY}"
            raise (InputError if bad_input else RunError)(
                f"{len(self._failures)} of {len(self._places)} inputs gave no maps: {names}"
            )

    def _cluster(self, cleanup: ExitStack) -> "Runner | None":
        if self._args.workers is None and self._args.scheduler is None:
            return None
        from qmri._study.cluster import OnDask, dask_client

        workers = self._args.workers and self._workers_that_fit()
        client = cleanup.enter_context(dask_client(workers, self._args.scheduler))
        if not client.nthreads():
            console.note("The scheduler has no workers yet; waiting for them.")
        return OnDask(client, math.inf if self._memory is None else self._memory)

    def _workers_that_fit(self) -> int:
        """How many workers the memory holds, by the first input. Larger ones leave some idle."""
        from qmri._study.parts import parts_of

        asked, first = self._args.workers, self._read_ahead[self._places[0]]
        self._memory = _limits.free_memory()
        if first.exception():
            return asked
        each = parts_of(first.result()).size().bytes_on_worker(self._plan.options)
        if (workers := max(int(self._memory // each), 1)) < asked:
            console.note(
                f"The free memory is enough for {workers} of the {asked} workers, at about "
                f"{each / 2**30:.1f} GiB each."
            )
        return min(workers, asked)

    def _start(self, place: Destination) -> "Job | None":
        from qmri._study.job import Job
        from qmri._study.parts import parts_of

        args, label, ahead = self._args, self._label(place), self._read_ahead.pop(place, None)
        scan = ahead.result() if ahead else self._reader.scan(place.input)
        # Finished maps need no fit, and a worker on another machine checks for itself.
        if args.scheduler is None and not (args.resume and (place.folder / RUN).exists()):
            parts_of(scan).size().check(self._plan.options, self._memory)
        scan, mask, regions = place_drawn(scan, args.mask, args.regions)
        console.remarks(label, scan.notes, scan.warnings)
        job = Job(scan, self._plan, mask)
        if (finished := self._resumed(place, job)) is not None:
            known = {*finished.warnings, *scan.warnings}
            finished = place.complete(finished, scan.truth, regions)
            console.remarks(label, [], (each for each in finished.warnings if each not in known))
            console.note(f"{label}: already finished in {place.folder}")
            note_left_out(label, finished)
            self._record(place, finished, None)
            return None
        self._regions[place] = regions
        self._starts[place], self._bars[place] = time.perf_counter(), ExitStack()
        if done := job.use_checkpoint(place.checkpoint, args.checkpoint_seconds):
            parts = f"{job.parts.count} {job.parts.noun}s"
            console.note(f"{label}: resuming, with {done} of {parts} finished")
        elif checkpoint.holds_work(place.checkpoint):
            console.note(f"{label}: resuming")
        if not args.quiet:
            job.progress = self._bars[place].enter_context(ProgressBar(label))
        return job

    def _resumed(self, place: Destination, job: "Job") -> Maps | None:
        """The finished maps to keep, if any. A checkpoint stays only if the job may use it."""
        try:
            if self._args.resume:
                return place.resumed(job.identity)
        except InputError as error:
            if not self._args.overwrite:
                raise InputError(f"{error}. Add --overwrite to start again") from None
        checkpoint.discard(place.checkpoint)
        return None

    def _finish(self, place: Destination, outcome: "Job | Exception") -> None:
        self._bars.pop(place, ExitStack()).close()
        regions = self._regions.pop(place, None)
        try:
            if isinstance(outcome, Exception):
                raise outcome
            maps, scan = outcome.maps().with_regions(regions), outcome.scan
            seconds = time.perf_counter() - self._starts[place]
            console.remarks(self._label(place), [], maps.warnings[len(scan.warnings) :])
            note_left_out(self._label(place), maps)
            place.write(maps, scan.truth)
        except Exception as error:
            if self._summary is None or self._args.traceback:
                raise
            cause = console.describe(error)
            console.error(cause if str(place.input) in cause else f"{place.input}: {cause}")
            self._failures[place] = type(error)
            self._summary.failed(place, cause)
            return
        if self._alone:
            print_summary(maps, seconds, scan.truth, place.folder)
        self._record(place, maps, seconds)

    def _record(self, place: Destination, maps: Maps, seconds: float | None) -> None:
        if self._summary:
            self._summary.finished(place, maps, seconds)

    def _clean_up(self) -> None:
        for bar in self._bars.values():
            bar.close()
        for place in self._starts:
            place.tidy()
        if any(checkpoint.holds_work(place.checkpoint) for place in self._starts):
            console.note("The work so far is kept: add --resume to the command to go on.")

    def _label(self, place: Destination) -> str:
        return place.input.name if self._alone else str(place.input)
