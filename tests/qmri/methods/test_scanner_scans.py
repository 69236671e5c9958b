"""The default on scans whose voxels mix tissues and whose edges ring."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import qmri
from tests.support import measured
from tests.support.small_mri import relative_error

SIZE = 72
KINDS = {
    "rows": {"rate": 16, "noise_std": 0.5},
    "spiral": {"model": "fisp", "frames": 240, "sampling": "spiral", "coils": 3, "noise_std": 0.3},
}


def discs():
    """White matter with grey matter, fluid, and lesions of three voxels, on a doubled grid."""
    y, x = np.indices((2 * SIZE, 2 * SIZE)) / 2
    labels = 1 * (np.hypot(y - 36, x - 36) < 32)
    for label, row, column, radius in [(2, 25, 26, 11.2), (3, 28, 37, 6.3), (3, 34, 57, 4.1)]:
        labels[np.hypot(y - row, x - column) < radius] = label
    for column in range(20, 54, 8):
        labels[np.hypot(y - 51, x - column) <= 1.5] = 4
    return labels


TISSUES = {1: (80, 811, 77), 2: (100, 1545, 83), 3: (100, 4000, 500), 4: (85, 1200, 115)}
LABELS = discs()
PURE = np.where(ndimage.morphological_gradient(LABELS, 3) == 0, LABELS, 0)[::2, ::2]


@cache
def solved(kind):
    options = {"size": SIZE, "fineness": 2, "phase_rad": "smooth"} | KINDS[kind]
    scan = qmri.simulate(LABELS, tissues=TISSUES, **options)
    return scan.truth, qmri.reconstruct(scan)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["t1_ms", "t2_ms"])
def test_pure_voxels_are_right_and_lesions_keep_their_contrast(kind, name):
    truth, maps = solved(kind)
    found, true, brain = maps.parameters[name], truth[name], np.isin(PURE, (1, 2))
    assert maps.converged
    assert np.mean(np.abs(found[brain] / true[brain] - 1)) < 0.03
    assert all(abs(np.median(found[t == PURE] / true[t == PURE]) - 1) < 0.02 for t in (1, 2))
    assert np.mean(np.abs(found - true)[brain] < 2 * maps.std[name][brain]) > 0.95
    contrasts = [image[PURE == 4].mean() - image[PURE == 1].mean() for image in (found, true)]
    assert contrasts[0] > 0.85 * contrasts[1]


@pytest.mark.parametrize("fineness", [1, 2])
def test_round_off_in_the_sequence_does_not_move_the_maps(fineness):
    scan = qmri.simulate(size=47, rate=8, fineness=fineness)
    rounded = replace(scan, flip_angle_deg=scan.flip_angle_deg.round(8))
    assert relative_error(qmri.reconstruct(rounded).t1_ms, qmri.reconstruct(scan).t1_ms) < 1e-3


def test_a_model_error_far_above_the_noise_is_reported(tmp_path):
    maps = qmri.reconstruct(qmri.simulate(size=32, rate=2, fineness=3, noise_std=0.1))
    assert maps.settings["model_error_over_noise"] > 2
    assert any("well above the noise" in warning for warning in maps.warnings)
    maps.save(tmp_path)
    assert "times the noise" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("sampling", ["shifted", "radial", "images"])
@pytest.mark.parametrize("fineness", [2, 3])
def test_a_smooth_object_gives_the_same_scan_on_any_grid(sampling, fineness):
    def scan(step):
        y, x = ((np.arange(n * step) - n * step // 2) / (n * step) for n in (21, 24))
        rho = np.exp(-np.add.outer((y - 0.05) ** 2, (x + 0.03) ** 2) / 0.02)
        source = {"rho": rho, "t2_ms": np.full_like(rho, 80)}
        options = {"model": "multi-echo", "frames": 3, "noise_std": 0, "sampling": sampling}
        return qmri.simulate(source, size=(21, 24), fineness=step, **options)

    fine, plain = scan(fineness), scan(1)
    data = "images" if sampling == "images" else "kspace"
    assert relative_error(getattr(fine, data), getattr(plain, data)) < 1e-3
    assert relative_error(fine.truth["rho"], plain.truth["rho"]) < 1e-6


def test_the_measured_phantom_from_a_quarter_of_its_lines():
    maps = qmri.reconstruct(qmri.Scan(**measured.nist_scan(rate=4)))
    scatter, worst = measured.nist_errors(maps.t1_ms)
    assert maps.converged and scatter < 0.04 and worst < 0.05
