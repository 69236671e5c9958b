"""What a file leaves open is settled by what else it holds, or draws a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from qmri import load_scan
from tests.support.array_files import noise, write_cfl

SEQUENCE = {"model": "multi-echo", "te_ms": [10, 20, 30]}
POINTS = np.stack(np.meshgrid(np.arange(-8, 8), np.arange(-10, 10), indexing="ij"), -1).reshape(
    -1, 2
)
PEAK = 1 / (1e-2 + np.sum(POINTS**2, axis=1).reshape(16, 20)) * np.ones((3, 1, 1), complex)


def off_grid(path, points, **keys):
    data = {"kspace": noise(3, len(points)), "trajectory": points, "image_shape": (16, 20)}
    np.savez(path / "a.npz", **data, **SEQUENCE, **keys)
    return load_scan(path / "a.npz")


@pytest.mark.parametrize(("unit", "factor"), [("1/m", 1e3), ("1/mm", 1), ("rad/mm", 2 * np.pi)])
def test_the_field_of_view_settles_a_trajectorys_unit(tmp_path, unit, factor):
    scan = off_grid(tmp_path, POINTS / (48, 40) * factor, affine=np.diag([2, 3, 5, 1]))
    assert_allclose(scan.trajectory[0], POINTS)
    assert [f"in {unit}," in text for text in scan.warnings] == [True]


def test_a_trajectory_that_stops_short_draws_a_warning(tmp_path):
    assert "only 50%" in off_grid(tmp_path, POINTS / 2).warnings[0]
    assert not off_grid(tmp_path, POINTS, affine=np.diag([2, 3, 5, 1])).warnings


@pytest.mark.parametrize(
    ("variables", "options", "doubt"),
    [
        ({"kspace": PEAK}, {"axes": None}, "axes of kspace are taken"),
        ({"raw": PEAK, "other": PEAK[0]}, {}, "The data are raw"),
        ({"kspace": PEAK, "old": {"kspace": PEAK}}, {}, "the data are kspace"),
        ({"kspace": PEAK[..., 7:]}, {}, "column 3"),
        ({"kspace": np.ones_like(PEAK)}, {}, "looks like images"),
        ({"kspace": PEAK}, {"te_ms": [5e3, 1e4, 2e4]}, "microseconds"),
    ],
)
def test_a_guess_is_a_warning(tmp_path, variables, options, doubt):
    savemat(tmp_path / "a.mat", variables)
    scan = load_scan(tmp_path / "a.mat", **SEQUENCE | {"axes": "frames,ky,kx"} | options)
    assert [doubt in text for text in scan.warnings] == [True]


def test_times_are_read_from_any_file_of_arrays_or_beside_empty_remarks(tmp_path):
    np.savez(tmp_path / "a.npz", kspace=PEAK, model="multi-echo")
    write_cfl(tmp_path / "TE", np.reshape([0.01, 0.02, 0.03], (1, 1, 1, 1, 1, 3)))
    (tmp_path / "te.csv").write_text("TE,Remarks\n10,\n20,\n30,\n")
    for name in ("TE.cfl*1000", "TE.hdr*1000", "TE*1000", "te.csv"):
        scan = load_scan(tmp_path / "a.npz", te_ms=f"{tmp_path}/{name}")
        assert_allclose(scan.te_ms, [10, 20, 30], rtol=1e-6)
    scan = load_scan(tmp_path / "a.npz", sequence=tmp_path / "te.csv")
    assert list(scan.te_ms) == [10, 20, 30] and not scan.warnings
