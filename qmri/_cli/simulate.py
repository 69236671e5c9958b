"""`qmri simulate`: make a scan from the built-in phantom, a label image or maps."""

import argparse
import sys
from pathlib import Path

from qmri._cli.destination import refuse_existing
from qmri._cli.reconstruction import add_overwrite_flag
from qmri._cli.scan_flags import flag
from qmri._errors import InputError
from qmri._files._io.disk import check_writable
from qmri._files._io.text import parse_numbers
from qmri._files.schedule.read import read_values
from qmri._keys import SEQUENCE_KEYS
from qmri._models import MODELS
from qmri._simulation import simulate
from qmri._simulation.acquisition import SAMPLINGS
from qmri._simulation.source_files import read_events, read_image, read_source, read_tissues

PLAIN_OPTIONS = (
    *("size", "fineness", "scaled_times", "model", "frames"),
    *("sampling", "rate", "centre_rows", "partial_fourier", "readouts", "partition_rate"),
    *("coils", "with_coil_maps", "noise_std", "noise_correlation", "noise_samples"),
    *("fat_hz", "readout_ms", "gradient_delay_samples", "scale", "seed"),
)
KNOWN_MAPS = {"b1": "a factor on the flip angle", "b0_hz": "off-resonance"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="SCAN.npz", help="file to write")
    add_overwrite_flag(parser)

    add = parser.add_argument_group("the object").add_argument
    add(
        "source",
        nargs="?",
        type=Path,
        help="a label image (.npy, .mat, NIfTI), or maps (an output folder, .npz); "
        "a volume gives a 3-D scan; default: the built-in head",
    )
    add("--variable", metavar="NAME", help="the label image, in a file of several arrays")
    add("--slice", type=int, metavar="N", help="only this slice of a volume, from 0")
    add(
        "--tissues",
        type=Path,
        metavar="FILE",
        help="rows of label, rho, t1_ms, t2_ms (default: BrainWeb's labels)",
    )
    add(
        "--size",
        type=int,
        nargs="+",
        metavar="N",
        help="N, NY NX or NZ NY NX (default: the source's; 256 256)",
    )
    add(
        "--fineness",
        type=int,
        metavar="N",
        help="the object's pixels along each side of a voxel; from 2 on, voxels mix tissues and "
        "edges ring, as on a scanner (default: 1)",
    )
    add("--scaled-times", action="store_true", help="shrink T1 and T2 as the paper does")
    add("--smooth-phase", action="store_true", help="give the image a smooth phase")

    add = parser.add_argument_group(
        "the sequence", "VALUES is a number, a list with commas, or a text file of numbers."
    ).add_argument
    add("--model", metavar="NAME", help=f"{', '.join(MODELS)} (default: bssfp)")
    add("--frames", type=int, metavar="N", help="default: the length of VALUES, or the model's")
    add("--flip-angle-deg", metavar="VALUES", help="default: a train of sine lobes")
    add("--rf-phase-deg", metavar="VALUES", help="default: 0")
    add("--receiver-phase-deg", metavar="VALUES", help="default: it follows the RF phase")
    add("--tr-ms", metavar="VALUES", help="default: 12; saturation-recovery 100 to 6000")
    add("--te-ms", metavar="VALUES", help="default: half of TR; fisp 2; multi-echo 10, 20, ...")
    add("--ti-ms", metavar="VALUES", help="default: 0; fisp 20; inversion-recovery 100 to 6000")
    add("--inversion-efficiency", metavar="X", help="default: 1")
    add("--slice-profile", metavar="VALUES", help="factors on the flip angle across the slice")
    add("--time-bandwidth", metavar="X", help="of a windowed sinc pulse, for its slice profile")
    add("--spoiler-cycles-per-mm", metavar="X", help="for fisp, the gradient's net area in a TR")
    add("--diffusion-mm2-per-s", metavar="X", help="the diffusivity (default: 0)")
    add("--events", dest="events_file", type=Path, metavar="FILE", help="a Pulseq or scan file")

    add = parser.add_argument_group("the imperfections").add_argument
    for key, text in KNOWN_MAPS.items():
        add(flag(key), metavar="MAP", help=f"{text}: a number, an image file or 'smooth'")
    add("--fat-hz", type=float, metavar="HZ", help="fat's frequency from water's, as -430 at 3 T")
    add("--readout-ms", type=float, metavar="MS", help="its length, for off-resonance to act")
    add(
        "--gradient-delay-samples",
        type=float,
        nargs="+",
        metavar="N",
        help="N, Y X or Z Y X: how late the gradients of spokes or spirals are",
    )
    add("--withhold", metavar="KEYS", help="play these and do not record them, as in b1,b0_hz")

    add = parser.add_argument_group("the sampling").add_argument
    add(
        "--sampling",
        choices=SAMPLINGS,
        help="Cartesian rows, a trajectory, or images in place of k-space (default: shifted)",
    )
    add(
        "--rate",
        type=int,
        metavar="R",
        help="a frame has one row in R, as many spokes, or one of R interleaves "
        "(default: 16 for bssfp and fisp, else 1)",
    )
    add("--centre-rows", type=int, metavar="N", help="central rows that every frame has as well")
    add("--partial-fourier", type=float, metavar="X", help="fraction of the rows, such as 0.75")
    add("--readouts", type=int, metavar="N", help="spokes or interleaves a frame")
    add(
        "--partition-rate",
        type=int,
        metavar="P",
        help="a stack's frame has one partition in P, as part of R (default: 1)",
    )

    add = parser.add_argument_group("the receiver").add_argument
    add("--coils", type=int, metavar="N", help="on a ring around the object (default: 1)")
    add("--with-coil-maps", action="store_true", help="record their sensitivities in the scan")
    add("--noise-correlation", type=float, metavar="X", help="of one coil and the next")
    add("--noise-samples", type=int, metavar="N", help="record N samples of noise for each coil")
    add("--noise-std", type=float, metavar="STD", help="on the scale of the density (default: 1)")
    add("--scale", type=float, metavar="FACTOR", help="multiplies data and noise (default: 1)")
    add("--seed", type=int, metavar="N", help="of the noise and the random rows (default: 0)")


