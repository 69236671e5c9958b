"""The default method beside `lm` on maps that are nowhere constant, as a Markdown table.

python -m tests.benchmarks.sweep [--only 1 5]

Each error must be at most 0.7 of lm's at a rate of 16 or more, and at most lm's below that.
Errors are taken over the voxels that are at least half tissue. The exit status is 1 if a row fails.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from qmri._simulation.phantom import head_phantom
from tests.benchmarks import cases, scans
from tests.benchmarks.against_bart import print_row

SUBVOXELS = 4
# The standard deviation of each layer of variation, by its width as a share of the image.
VARIATION = {0.15: 0.07, 0.04: 0.04, 0.012: 0.03, 0.004: 0.03}
MOST_VARIATION = 0.25
# Density, T1 and T2 before the variation, so that CSF stays within the ranges after it.
CEILINGS = (100, 4200, 460)
FRAME = np.arange(cases.FRAMES)
TRAINS = {
    "lobes": cases.lobe_train(),
    "ramp": np.interp(FRAME, [0, 60, 99], [5, 60, 15]),
    "random": np.random.default_rng(0).uniform(10, 60, cases.FRAMES),
}


class Row(NamedTuple):
    anatomy: str
    shape: tuple[int, int]
    rate: int
    noise: float
    sampling: str
    train: str
    phase: bool
    ranges: bool


ROWS = (
    Row("coronal", (256, 256), 32, 1, "shifted rows", "lobes", True, True),
    Row("sagittal", (192, 192), 16, 2, "shifted rows", "ramp", True, False),
    Row("head", (160, 128), 32, 1, "shifted rows", "random", False, True),
    Row("coronal", (128, 128), 16, 0.3, "shifted rows", "lobes", False, False),
    Row("sagittal", (127, 161), 16, 1, "random rows", "lobes", True, True),
    Row("head", (192, 160), 32, 2, "random rows", "ramp", True, False),
    Row("coronal", (145, 145), 24, 0.5, "random rows", "random", False, True),
    Row("sagittal", (128, 128), 32, 1, "random points", "random", True, False),
    Row("head", (129, 97), 16, 5, "random points", "lobes", False, True),
    Row("coronal", (96, 96), 16, 2, "random points", "ramp", True, True),
    Row("sagittal", (160, 160), 32, 5, "shifted rows", "lobes", True, True),
    Row("head", (128, 128), 8, 1, "shifted rows", "ramp", True, False),
    Row("coronal", (111, 133), 8, 3, "random rows", "lobes", True, False),
    Row("sagittal", (96, 128), 8, 0.3, "random points", "lobes", False, True),
    Row("head", (96, 96), 4, 0.3, "shifted rows", "random", True, True),
    Row("coronal", (128, 96), 4, 5, "random rows", "ramp", False, False),
)


def variation(shape, rng):
    """A positive factor near 1, with smooth drift and texture down to a voxel's width."""
    total = np.zeros(shape)
    for width, deviation in VARIATION.items():
        layer = gaussian_filter(rng.normal(size=shape), width * max(shape), mode="wrap")
        total += deviation * (layer - layer.mean()) / layer.std()
    return np.exp(MOST_VARIATION * np.tanh(total / MOST_VARIATION))


def fine_anatomy(name, shape, brainweb):
    """Density, T1 and T2 in ms, stretched to `shape`."""
    if name == "head":
        head = head_phantom(shape)
        return head["rho"], head["t1_ms"], head["t2_ms"]
    side = max(shape)
    picked = np.ix_(*(((np.arange(n) + 0.5) * side / n).astype(int) for n in shape))
    return [image[picked] for image in cases.anatomy(name, side, brainweb)]


def textured_maps(name, shape, brainweb, seed):
    """The true maps, and each voxel's share of tissue.

    Within a voxel, densities add and relaxation rates mix by density, as under fast exchange.
    """

    def mean(fine):
        return fine.reshape(shape[0], SUBVOXELS, shape[1], SUBVOXELS).mean(axis=(1, 3))

    def divide(a, b):
        return np.divide(a, b, out=np.zeros_like(a), where=b > 0)

    fine = fine_anatomy(name, tuple(SUBVOXELS * n for n in shape), brainweb)
    rho, t1_ms, t2_ms = map(np.minimum, fine, CEILINGS)
    mixed = {"rho": mean(rho)}
    for key, time in (("t1_ms", t1_ms), ("t2_ms", t2_ms)):
        mixed[key] = divide(mixed["rho"], mean(divide(rho, time)))
    # Each map varies on its own, which gives a coupled dictionary no help.
    rng = np.random.default_rng(seed)
    return {key: image * variation(shape, rng) for key, image in mixed.items()}, mean(rho > 0)


def compare(number, row, brainweb):
    """Print the row, and return whether it passes."""
    truth, filled = textured_maps(row.anatomy, row.shape, brainweb, seed=number)
    settings = {key: getattr(row, key) for key in ("rate", "noise", "sampling", "phase", "ranges")}
    scan = scans.acquire(truth, TRAINS[row.train], seed=number, **settings)
    scored = truth | {"rho": truth["rho"] * (filled >= 0.5)}
    maps, result = scans.reconstruct(scan)
    ours = np.array(cases.errors(maps, scored))
    theirs = np.array(cases.errors(scans.reconstruct(scan, method="lm")[0], scored))
    limit = 0.7 if row.rate >= 16 else 1.0
    passed = bool(np.all(ours <= limit * theirs))
    print_row(
        *map(str, (number, row.anatomy, "{}×{}".format(*row.shape), *row[2:6])),
        *("yes" if flag else "no" for flag in (row.phase, row.ranges)),
        *(" / ".join(f"{error:.3f}" for error in errors) for errors in (ours, theirs)),
        " / ".join(f"{ratio:.2f}" for ratio in ours / theirs),
        f"pass (≤ {limit})" if passed else f"**FAIL** (> {limit})",
        "yes" if result.converged else "**no**",
        str(scans.iterations(result)),
    )
    return passed


def main():
    numbers = range(1, len(ROWS) + 1)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", type=int, nargs="+", choices=numbers, default=numbers, metavar="N", help="rows"
    )
    parser.add_argument("--shrink", type=int, default=1, help="divide each side by this")
    parser.add_argument("--brainweb", type=Path, default=cases.BRAINWEB)
    args = scans.parse(parser)
    scans.print_header(
        "Relative L2 errors, as T1 / T2 / ρ.",
        *("row", *Row._fields, "default", "lm", "ratio", "verdict", "converged", "iterations"),
    )
    passed = []
    for number in args.only:
        row = ROWS[number - 1]
        row = row._replace(shape=tuple(n // args.shrink for n in row.shape))
        passed.append(compare(number, row, args.brainweb))
    print(f"\n{sum(passed)} of {len(passed)} rows pass.")
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
