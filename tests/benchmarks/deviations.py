"""The scatter of the maps over the predicted deviations, by Monte Carlo, as a Markdown table.

python -m tests.benchmarks.deviations
"""

import argparse

import numpy as np

import qmri
from tests.benchmarks import cases, scans
from tests.benchmarks.against_bart import print_row

RATES = (1, 4, 8, 16)
FITS = {"no prior": {"method": "lm", "iterations": 100}, "default": {}}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=16)
    trials = parser.parse_args().trials
    scans.print_header(
        f"The median over the body, from {trials} draws of the noise on the built-in head at 48².",
        *("rate", *(f"{fit}: T1, T2, ρ" for fit in FITS)),
    )
    for rate in RATES:
        draws = [qmri.simulate(size=48, rate=rate, noise_std=0.5, seed=s) for s in range(trials)]
        body, cells = draws[0].truth["rho"] > 0, []
        for options in FITS.values():
            runs = [qmri.reconstruct(scan, **options) for scan in draws]
            ratios = (
                np.std([getattr(maps, name) for maps in runs], axis=0, ddof=1)
                / np.mean([maps.std[name] for maps in runs], axis=0)
                for name in cases.MAP_NAMES
            )
            cells.append(" ".join(f"{np.median(ratio[body]):.2f}" for ratio in ratios))
        print_row(str(rate), *cells)


if __name__ == "__main__":
    main()
