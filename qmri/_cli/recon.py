"""`qmri recon`: from scan files to output folders."""

import argparse
import math
from pathlib import Path

from qmri._cli.batch import Batch
from qmri._cli.destination import destinations
from qmri._cli.reconstruction import add_reconstruction_flags
from qmri._cli.scan_flags import INPUT_HELP, add_scan_flags
from qmri._errors import InputError
from qmri._options import METHODS
from qmri._study.plan import CHECKPOINT_SECONDS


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

    group = parser.add_argument_group("long runs")
    group.add_argument("--resume", action="store_true", help="go on with an interrupted run")
    group.add_argument(
        "--checkpoint-seconds",
        type=float,
        default=CHECKPOINT_SECONDS,
        metavar="S",
        help="how often at most to save an unfinished fit (default: %(default)g)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start a local Dask cluster of up to N processes")
    add("--scheduler", metavar="ADDRESS", help="join the Dask scheduler at tcp://HOST:PORT")

    add = parser.add_argument_group("further outputs").add_argument
    add("--cfl", action="store_true", help="write the maps as BART files too")
    add("--bids", type=Path, metavar="DIR", help="add the maps to a BIDS derivative data set")
    add("--subject", metavar="LABEL", help="for --bids (default: sub-LABEL in the input's path)")
    add("--session", metavar="LABEL", help="for --bids (default: any ses-LABEL there)")
    add_reconstruction_flags(parser)
    add_scan_flags(parser)


def run(args: argparse.Namespace) -> None:
    if args.workers is not None and args.workers < 1:
        raise InputError(f"--workers must be at least 1, not {args.workers}")
    if not 0 <= args.checkpoint_seconds <= math.inf:
        raise InputError(f"--checkpoint-seconds must not be negative: {args.checkpoint_seconds}")
    places = destinations(args)
    for place in places:
        place.check()
        if not (args.resume or args.overwrite):
            place.refuse_earlier("--overwrite to replace it, or --resume to keep what is finished")
    Batch(args, places).run()
