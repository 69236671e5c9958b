"""Measured scans from outside the repository, as `Scan` keys and the region to judge them in."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy.io import loadmat

DATA = Path(__file__).resolve().parents[3] / "shared/data"
RAT_TR_MS = np.array([50.0, 100, 200, 300, 500, 700, 1000, 2000, 3000, 5000])
RAT_SIZE = 256
RAT_CENTRE_ROWS = 24


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the measured data {name} are absent")
    return DATA / name


def rat_scan():
    """Fully sampled saturation recovery of a rat's head, with one coil."""
    raw = loadmat(data_file("rat-kspace/Fid_rat_4month_rarevtr.mat"))["Fid_rat_4month_rarevtr"]
    lines = raw.ravel().astype(np.float32).view(np.complex64).reshape(-1, RAT_SIZE, RAT_SIZE)
    # The lines were measured from the centre outwards, on alternate sides.
    number = np.arange(1, RAT_SIZE + 1)
    kspace = np.empty_like(lines)
    kspace[:, RAT_SIZE // 2 + np.where(number % 2, 1, -1) * (number // 2)] = lines
    region = np.zeros((RAT_SIZE, RAT_SIZE), bool)
    region[105:160, 85:170] = True
    keys = {"kspace": kspace, "mask": np.ones(kspace.shape, bool)}
    return keys | {"model": "saturation-recovery", "tr_ms": RAT_TR_MS}, region


def undersampled_rat_scan(seed=0):
    """A third of the lines: the centre, and random lines that differ by frame."""
    keys, region = rat_scan()
    rng = np.random.default_rng(seed)
    centre = np.arange(RAT_CENTRE_ROWS) + (RAT_SIZE - RAT_CENTRE_ROWS) // 2
    outer = np.setdiff1d(np.arange(RAT_SIZE), centre)
    mask = np.zeros_like(keys["mask"])
    for frame in mask:
        frame[centre] = True
        frame[rng.choice(outer, RAT_SIZE // 3 - len(centre), replace=False)] = True
    return keys | {"kspace": keys["kspace"] * mask, "mask": mask}, region


def inversion_recovery_brain():
    """Magnitude images of a brain; the region is the mask that comes with them."""
    images, mask = (
        np.asarray(nibabel.load(data_file(f"qmrlab-ir/{name}-1slice.nii.gz")).dataobj).T.squeeze()
        for name in ("IRdata", "Mask")
    )
    ti_ms = np.loadtxt(data_file("qmrlab-ir/TI.txt"))
    return {"images": images, "model": "inversion-recovery", "ti_ms": ti_ms}, mask != 0
