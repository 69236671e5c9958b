"""`qmri recon`: from scan files to output folders."""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

from qmri._cli import console
from qmri._cli.reconstruction import (
    add_reconstruction_flags,
    print_summary,
    protect_input,
    reconstruction_options,
    timed_reconstruction,
)
from qmri._cli.scan_flags import INPUT_HELP, ScanReader, add_scan_flags
from qmri._errors import InputError
from qmri._files.access import check_writable
from qmri._files.readers import format_suffix
from qmri._methods.options import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help=INPUT_HELP)
    add(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the output folder; several inputs get a folder each inside it",
    )
    add("--method", choices=list(METHODS), default="nested", help="default: %(default)s")
    add_reconstruction_flags(parser)
    add_scan_flags(parser)


def run(args: argparse.Namespace) -> None:
    reader = ScanReader(args)
    jobs = list(zip(args.inputs, _folders(args.inputs, args.out), strict=True))
    for path, folder in jobs:
        protect_input(path, folder)
        check_writable(folder)
    refused = []
    for path, folder in jobs:
        try:
            _reconstruct_file(path, folder, reader, args)
        except InputError as error:
            if len(jobs) == 1:
                raise
            console.error(error)
            refused.append(str(path))
    if refused:
        raise InputError(f"{len(refused)} of {len(jobs)} inputs gave no maps: {', '.join(refused)}")


def _reconstruct_file(
    path: Path, folder: Path, reader: ScanReader, args: argparse.Namespace
) -> None:
    # Decompressing releases the GIL, so it can hide behind the slow imports.
    with ThreadPoolExecutor(1) as thread:
        loading = thread.submit(reader.scan, path)
        import_module("qmri._reconstruct")
    scan = loading.result()
    console.remarks(path.name, scan.notes, scan.warnings)
    options = reconstruction_options(args, scan)
    maps, seconds = timed_reconstruction(
        scan, path.name, quiet=args.quiet, method=args.method, **options
    )
    maps.save(folder, report=not args.no_report, truth=scan.truth)
    print_summary(maps, seconds, scan.truth, folder)


def _folders(inputs: list[Path], out: Path) -> list[Path]:
    """By file name; where names repeat, by the path below the inputs' common folder."""
    if len(inputs) == 1:
        return [out]
    names = [Path(p.name[: len(p.name) - len(format_suffix(p))]) for p in inputs]
    if len(set(names)) < len(names):
        parents = [path.parent.resolve() for path in inputs]
        common = os.path.commonpath(parents)
        names = [up.relative_to(common) / name for up, name in zip(parents, names, strict=True)]
    for index, name in enumerate(names):
        if name in names[:index]:
            first = inputs[names.index(name)]
            raise InputError(f"{first} and {inputs[index]} would both be written to {out / name}")
    return [out / name for name in names]
