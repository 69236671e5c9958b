"""`qmri compare`: every method on one scan, with a folder each, a table and a report."""

import argparse
import csv
import io
from collections.abc import Mapping
from pathlib import Path

from qmri._cli import console
from qmri._cli.destination import Destination, refuse_existing
from qmri._cli.reconstruction import (
    add_reconstruction_flags,
    option_keywords,
    outcome,
    timed_reconstruction,
)
from qmri._cli.scan_flags import INPUT_HELP, ScanReader, add_scan_flags, only_scan
from qmri._files._io.disk import write_bytes
from qmri._files.output.names import REPORT
from qmri._files.output.write import save_report
from qmri._maps import Maps
from qmri._options import METHODS

TABLE = "comparison.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="SCAN", help=INPUT_HELP)
    add("--out", type=Path, required=True, metavar="DIR", help="gets a folder for each method")
    add_reconstruction_flags(parser)
    add_scan_flags(parser)


def run(args: argparse.Namespace) -> None:
    path = only_scan(args)
    report, regions = not args.no_report, args.regions is not None
    places = {m: Destination(path, args.out / m, report, regions=regions) for m in METHODS}
    for place in places.values():
        place.check()
        if not args.overwrite:
            place.refuse_earlier()
    if not args.overwrite:
        refuse_existing([args.out / TABLE, args.out / REPORT])
    scan = ScanReader(args).scan(path)
    console.remarks(path.name, scan.notes, scan.warnings)
    options = option_keywords(args) | {"mask": args.mask, "regions": args.regions}
    results, seconds = {}, {}
    for method in METHODS:
        results[method], seconds[method] = timed_reconstruction(
            scan, method, quiet=args.quiet, method=method, **options
        )
        places[method].write(results[method], scan.truth)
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
