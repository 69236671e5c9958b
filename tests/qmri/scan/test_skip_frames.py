"""Frames that were played, and are left out of the fit."""

from dataclasses import replace

import numpy as np
import pytest

import qmri


@pytest.mark.parametrize(
    "kind",
    [
        {"model": "multi-echo", "sampling": "magnitude"},
        {"model": "bssfp", "rate": 2},
        {"model": "multi-echo", "frames": 10, "sampling": "radial"},
    ],
)
def test_spoilt_frames_do_no_harm_when_skipped(kind, tmp_path):
    scan, key = qmri.simulate(size=16, noise_std=0.1, **kind), "images"
    key = key if scan.kspace is None else "kspace"
    data = getattr(scan, key).copy()
    data[[0, 7]] *= 5
    replace(scan, **{key: data}).save(tmp_path / "scan.npz")
    clean, spoilt, mended = (
        qmri.reconstruct(each, iterations=5).errors(scan.truth, median=True)["t2_ms"]
        for each in (
            scan,
            *(qmri.load_scan(tmp_path / "scan.npz", skip_frames=s) for s in (None, "0,7")),
        )
    )
    assert mended < 1.5 * clean + 0.002 < spoilt


@pytest.mark.parametrize(
    ("frames", "cause"), [([16], "from 0 to 15"), ([0.5], "whole"), (np.arange(15), "leaves 1")]
)
def test_frames_that_cannot_be_skipped_are_refused(frames, cause):
    with pytest.raises(qmri.InputError, match=cause):
        replace(qmri.simulate(size=8, model="multi-echo"), skip_frames=frames)


def test_a_scan_with_signal_only_in_skipped_frames_is_refused():
    images = np.zeros((4, 8, 6))
    images[0] = 1
    scan = qmri.Scan(images=images, model="multi-echo", te_ms=[10, 20, 30, 40], skip_frames=[0])
    with pytest.raises(qmri.InputError, match="not skipped hold no signal"):
        qmri.reconstruct(scan)
