"""The median times of other people's scans, in the regions that their references cover."""

import numpy as np

import qmri
from tests.benchmarks.against_bart import print_row
from tests.support import measured

DIFFUSION = {"spoiler_cycles_per_mm": 2.376, "diffusion_mm2_per_s": 0.002}


def scans():
    for load in (
        measured.rat_scan,
        measured.undersampled_rat_scan,
        measured.inversion_recovery_brain,
    ):
        keys, region = load()
        yield load.__name__, qmri.Scan(**keys), region
    yield "flip_angle_brain", *measured.flip_angle_brain()
    yield (
        "look-locker",
        qmri.load_scan(measured.DATA / "../inputs/look-locker-apparent-t1/in"),
        None,
    )
    for name, keys in (("tube", {}), ("tube with diffusion", DIFFUSION)):
        scan = qmri.load_scan(measured.DATA / "epgx/mncl2_150.npz", **keys)
        yield name, scan, np.unravel_index(range(17, 22), scan.shape)


def main():
    for name, scan, region in scans():
        maps = qmri.reconstruct(scan)
        inside = maps.mask if region is None else region
        times = {key: image for key, image in maps.parameters.items() if key.endswith("_ms")}
        print_row(name, *(f"{key} {np.median(image[inside]):.0f}" for key, image in times.items()))


if __name__ == "__main__":
    main()
