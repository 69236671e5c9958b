"""The reconstruction with nothing to tune, end to end on small simulated scans."""

import json
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import qmri
from qmri._options import METHODS, Options
from tests.support.small_mri import random_complex, relative_error
from tests.support.warm_up import brief_warm_up

SIZE, NOISE = 48, 1.0
Y, X = np.mgrid[:SIZE, :SIZE] / SIZE - 0.5
PHASES = {
    "smooth": "smooth",
    "pi": np.pi,
    "ramp in x": 2 * np.pi * 7.3 * X,
    "ramp in y": 2 * np.pi * -9.6 * Y,
    "oblique ramp": 1 + 2 * np.pi * (12.5 * Y - 5.2 * X),
}
CHANGES = {
    "strength": 2.0,
    "iterations": 2,
    "tolerance": 1e3,
    "prior_weight": 11.0,
    "sparsity_weight": 0.11,
    "smoothness_weight": 5.0,
    "patch_size": 4,
    "prior": "tv",
    "dictionary": "separate",
    "threshold": "soft",
    "subspace_tolerance": 1e-3,
    "curvature": "paper",
}
# Other ways to the same iterates.
NEUTRAL = {"dictionary_update": "pymanopt", "checks": "off", "virtual_coils": 1}


def simulate(source=None, **changes):
    return qmri.simulate(source, **{"size": SIZE, "rate": 8, "noise_std": NOISE} | changes)


@cache
def scan():
    return simulate()


@cache
def run(**options):
    return qmri.reconstruct(scan(), **options)


@cache
def small_scan():
    return simulate(size=16, rate=2)


def briefly(given, **options):
    with brief_warm_up():
        return qmri.reconstruct(given, **{"iterations": 4} | options)


@cache
def short_run(**options):
    return briefly(small_scan(), **options)


def textured(body):
    """Maps that vary smoothly, with a fine grain on top."""
    rng = np.random.default_rng(3)

    def around(typical):
        broad = ndimage.gaussian_filter(rng.normal(size=body.shape), 3)
        return typical * np.exp(0.2 * broad / broad.std() + 0.04 * rng.normal(size=body.shape))

    return {"rho": around(80) * body, "t1_ms": around(1000), "t2_ms": around(90)}


def stacked(maps):
    return np.stack([maps.rho, maps.t1_ms, maps.t2_ms])


def assert_sound(maps, shape):
    assert stacked(maps).shape == (3, *shape)
    assert np.isfinite(stacked(maps)).all() and np.isfinite(maps.objective).all()
    assert maps.rho.min() >= 0
    for name, (lower, upper) in maps.settings["ranges"].items():
        assert lower <= maps.parameters[name].min() <= maps.parameters[name].max() <= upper
    assert np.all(np.diff(maps.objective) <= 1e-5 * abs(maps.objective[0]))


def assert_as_accurate(maps, truth, factor):
    # At this size the norm is that of a few voxels of fluid.
    errors, usual = maps.errors(truth, median=True), run().errors(scan().truth, median=True)
    assert all(errors[name] < factor * usual[name] for name in usual), (errors, usual)


def test_it_stops_by_itself_at_the_tolerance():
    maps = run()
    assert maps.converged and not maps.warnings
    assert maps.stationarity[-1] <= maps.settings["tolerance"] < maps.stationarity[0]
    assert len(maps.objective) < maps.settings["iterations"]


def test_a_run_that_is_cut_short_says_so():
    maps = short_run(iterations=2)
    assert not maps.converged
    assert "did not converge" in maps.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_descends_to_plausible_maps(method):
    maps = run() if method == "nested" else run(method=method)
    assert_sound(maps, scan().shape)
    assert maps.settings["method"] == method
    assert maps.objective[-1] < maps.objective[0]
    assert maps.errors(scan().truth)["t1_ms"] < 0.3


