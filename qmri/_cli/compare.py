"""`qmri compare`: every method on one scan, with a folder each, a table and a report."""

import argparse
import csv
import io
from collections.abc import Mapping
from pathlib import Path

from qmri._cli import console
from qmri._cli.reconstruction import (
    add_reconstruction_flags,
    outcome,
    protect_input,
    reconstruction_options,
    timed_reconstruction,
)
from qmri._cli.scan_flags import INPUT_HELP, ScanReader, add_scan_flags
from qmri._files.access import check_writable, write_bytes
from qmri._files.folder import REPORT, save_report
from qmri._maps import Maps
from qmri._methods.options import METHODS

TABLE = "comparison.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scan", type=Path, metavar="SCAN", help=INPUT_HELP)
    add("--out", type=Path, required=True, metavar="DIR", help="gets a folder for each method")
    add_reconstruction_flags(parser)
    add_scan_flags(parser)


def run(args: argparse.Namespace) -> None:
    check_writable(args.out)
    for method in METHODS:
        protect_input(args.scan, args.out / method)
        check_writable(args.out / method)
    scan = ScanReader(args).scan(args.scan)
    console.remarks(args.scan.name, scan.notes, scan.warnings)
    options = reconstruction_options(args, scan)
    results, seconds = {}, {}
    for method in METHODS:
        results[method], seconds[method] = timed_reconstruction(
            scan, method, quiet=args.quiet, method=method, **options
        )
        results[method].save(args.out / method, report=not args.no_report, truth=scan.truth)
    rows = _table(results, seconds, scan.truth)
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    write_bytes(args.out / TABLE, text.getvalue().encode())
    if args.no_report:
        (args.out / REPORT).unlink(missing_ok=True)
    else:
        from qmri._report import render_comparison

        save_report(render_comparison(results, seconds, scan.truth), args.out)
    console.table(rows)
    console.note(f"Wrote {args.out}" + ("" if args.no_report else f"; open {args.out / REPORT}"))


def _table(
    results: Mapping[str, Maps], seconds: Mapping[str, float], truth: Mapping | None
) -> list[list[str]]:
    records = []
    for method, maps in results.items():
        errors = {} if truth is None else maps.errors(truth)
        # A relative error has no unit.
        cells = {f"{name.removesuffix('_ms')}_error": f"{e:.4f}" for name, e in errors.items()}
        timing = {"seconds": f"{seconds[method]:.2f}", "outcome": outcome(maps)}
        records.append({"method": method, **cells, **timing})
    return [list(records[0]), *(list(record.values()) for record in records)]
