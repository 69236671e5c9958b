"""What the commands that reconstruct share: their flags, the run itself, and its summary."""

import argparse
import time
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import qmri
from qmri._cli import console
from qmri._cli.progress import ProgressBar
from qmri._cli.scan_flags import flag
from qmri._files.output.names import REGION_TABLE, REPORT
from qmri._maps import Maps
from qmri._options import PRESETS, Options
from qmri._regions import describe_left_out
from qmri._scan import Scan


def add_reconstruction_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--preset", choices=list(PRESETS), help="the paper's objective and weights")
    add("--mask", type=Path, metavar="FILE", help="the body mask, as NIfTI, NumPy, MATLAB or BART")
    add(
        "--regions",
        type=Path,
        metavar="FILE",
        help=f"a label image, in a format of --mask: writes each label's values to {REGION_TABLE}",
    )
    add("--no-report", action="store_true", help=f"do not write {REPORT}")
    add("--quiet", action="store_true", help="show no progress bar")
    add_overwrite_flag(parser)
    add = parser.add_argument_group("tuning", "Each wins over the preset.").add_argument
    for option in fields(Options):
        kind, choices = option.metadata["type"], option.metadata.get("choices")
        text = option.metadata["help"].replace("%", "%%")
        if kind is bool:
            add(flag(option.name), action="store_true", default=None, help=text)
            continue
        add(
            flag(option.name),
            type=kind,
            choices=choices,
            metavar=None if choices else {int: "N", float: "X"}.get(kind),
            help=text,
        )


def add_overwrite_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")


def option_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The preset and the options that the flags set, as keywords of `reconstruct`."""
    names = ("preset", *(option.name for option in fields(Options)))
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def note_left_out(label: str, maps: Maps) -> None:
    """Say so if the table of regions leaves out labelled voxels."""
    if maps.regions is not None and (text := describe_left_out(maps.regions, maps.mask)):
        console.remarks(label, [text], [])


def timed_reconstruction(
    scan: Scan, label: str, *, quiet: bool = False, **options: Any
) -> tuple[Maps, float]:
    """The maps and the seconds that they took. Shows the progress, then the warnings."""
    start = time.perf_counter()
    with ProgressBar(label) as progress:
        maps = qmri.reconstruct(scan, progress=None if quiet else progress, **options)
    seconds = time.perf_counter() - start
    console.remarks(label, [], (each for each in maps.warnings if each not in scan.warnings))
    note_left_out(label, maps)
    return maps, seconds


def outcome(maps: Maps) -> str:
    return "converged" if maps.converged else f"not converged ({maps.stop_reason})"


def print_summary(maps: Maps, seconds: float, truth: Mapping | None, written: Path) -> None:
    print(f"Reconstructed in {seconds:.1f} s: {outcome(maps)}")
    if truth is not None:
        for title, median in (("Relative errors", False), ("In the median voxel", True)):
            errors = maps.errors(truth, median=median).items()
            print(f"{title}: {', '.join(f'{name} {error:.3f}' for name, error in errors)}")
    report = written / REPORT
    print(f"Wrote {written}" + (f"; open {report}" if report.exists() else ""))