def run(args: argparse.Namespace) -> None:
    if args.out.suffix != ".npz":
        raise InputError(f"--out must name a .npz file, not {args.out}")
    check_writable(args.out.parent)
    flags = {key: value for key, value in vars(args).items() if value is not None}
    options = {key: flags[key] for key in PLAIN_OPTIONS if key in flags}
    options |= {key: read_values(key, flags[key]) for key in SEQUENCE_KEYS if key in flags}
    options |= {key: _known_map(flags[key], args.slice) for key in KNOWN_MAPS if key in flags}
    if args.source is not None:
        if args.source.resolve() == args.out.resolve():
            raise InputError(f"--out would overwrite the source, {args.source}")
        options["source"], options["affine"] = read_source(args.source, args.variable, args.slice)
    elif "variable" in flags or "slice" in flags:
        raise InputError("--variable and --slice need a source file")
    if args.tissues is not None:
        options["tissues"] = read_tissues(args.tissues)
    if args.events_file is not None:
        options["events"] = read_events(args.events_file)
    if args.withhold is not None:
        options["withhold"] = args.withhold.split(",")
    if args.smooth_phase:
        options["phase_rad"] = "smooth"
    if not args.overwrite:
        refuse_existing([args.out])
    scan = simulate(**options)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    scan.save(args.out)
    print(f"Wrote {args.out}", file=sys.stderr)


def _known_map(text: str, index: int | None) -> object:
    if listed := parse_numbers(text):
        return listed[0] if len(listed) == 1 else listed
    return text if text == "smooth" else read_image(Path(text), index)
