"""Simulate a scan from the built-in phantom, a label image or maps."""

import argparse
import sys
from pathlib import Path

from qmri._errors import InputError
from qmri._files.access import check_writable
from qmri._files.anatomy import read_source, read_tissues
from qmri._files.sequence import read_values
from qmri._simulation import simulate
from qmri._simulation.acquisition import SAMPLINGS

PLAIN_OPTIONS = ("size", "rate", "sampling", "noise_std", "seed", "frames", "scaled_times", "scale")
SCHEDULES = ("flip_angle_deg", "tr_ms", "te_ms")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="SCAN.npz", help="file to write")

    add = parser.add_argument_group("the object").add_argument
    add(
        "source",
        nargs="?",
        type=Path,
        help="a label image (.npy, .mat, NIfTI), or maps (an output folder, .npz); "
        "default: the built-in head",
    )
    add("--variable", metavar="NAME", help="the label image, in a file of several arrays")
    add("--slice", type=int, metavar="N", help="the slice of a volume, from 0")
    add(
        "--tissues",
        type=Path,
        metavar="FILE",
        help="rows of label, rho, t1_ms, t2_ms (default: BrainWeb's labels)",
    )
    add("--size", type=int, nargs="+", metavar="N", help="N or NY NX (default: the source's; 256)")
    add("--scaled-times", action="store_true", help="shrink T1 and T2 as the paper does")
    add("--smooth-phase", action="store_true", help="give the image a smooth phase")

    add = parser.add_argument_group(
        "the sequence", "VALUES is a number, a list with commas, or a text file of numbers."
    ).add_argument
    add("--frames", type=int, metavar="N", help="default: the length of VALUES, or 100")
    add("--flip-angle-deg", metavar="VALUES", help="default: a train of sine lobes")
    add("--tr-ms", metavar="VALUES", help="default: 12")
    add("--te-ms", metavar="VALUES", help="default: half of TR")

    add = parser.add_argument_group("the measurement").add_argument
    add("--rate", type=int, metavar="R", help="each frame has one row in R (default: 16)")
    add("--sampling", choices=SAMPLINGS, help="how the rows change by frame (default: shifted)")
    add("--noise-std", type=float, metavar="STD", help="on the scale of the density (default: 1)")
    add("--scale", type=float, metavar="FACTOR", help="multiplies data and noise (default: 1)")
    add("--seed", type=int, metavar="N", help="of the noise and the random rows (default: 0)")


def run(args: argparse.Namespace) -> None:
    if args.out.suffix != ".npz":
        raise InputError(f"--out must name a .npz file, not {args.out}")
    check_writable(args.out.parent)
    given = {key: value for key, value in vars(args).items() if value is not None}
    options = {key: given[key] for key in PLAIN_OPTIONS if key in given}
    options |= {key: read_values(key, given[key]) for key in SCHEDULES if key in given}
    if args.source is not None:
        if args.source.resolve() == args.out.resolve():
            raise InputError(f"--out would overwrite the source, {args.source}")
        options["source"] = read_source(args.source, args.variable, args.slice)
    elif "variable" in given or "slice" in given:
        raise InputError("--variable and --slice need a source file")
    if args.tissues is not None:
        options["tissues"] = read_tissues(args.tissues)
    if args.smooth_phase:
        options["phase_rad"] = "smooth"
    scan = simulate(**options)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    scan.save(args.out)
    print(f"Wrote {args.out}", file=sys.stderr)
