"""Whether the default's errors can be taken at their word, on the scanner cases and the phantom.

python -m tests.benchmarks.fidelity [--only longer deviations lesions phantom rounding]
"""

import argparse
from dataclasses import replace
from functools import cache

import numpy as np

import qmri
from tests.benchmarks import cases, scanner, scans
from tests.benchmarks.against_bart import print_row
from tests.support import measured


@cache
def solved(name, **anatomy):
    scan, truth = scanner.make_case(name, **anatomy)
    return scan, truth, *scans.reconstruct(scan)


def run_longer(scan, result):
    return scans.reconstruct(scan, tolerance=0, iterations=3 * scans.iterations(result))[0]


def changes(before, after):
    return ", ".join(
        f"{a:.4f} → {b:.4f} ({b / a - 1:+.1%})" for a, b in zip(before, after, strict=True)
    )


def longer(names, anatomy):
    title = "Errors where the run stops by itself, and after three times as many iterations."
    scans.print_header(title, "case", "converged", "iterations", "T1, T2")
    for name in names:
        scan, truth, maps, result = solved(name, **anatomy)
        errors = (scanner.errors(each, truth) for each in (maps, run_longer(scan, result)))
        print_row(name, str(result.converged), str(scans.iterations(result)), changes(*errors))


def deviations(names, anatomy):
    title = "The share of pure grey and white matter within two stated deviations of the truth."
    scans.print_header(title, "case", "T1", "T2", "model's error over the noise")
    for name in names:
        _, truth, maps, result = solved(name, **anatomy)
        pure = np.isin(truth["labels"], (scanner.GREY, scanner.WHITE))
        within = (np.abs(maps[key] - truth[key]) <= 2 * result.std[key] for key in scanner.TIMES)
        excess = f"{result.settings['model_error_over_noise']:.1f}"
        print_row(name, *(f"{each[pure].mean():.1%}" for each in within), excess)


def lesions(names, anatomy):
    kinds = [(kind, size) for kind in scanner.LESIONS for size in scanner.LESION_COPIES]
    title = f"The share of T1 and T2 contrast that lesions keep, at {scanner.LESIONS}."
    scans.print_header(title, "case", *(f"{kind}, {size} voxels" for kind, size in kinds))
    for name in names:
        _, truth, maps, _ = solved(name, lesions=True, **anatomy)
        shares = scanner.contrasts(maps, truth)
        print_row(name, *(" ".join(f"{s:.0%}" for s in shares.get(kind, ())) for kind in kinds))


def phantom(*_):
    title = "The measured NIST phantom, and the same after three times as many iterations."
    scans.print_header(title, "rate", "converged", "iterations", "root mean square, worst sphere")
    for rate in (1, 4, 8):
        scan = measured.nist_scan(rate)
        maps, result = scans.reconstruct(scan)
        errors = (measured.nist_errors(each["t1_ms"]) for each in (maps, run_longer(scan, result)))
        print_row(str(rate), str(result.converged), str(scans.iterations(result)), changes(*errors))


def rounding(*_):
    title = "How far T1 moves on a 47² scan when the flip angles are rounded to 8 decimals."
    scans.print_header(title, "rate", "fineness", "in norm", "in the worst voxel")
    for rate, fineness in ((8, 1), (16, 1), (8, 2), (16, 2)):
        scan = qmri.simulate(size=47, rate=rate, fineness=fineness, phase_rad="smooth")
        rounded = replace(scan, flip_angle_deg=scan.flip_angle_deg.round(8))
        one, other = (qmri.reconstruct(each).t1_ms for each in (scan, rounded))
        moved = np.linalg.norm(other - one) / np.linalg.norm(one), np.abs(other / one - 1).max()
        print_row(str(rate), str(fineness), *(f"{value:.4%}" for value in moved))


def main():
    parts = {part.__name__: part for part in (longer, deviations, lesions, phantom, rounding)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--cases", nargs="+", choices=scanner.SLICES, default=scanner.SLICES)
    parser.add_argument("--fineness", type=int, default=2)
    cases.add_case_options(parser, size=None)
    args = scans.parse(parser)
    for part in args.only:
        parts[part](args.cases, cases.case_options(args) | {"fineness": args.fineness})


if __name__ == "__main__":
    main()
