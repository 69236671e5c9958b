"""Where one input's results go, and what may be there already."""

import argparse
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._cli.scan_flags import scan_names
from qmri._errors import InputError
from qmri._files._io.disk import check_writable
from qmri._files.formats import format_suffix
from qmri._files.output import bids
from qmri._files.output.names import REGION_TABLE, REPORT, RUN, result_files
from qmri._files.output.read import recorded_files
from qmri._files.output.write import save_maps
from qmri._maps import Maps, load_maps
from qmri._study import checkpoint

CHECKPOINT = "qmri-checkpoint"


@dataclass(frozen=True)
class Destination:
    """The output folder of one input, and which optional files it is to get.

    `in_bids` is the root of a BIDS data set, the subject and the session.
    """

    input: Path
    folder: Path
    report: bool = True
    cfl: bool = False
    in_bids: tuple[Path, str, str | None] | None = None
    regions: bool = False

    @property
    def checkpoint(self) -> Path:
        return self.folder / CHECKPOINT

    def check(self) -> None:
        """Refuse a place that cannot be written to, or where the input would be overwritten."""
        if any(path.resolve() == self.input.resolve() for path in self._files()):
            raise InputError(
                f"the maps would overwrite the input {self.input}: choose another --out"
            )
        check_writable(self.folder)
        if self.in_bids:
            bids.check_bids(*self.in_bids)

    def refuse_earlier(self, remedy: str = "--overwrite to replace it") -> None:
        if checkpoint.holds_work(self.checkpoint):
            raise InputError(
                f"{self.folder} holds an unfinished run: give --resume to qmri recon to go on "
                "with it, or --overwrite to start again"
            )
        refuse_existing(self._files(), remedy)

    def resumed(self, identity: Mapping[str, Any]) -> Maps | None:
        """The maps, if this job has finished here. Refuses what another job has left."""
        if (stored := checkpoint.stored_identity(self.checkpoint)) is not None:
            checkpoint.refuse_changes(self.folder, stored, identity)
            return None
        if not (self.folder / RUN).exists():
            self.refuse_earlier()
            return None
        table = self.folder / REGION_TABLE
        if self.regions and table.exists() and REGION_TABLE not in recorded_files(self.folder):
            raise InputError(f"{table} exists and is not qmri's table: move it away")
        maps = load_maps(self.folder)
        checkpoint.refuse_changes(self.folder, checkpoint.identity_in(maps.settings), identity)
        return maps

    def write(self, maps: Maps, truth: Mapping | None) -> None:
        page = None
        if self.report:
            from qmri._report import render_report

            page = render_report(maps, truth)
        save_maps(maps, self.folder, page=page, cfl=self.cfl)
        if self.in_bids:
            bids.save_bids(maps, *self.in_bids)
        checkpoint.discard(self.checkpoint)

    def complete(self, maps: Maps, truth: Mapping | None, labels: NDArray | None) -> Maps:
        """Add to finished results what is asked for now and was not then, and return the maps."""
        new_table = labels is not None and not (
            maps.regions is not None
            and np.array_equal(labels, maps.regions)
            and (self.folder / REGION_TABLE).exists()
        )
        if new_table:
            maps = maps.with_regions(labels)
        wanted = {REPORT: self.report, "rho.cfl": self.cfl}
        there = {name: (self.folder / name).exists() for name in wanted}
        if new_table or any(wanted[name] and not there[name] for name in wanted):
            report, cfl = (wanted[name] or there[name] for name in wanted)
            Destination(self.input, self.folder, report, cfl).write(maps, truth)
        if self.in_bids and not any(path.exists() for path in bids.bids_files(*self.in_bids)):
            bids.save_bids(maps, *self.in_bids)
        return maps

    def tidy(self) -> None:
        """Remove a checkpoint that holds no work, as a failure may leave."""
        if not checkpoint.holds_work(self.checkpoint):
            checkpoint.discard(self.checkpoint)
            with suppress(OSError):
                self.folder.rmdir()

    def _files(self) -> list[Path]:
        in_bids = bids.bids_files(*self.in_bids) if self.in_bids else []
        return [*result_files(self.folder, cfl=self.cfl, regions=self.regions), *in_bids]


def refuse_existing(paths: Iterable[Path], remedy: str = "--overwrite to replace it") -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists; choose another place, or give {remedy}")


def destinations(args: argparse.Namespace) -> list[Destination]:
    """The destination of each input of `qmri recon`."""
    inputs = scan_names(args)
    places = zip(inputs, _folders(inputs, args.out), _bids_places(args, inputs), strict=True)
    return [
        Destination(path, folder, not args.no_report, args.cfl, in_bids, args.regions is not None)
        for path, folder, in_bids in places
    ]


def _folders(inputs: list[Path], out: Path) -> list[Path]:
    """A folder for each input, named after it. Names that repeat gain parents, then suffixes."""
    if len(inputs) == 1:
        return [out]
    whole = [Path(os.path.normpath(path.absolute())) for path in inputs]
    common = os.path.commonpath([path.parent for path in whole])
    stems = [
        Path(p.name[: len(p.name) - len(format_suffix(p))].strip(".") or "scan") for p in whole
    ]
    nested = [p.parent.relative_to(common) / stem for p, stem in zip(whole, stems, strict=True)]
    suffixed = [n.with_name(p.name.replace(".", "_")) for p, n in zip(whole, nested, strict=True)]
    choices = (n for n in (stems, nested) if len({str(each).lower() for each in n}) == len(n))
    folders = [out / name for name in next(choices, suffixed)]
    _refuse_twice(inputs, folders, "leave one out")
    return folders


def _bids_places(
    args: argparse.Namespace, inputs: list[Path]
) -> Sequence[tuple[Path, str, str | None] | None]:
    if args.bids is None:
        if args.subject or args.session:
            raise InputError("--subject and --session need --bids")
        return [None] * len(inputs)
    if args.out.resolve().is_relative_to(args.bids.resolve()):
        raise InputError("--out must lie outside --bids, whose files BIDS prescribes")
    places = []
    for path in inputs:
        subject, session = bids.bids_labels(path)
        subject = bids.check_label("--subject", args.subject) if args.subject else subject
        session = bids.check_label("--session", args.session) if args.session else session
        if subject is None:
            raise InputError(f"--bids needs a subject, and {path} has no sub-LABEL: give --subject")
        places.append((args.bids, subject, session))
    folders = [bids.bids_files(*place)[0].parent for place in places]
    _refuse_twice(inputs, folders, "run them one by one, each with its --session")
    return places


def _refuse_twice(inputs: list[Path], folders: list[Path], remedy: str) -> None:
    # Some file systems ignore the letter case.
    first: dict[str, int] = {}
    for index, folder in enumerate(folders):
        if (other := first.setdefault(str(folder).lower(), index)) != index:
            raise InputError(
                f"{inputs[other]} and {inputs[index]} would both be written to {folder}: {remedy}"
            )