@pytest.mark.parametrize("baseline", ["blip", "lm"])
def test_the_prior_beats_the_methods_without_one(baseline):
    errors, other = (maps.errors(scan().truth) for maps in (run(), run(method=baseline)))
    assert all(errors[name] < other[name] for name in errors), (errors, other)


@pytest.mark.parametrize("scale", [3e-8, 1e8])
def test_the_scale_of_the_data_goes_into_the_density_alone(scale):
    maps, body = qmri.reconstruct(simulate(scale=scale)), scan().truth["rho"] > 0
    for found, expected, factor in zip(stacked(maps), stacked(run()), (scale, 1, 1), strict=True):
        # Round-off can tip a few voxels into another minimum; which ones depends on the CPU.
        assert np.median(np.abs(found[body] / factor / expected[body] - 1)) < 2e-3
        assert relative_error(found[body] / factor, expected[body]) < 0.04
    noise = run().settings["chosen"]["noise_std"]
    assert maps.settings["chosen"]["noise_std"] / scale == pytest.approx(noise, rel=0.01)


@pytest.mark.parametrize("phase", PHASES)
def test_an_unknown_phase_costs_little(phase):
    turned = simulate(phase_rad=PHASES[phase])
    maps = qmri.reconstruct(turned)
    assert maps.converged
    assert_as_accurate(maps, turned.truth, 1.5)


@pytest.mark.parametrize("noise", [0.2, NOISE, 4.0])
def test_the_noise_is_estimated(noise):
    maps = run() if noise == NOISE else qmri.reconstruct(simulate(noise_std=noise), iterations=1)
    assert maps.settings["chosen"]["noise_std"] == pytest.approx(noise, rel=0.15)


def test_a_given_noise_level_is_used():
    scans = (replace(small_scan(), noise_std=given) for given in (0.5, 3.0))
    low, high = (briefly(each, iterations=1).settings["chosen"] for each in scans)
    assert (low["noise_std"], high["noise_std"]) == pytest.approx((0.5, 3.0))
    assert high["sparsity_weight"] > 2 * low["sparsity_weight"]


@pytest.mark.parametrize(("anatomy", "phase"), [("phantom", "smooth"), ("textured", 0.0)])
def test_clean_and_complete_data_come_back_within_half_a_percent(anatomy, phase):
    source = textured(np.hypot(X, Y) < 0.4) if anatomy == "textured" else None
    clean = simulate(source, rate=1, noise_std=0.0, phase_rad=phase)
    maps = qmri.reconstruct(clean)
    assert max(maps.errors(clean.truth).values()) < 0.005, maps.errors(clean.truth)
    assert maps.converged


def test_without_ranges_the_box_holds_every_tissue():
    assert not scan().ranges
    for name, (lower, upper) in run().settings["ranges"].items():
        true = scan().truth[name][scan().truth["rho"] > 0]
        assert 0 < lower < true.min() and true.max() < upper


def test_given_ranges_are_kept():
    narrow = replace(small_scan(), t1_range_ms=(600, 1500), t2_range_ms=(40, 150))
    maps = briefly(narrow, patch_size=2)
    assert maps.settings["ranges"] == {"t1_ms": [600, 1500], "t2_ms": [40, 150]}
    assert_sound(maps, narrow.shape)


def test_strength_orders_the_smoothness():
    uniform = {"rho": 80.0 * (np.hypot(X, Y) < 0.4), "t1_ms": 1000 + 0 * X, "t2_ms": 90 + 0 * X}
    noisy, inside = simulate(uniform, noise_std=3.0), np.hypot(X, Y) < 0.3
    runs = (qmri.reconstruct(noisy, strength=strength) for strength in (0.25, 1, 4))
    roughness = [[ndimage.laplace(image)[inside].std() for image in stacked(maps)] for maps in runs]
    assert np.all(np.diff(roughness, axis=0) < 0), roughness


def test_every_option_has_a_case():
    assert {*CHANGES, *NEUTRAL, "fit_b1"} == {option.name for option in fields(Options)}


