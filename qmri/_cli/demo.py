"""`qmri demo`: simulate the built-in phantom, reconstruct it and write a report."""

import argparse
from pathlib import Path

import qmri
from qmri._cli import console
from qmri._cli.reconstruction import print_summary, timed_reconstruction
from qmri._files.access import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default="qmri-demo", metavar="DIR", help="default: %(default)s"
    )


def run(args: argparse.Namespace) -> None:
    check_writable(args.out)
    scan = qmri.simulate()
    console.note(
        f"Simulated a head: {scan.shape[0]} x {scan.shape[1]} voxels, {scan.frames} frames, "
        f"{1 / scan.mask.mean():.0f}x undersampled. The first run also compiles the kernels."
    )
    maps, seconds = timed_reconstruction(scan, "demo")
    maps.save(args.out, truth=scan.truth)
    print_summary(maps, seconds, scan.truth, args.out)
