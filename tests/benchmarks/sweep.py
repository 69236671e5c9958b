"""The default method beside `lm` on scanner-like scans of maps that are nowhere constant.

python -m tests.benchmarks.sweep [--only 1 5]

Each run must converge, and each error must be at most 0.7 of lm's. The errors are those of
`scanner.errors`. The exit status is 1 if a row fails.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks import cases, scanner, scans
from tests.benchmarks.against_bart import print_row

MOST_RATIO = 0.7
Axial, Coronal, Sagittal = (partial(scanner.Case, view=v, texture=True) for v in cases.VIEWS)
ROWS = (
    Coronal("shifted rows", 1, rate=32, size=224),
    Sagittal("shifted rows", 2, "ramp", rate=16, size=192, fineness=3),
    Axial("shifted rows", 1, "random", rate=32, size=160),
    Coronal("shifted rows", 0.3, rate=16, size=128, coils=4),
    Sagittal("random rows", 1, rate=16, size=161),
    Axial("random rows", 2, "ramp", rate=32, size=192, coils=6),
    Coronal("random rows", 0.5, "random", rate=24, size=145, fineness=3),
    Sagittal("random points", 1, "random", rate=32, size=128),
    Axial("random points", 5, rate=16, size=129),
    Sagittal("shifted rows", 5, rate=32, size=160),
    Axial("shifted rows", 0.3, "random", rate=4, size=96),
    Coronal("spiral", 0.5, 700, size=160, coils=6),
    Axial("spiral", 1.5, 500, size=144, fineness=3),
    Sagittal("spokes", 0.5, 800, size=144, coils=6, fineness=3),
    Coronal("spokes", 0.2, 500, size=97),
    Axial("shifted rows", 1, "inversions", rate=6, size=128, coils=12, centre_rows=8),
)
SHOWN = ("view", "size", "fineness", "sampling", "rate", "train", "coils", "noise")


def compare(number, brainweb):
    """Print the row, and return whether it passes."""
    case = ROWS[number - 1]
    scan, truth = scanner.acquire(case, brainweb)
    (maps, result), (plain, _) = (scans.reconstruct(scan, method=m) for m in ("nested", "lm"))
    ours, theirs = (np.array(scanner.errors(each, truth)) for each in (maps, plain))
    passed = bool(result.converged and np.all(ours <= MOST_RATIO * theirs))
    print_row(
        str(number),
        *(str(getattr(case, key)) for key in SHOWN),
        *(" ".join(f"{error:.3f}" for error in errors) for errors in (ours, theirs)),
        f"{scanner.bias(maps, truth):+.1%}",
        f"{scans.iterations(result)}" + ("" if result.converged else ", not converged"),
        "pass" if passed else "**FAIL**",
    )
    return passed


def main():
    numbers = range(1, len(ROWS) + 1)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", type=int, nargs="+", choices=numbers, default=numbers, metavar="N", help="rows"
    )
    parser.add_argument("--brainweb", type=Path, default=cases.BRAINWEB)
    args = scans.parse(parser)
    scans.print_header(
        "Errors of T1 and T2.", "row", *SHOWN, "default", "lm", "bias", "iterations", "verdict"
    )
    passed = [compare(number, args.brainweb) for number in args.only]
    print(f"\n{sum(passed)} of {len(passed)} rows pass.")
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
