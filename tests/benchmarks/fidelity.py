"""What the default method does to tissues and lesions, and whether it stops too early.

python -m tests.benchmarks.fidelity [--only bias lesions longer]
"""

import argparse
from functools import cache

import numpy as np
from scipy.ndimage import binary_erosion, distance_transform_edt

from tests.benchmarks import cases, scans
from tests.benchmarks.against_bart import print_row

TISSUES = dict(
    zip(
        ("CSF", "grey matter", "white matter", "fat", "muscle"), cases.TISSUES.values(), strict=True
    )
)
DIAMETERS = (8, 5, 3, 2)
COPIES = 3
# A lesion's T1, T2 and density, over white matter's.
LESIONS = {"faint": (1.2, 1.2, 1.05), "strong": (2.0, 2.0, 1.2)}
RING = 2
MOST_CHANGE = 0.05


def regions(**anatomy):
    maps = np.stack(cases.anatomy(**anatomy), axis=-1)
    return {name: np.all(maps == values, axis=-1) for name, values in TISSUES.items()}


def bias(solved, tissues):
    scans.print_header(
        "Median relative error. An interior voxel's eight neighbours are all of its own tissue.",
        *("case", "tissue", "voxels", "interior voxels"),
        *(f"{label}, {part}" for part in ("all", "interior") for label in scans.MAP_LABELS),
    )
    for case in cases.CASES:
        _, truth, maps, _ = solved(case)
        for tissue, region in tissues.items():
            parts = region, binary_erosion(region, np.ones((3, 3)))
            medians = (
                f"{np.median(maps[name][part] / truth[name][part]) - 1:+.1%}" if part.any() else ""
                for part in parts
                for name in cases.MAP_NAMES
            )
            print_row(case, tissue, *(str(part.sum()) for part in parts), *medians)


def place_lesions(white_matter):
    """(diameter, disc, ring) for as many as fit, each where the most white matter is left."""
    free, placed = white_matter.copy(), []
    y, x = np.indices(free.shape)
    for diameter in DIAMETERS * COPIES:
        room = distance_transform_edt(free)
        if room.max() <= diameter / 2 + RING:
            continue
        row, column = np.unravel_index(room.argmax(), room.shape)
        # An even diameter is centred between voxels.
        shift = 0.5 * (diameter % 2 == 0)
        radius = np.hypot(y - row - shift, x - column - shift)
        disc, covered = radius <= diameter / 2, radius <= diameter / 2 + RING
        placed.append((diameter, disc, covered & ~disc & white_matter))
        free &= radius > diameter / 2 + RING + 1
    return placed


def contrast(image, disc, ring):
    return image[disc].mean() - image[ring].mean()


def lesions(white_matter, anatomy, seed):
    scans.print_header(
        f"Share of a lesion's contrast that survives: its mean less that of a ring {RING} voxels "
        "wide, over the same in the truth. The mean of the copies, with their range. Lesions are "
        f"white matter's T1, T2 and ρ times {LESIONS['faint']} or {LESIONS['strong']}.",
        *("rate", "lesion", "voxels across", "copies", *scans.MAP_LABELS),
    )
    placed, case = place_lesions(white_matter), cases.CASES["brain32"]
    for kind, factors in LESIONS.items():
        truth = dict(zip(("rho", "t1_ms", "t2_ms"), cases.anatomy(**anatomy), strict=True))
        for name, factor in zip(cases.MAP_NAMES, factors, strict=True):
            for _, disc, _ in placed:
                truth[name][disc] *= factor
        for rate in (case.rate, 16):
            scan = scans.acquire(
                truth, cases.lobe_train(), rate=rate, noise=case.noise_std, seed=seed
            )
            maps, _ = scans.reconstruct(scan)
            for diameter in sorted(DIAMETERS):
                copies = [areas for size, *areas in placed if size == diameter]
                shares = (
                    [contrast(maps[name], *c) / contrast(truth[name], *c) for c in copies]
                    for name in cases.MAP_NAMES
                )
                cells = (
                    f"{np.mean(s):.0%} ({min(s):.0%} to {max(s):.0%})" if s else "no room"
                    for s in shares
                )
                print_row(str(rate), kind, str(diameter), str(len(copies)), *cells)


def longer(solved):
    scans.print_header(
        "Errors where the run stops by itself, and after three times as many iterations.",
        *("case", "converged", "iterations", *scans.MAP_LABELS, f"within {MOST_CHANGE:.0%}"),
    )
    for case in cases.CASES:
        scan, truth, maps, result = solved(case)
        count = scans.iterations(result)
        later, long_run = scans.reconstruct(scan, tolerance=0, iterations=3 * max(count, 1))
        before, after = (np.array(cases.errors(m, truth)) for m in (maps, later))
        changes = after / before - 1
        print_row(
            case,
            "yes" if result.converged else "**no**",
            f"{count} → {scans.iterations(long_run)}",
            *map("{:.4f} → {:.4f} ({:+.1%})".format, before, after, changes),
            "yes" if np.abs(changes).max() <= MOST_CHANGE else "**no**",
        )


def main():
    parts = ("bias", "lesions", "longer")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    cases.add_case_options(parser)
    args = scans.parse(parser)
    anatomy = {"view": args.view, "size": args.size, "brainweb": args.brainweb}
    tissues = regions(**anatomy)

    @cache
    def solved(name):
        scan, truth = cases.make_case(name, **cases.case_options(args))
        return scan, truth, *scans.reconstruct(scan)

    if "bias" in args.only:
        bias(solved, tissues)
    if "lesions" in args.only:
        lesions(tissues["white matter"], anatomy, args.seed)
    if "longer" in args.only:
        longer(solved)


if __name__ == "__main__":
    main()
