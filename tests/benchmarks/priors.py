"""What learning and nesting gain, beside fixed cosines, total variation and one-step.

python -m tests.benchmarks.priors [CASE ...] [--variants NAME ...]
"""

import argparse
from pathlib import Path

from tests.benchmarks import cases, scanner, scans
from tests.benchmarks.against_bart import print_row

VARIANTS = {
    "the default": {},
    "one-step": {"method": "one-step"},
    "fixed cosines": {"dictionary_update": "fixed"},
    "total variation": {"prior": "tv"},
    "patches of 3": {"patch_size": 3},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=scanner.SLICES, metavar="CASE")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS)[:4])
    parser.add_argument("--brainweb", type=Path, default=cases.BRAINWEB)
    args = scans.parse(parser)
    scans.print_header("Errors of T1 and T2, bias and iterations.", "case", *args.variants)
    for name in args.names:
        scan, truth = scanner.make_case(name, brainweb=args.brainweb)
        cells = []
        for variant in args.variants:
            maps, result = scans.reconstruct(scan, **VARIANTS[variant])
            errors = " ".join(f"{error:.3f}"[1:] for error in scanner.errors(maps, truth))
            ending = "" if result.converged else ", not converged"
            cells.append(
                f"{errors}, {scanner.bias(maps, truth):+.1%}, {scans.iterations(result)}{ending}"
            )
        print_row(f"`{name}`", *cells)


if __name__ == "__main__":
    main()