@pytest.mark.parametrize(("name", "value"), [*CHANGES.items(), ("threshold", "hard")])
def test_an_option_takes_effect_and_is_recorded(name, value):
    maps = short_run(**{name: value})
    assert maps.settings[name] == value
    assert_sound(maps, small_scan().shape)
    assert relative_error(maps.t2_ms, short_run().t2_ms) > 1e-5
    if name in maps.settings["chosen"]:
        assert maps.settings["chosen"][name] == value


@pytest.mark.parametrize(("name", "value"), NEUTRAL.items())
def test_a_neutral_option_is_recorded_and_changes_no_map(name, value):
    maps, body = short_run(**{name: value}), small_scan().truth["rho"] > 0
    assert maps.settings[name] == value
    assert relative_error(maps.t2_ms[body], short_run().t2_ms[body]) < 5e-3


@pytest.mark.parametrize(
    "options", [{}, {"strength": 2.0, "prior_weight": 11.0}, {"method": "lm"}], ids=str
)
def test_the_settings_repeat_the_run_without_the_truth(options):
    first = short_run(**options)
    stored = json.loads(json.dumps(first.settings))
    given = {
        name: stored[name] for name in ("method", "preset", *CHANGES, *NEUTRAL) & stored.keys()
    }
    again = briefly(replace(small_scan(), truth=None), **given)
    assert_array_equal(stacked(again), stacked(first))
    assert again.settings == first.settings


def test_the_mask_is_the_body():
    found, body = run().mask, scan().truth["rho"] > 0
    assert 2 * (found & body).sum() / (found.sum() + body.sum()) > 0.95


def test_a_given_mask_is_kept():
    mask = np.tri(16, dtype=bool)
    maps = briefly(small_scan(), mask=mask, iterations=1, patch_size=2)
    assert_array_equal(maps.mask, mask)


@pytest.mark.parametrize("shape", [(33, 33), (24, 37), (41, 16), (8, 8), (4, 5)], ids=str)
def test_odd_oblong_and_tiny_images(shape):
    given = simulate(size=shape, rate=2, noise_std=0.1, phase_rad="smooth")
    maps = qmri.reconstruct(given)
    assert_sound(maps, shape)
    assert max(maps.errors(given.truth).values()) < 0.05


def test_an_image_smaller_than_a_patch_is_refused_by_name():
    with pytest.raises(qmri.InputError, match="patch_size"):
        qmri.reconstruct(simulate(textured(np.ones((3, 3))), size=3, rate=1), patch_size=4)


def test_a_body_that_fills_the_image():
    given = simulate(textured(np.ones((SIZE, SIZE))), phase_rad="smooth")
    maps = qmri.reconstruct(given)
    assert maps.converged and maps.mask.all()
    assert max(maps.errors(given.truth).values()) < 0.1
    assert maps.settings["chosen"]["noise_std"] == pytest.approx(NOISE, rel=0.15)


@pytest.mark.parametrize("method", METHODS)
def test_pure_noise_gives_finite_maps(method):
    noise = random_complex(np.random.default_rng(0), small_scan().kspace.shape)
    given = replace(small_scan(), kspace=noise, truth=None)
    maps = briefly(given, method=method, iterations=10)
    assert_sound(maps, given.shape)
    assert maps.settings["chosen"]["noise_std"] == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_single_bright_voxel_is_found(noise):
    body = np.zeros((16, 16))
    body[5, 9] = 1
    given = simulate(textured(body), size=16, rate=2, noise_std=noise)
    maps = qmri.reconstruct(given, iterations=20)
    assert_sound(maps, body.shape)
    assert maps.rho.argmax() == body.argmax()


@pytest.mark.parametrize("frames", [1, 2, 3, 6])
def test_very_few_frames_give_finite_maps(frames):
    given = simulate(size=16, rate=2, frames=frames)
    assert_sound(qmri.reconstruct(given, iterations=10), given.shape)
