"""Gradient echoes, whose phase grows with the echo time."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qmri
from qmri._methods import warm_up
from tests.qmri.study.test_resume import interrupted
from tests.support.gradient_echoes import echo_scan, errors, head_field, no_field
from tests.support.volumes import QUICK, assert_same_maps

SIX, THREE = [3, 6, 9, 12, 15, 18], [4, 9, 15]


def gentle_field(y, x):
    return 10 + 8 * x - 5 * y


@pytest.mark.parametrize(
    ("te_ms", "field", "keys"),
    [
        (THREE, lambda y, x: head_field(y, x) - 70, {"size": 56}),
        (SIX, head_field, {"sampling": "images", "size": 80}),
        (SIX, gentle_field, {"sampling": (3, 8), "bipolar": 1.0, "skip_frames": [2], "size": 32}),
        (THREE, gentle_field, {"sampling": "spokes", "size": 24}),
        ([20, 23, 27, 33, 40], gentle_field, {"sampling": (2, 8), "coils": 2, "size": 24}),
    ],
    ids=["offset", "images", "bipolar", "spokes", "late"],
)
def test_t2_star_is_about_as_good_as_on_resonance(te_ms, field, keys):
    scan, truth = echo_scan(te_ms, field, **keys)
    maps = qmri.reconstruct(scan, **QUICK)
    t2_error, hertz = errors(maps, truth)
    still, same = echo_scan(te_ms, no_field, **keys | {"bipolar": 0.0})
    on_resonance = qmri.reconstruct(still, **QUICK)
    assert t2_error < 1.6 * errors(on_resonance, same)[0] and hertz < 0.4
    assert list(on_resonance.parameters) == ["t2_ms"]
    assert maps.settings["chosen"]["b0_hz"] == "fitted"
    assert maps.settings["chosen"]["bipolar_readouts"] == ("bipolar" in keys)
    assert maps.settings["subspace"]["errors"]["operator"] < 0.02


def test_echoes_that_share_no_centre_are_fitted_with_a_warning():
    scan, truth = echo_scan(SIX, gentle_field, size=24, sampling=(2, 0))
    maps = qmri.reconstruct(scan)
    assert errors(maps, truth)[0] < 0.06
    assert any("centre of k-space" in warning for warning in maps.warnings)


def test_a_false_start_leaves_the_maps_of_spin_echoes_as_they_are(monkeypatch):
    scan, _ = echo_scan(SIX, no_field, size=24, sampling=(2, 8))
    found = qmri.reconstruct(scan, **QUICK)
    for start in (None, np.full((2, 24, 24), 2, np.float32)):
        monkeypatch.setattr(warm_up, "guessed_fields", lambda _, start=start: start)
        assert_same_maps(qmri.reconstruct(scan, **QUICK), found)


def test_a_given_field_picks_among_the_frequencies_that_fit_alike():
    scan, truth = echo_scan(SIX, lambda y, x: gentle_field(y, x) + 400, size=24, sampling="images")
    for given in (380, truth["b0_hz"] + 5):
        assert errors(qmri.reconstruct(replace(scan, b0_hz=given)), truth)[1] < 0.3
    with pytest.raises(qmri.InputError, match="preset takes no b0_hz"):
        qmri.reconstruct(replace(scan, b0_hz=380), preset="paper16")
    magnitudes = replace(scan, images=np.abs(scan.images), b0_hz=380)
    assert list(qmri.reconstruct(magnitudes, **QUICK).parameters) == ["t2_ms"]


def test_the_deviation_is_the_scatter_of_a_fit_to_each_voxel():
    scan, truth = echo_scan(SIX, gentle_field, size=32, sampling="images", noise=0.03)
    te_s, inside = np.array(SIX) / 1000, truth["pure"] & (truth["t2_ms"] == 40)
    left = scan.images[:, inside] * np.exp(-2j * np.pi * np.outer(te_s, truth["b0_hz"][inside]))
    slopes = np.polyfit(te_s, np.angle(left / left[0]), 1, w=np.exp(-te_s / 0.04))[0]
    deviation = np.median(qmri.reconstruct(scan).std["b0_hz"][inside])
    assert deviation == pytest.approx(slopes.std() / (2 * np.pi), rel=0.25)


def test_a_volume_has_the_map_if_any_slice_shows_a_field(tmp_path):
    (still, _), (scan, truth) = (echo_scan(THREE, f, size=24) for f in (no_field, gentle_field))
    volume = qmri.Scan(
        kspace=np.stack([1.2 * still.kspace, scan.kspace]), model="multi-echo", te_ms=THREE
    )
    maps = qmri.reconstruct(volume, **QUICK)
    assert not maps.b0_hz[0].any()
    assert np.abs(maps.b0_hz[1] - truth["b0_hz"])[truth["pure"]].mean() < 0.4
    assert [each.get("b0_hz") for each in maps.settings["slices"]] == [None, "fitted"]
    maps.save(tmp_path)
    assert_array_equal(qmri.load_maps(tmp_path).std["b0_hz"], maps.std["b0_hz"])
    assert (tmp_path / "b0_hz.nii.gz").exists()
    assert "Off-resonance" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("brief_warm_up")
def test_a_checkpoint_keeps_the_field(tmp_path):
    scan, steps = echo_scan(THREE, gentle_field, size=16, coils=2)[0], []
    whole = qmri.reconstruct(scan, progress=lambda *step: steps.append(step), **QUICK)
    for calls in (4, len(steps) - 3):
        interrupted(scan, tmp_path / str(calls), calls, **QUICK)
        resumed = qmri.reconstruct(scan, checkpoint=tmp_path / str(calls), **QUICK)
        assert_same_maps(resumed, whole)
        assert_array_equal(resumed.b0_hz, whole.b0_hz)
