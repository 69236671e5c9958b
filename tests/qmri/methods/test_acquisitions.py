"""Each kind of scan through `qmri.reconstruct`, with nothing tuned."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qmri
from tests.support import measured
from tests.support.small_mri import relative_error
from tests.support.warm_up import brief_warm_up

ECHOES = {"model": "multi-echo", "rate": 3, "centre_rows": 4}
RECOVERY = {"model": "inversion-recovery", "sampling": "magnitude"}
SCANS = {
    "fisp": {"model": "fisp", "frames": 200, "rate": 4, "b1": "smooth", "slice_profile": [0.5, 1]},
    "bssfp": {"rate": 4, "frames": 60, "b0_hz": "smooth", "rf_phase_deg": np.arange(60) * 180},
    "radial": {"model": "fisp", "frames": 200, "sampling": "radial", "readouts": 3, "coils": 3},
    "spiral": {"sampling": "spiral", "rate": 4},
    "coils with no centre": {"model": "multi-echo", "rate": 4, "coils": 6},
    "given coil maps": {**ECHOES, "coils": 4, "with_coil_maps": True},
    "correlated noise": {**ECHOES, "coils": 4, "noise_correlation": 0.8, "noise_samples": 2000},
    "partial Fourier": {"model": "saturation-recovery", "partial_fourier": 0.7},
    "complex images": {"model": "inversion-recovery", "sampling": "images"},
    "magnitudes": {**RECOVERY, "inversion_efficiency": 0.8},
    "magnitudes with short delays": {**RECOVERY, "ti_ms": np.linspace(300, 1900, 9)},
}


@cache
def scan(name):
    return qmri.simulate(size=(32, 35), noise_std=0.2, phase_rad="smooth", **SCANS[name])


@cache
def run(name, **options):
    return qmri.reconstruct(scan(name), **options)


@pytest.mark.parametrize("name", SCANS)
def test_the_maps_come_back(name):
    maps, truth = run(name), scan(name).truth
    # At this size, the corners that a trajectory leaves out matter, and so do 40 basis signals.
    coarse = name in ("radial", "spiral", "bssfp")
    assert maps.converged and all(coarse and "model's error" in text for text in maps.warnings)
    assert maps.parameters.keys() | {"rho"} == truth.keys() == maps.std.keys()
    assert max(maps.errors(truth).values()) < (0.18 if coarse else 0.09), maps.errors(truth)
    assert maps.settings["chosen"]["noise_std"] == pytest.approx(
        0.2, rel=0.5 if name == "bssfp" else 0.25
    )
    assert 0 < maps.settings["subspace"]["errors"]["operator"] < 0.02
    assert np.all(np.diff(maps.objective) <= 1e-5 * maps.objective[0])


@pytest.mark.parametrize(("name", "key"), [("fisp", "b1"), ("bssfp", "b0_hz")])
def test_a_known_map_matters(name, key):
    blind = qmri.reconstruct(replace(scan(name), **{key: None}), iterations=10)
    assert blind.errors(scan(name).truth)["t2_ms"] > 2 * run(name).errors(scan(name).truth)["t2_ms"]


def test_a_b1_map_may_be_zero_outside_the_body():
    given = scan("fisp")
    masked = qmri.reconstruct(replace(given, b1=given.b1 * (given.truth["rho"] > 0)))
    assert max(masked.errors(given.truth).values()) < 0.09


def test_the_scale_of_given_coil_maps_goes_into_the_density():
    given, usual = scan("given coil maps"), run("given coil maps")
    maps = qmri.reconstruct(replace(given, coil_maps=given.coil_maps * 2.0**-20))
    assert relative_error(maps.rho * 2.0**-20, usual.rho) < 0.01


def test_whitening_tames_a_noisy_coil():
    given, rng = scan("correlated noise"), np.random.default_rng(0)
    kspace, samples = given.kspace.copy(), given.noise_samples.copy()
    for values in (kspace[:, 0], samples[0]):
        values += 10 * (rng.normal(size=values.shape) + 1j * rng.normal(size=values.shape))
    errors = [
        qmri.reconstruct(replace(given, kspace=kspace, noise_samples=each)).errors(given.truth)
        for each in (samples, None)
    ]
    assert errors[0]["t2_ms"] < errors[1]["t2_ms"] / 2


def test_the_number_of_virtual_coils_can_be_set():
    name = "coils with no centre"
    assert run(name).settings["chosen"]["virtual_coils"] < 6
    assert run(name, virtual_coils=6, iterations=1).settings["chosen"]["virtual_coils"] == 6


@pytest.mark.parametrize("name", ["coils with no centre", "magnitudes"])
@pytest.mark.parametrize("method", ["blip", "lm", "one-step"])
def test_the_other_methods_take_these_scans_too(name, method):
    found, true = run(name, method=method).rho, scan(name).truth["rho"]
    assert np.median(np.abs(found[true > 0] / true[true > 0] - 1)) < 0.1


@pytest.mark.parametrize("maps_given", [True, False])
def test_a_preset_takes_many_coils(maps_given):
    given = qmri.simulate(size=24, rate=4, scaled_times=True, coils=3, with_coil_maps=maps_given)
    maps = qmri.reconstruct(given, preset="paper16", iterations=10)
    assert max(maps.errors(given.truth).values()) < 0.15


def test_threads_do_not_change_non_cartesian_maps(monkeypatch):
    given = qmri.simulate(size=20, model="multi-echo", sampling="radial", rate=2, coils=3)
    maps = []
    monkeypatch.setattr("qmri._threads._WORTH_SHARING", 0)
    for threads in "13":
        monkeypatch.setenv("QMRI_THREADS", threads)
        with brief_warm_up():
            maps.append(qmri.reconstruct(given, iterations=2).t2_ms)
    assert_array_equal(*maps)


class Precession(qmri.SignalModel):
    parameters = (qmri.Parameter("t2_ms", 10, 200), qmri.Parameter("shift_hz", -15, 15))
    times_ms = np.linspace(0, 60, 12)

    def signal(self, t2_ms, shift_hz):
        return np.exp(self.times_ms * (2e-3j * np.pi * shift_hz - 1 / t2_ms)[:, None])


def test_an_own_model_may_have_a_signed_parameter():
    y, x = np.mgrid[:20, :20]
    truth = {"rho": 1 + 0.0 * x, "t2_ms": 40.0 + 2 * y, "shift_hz": x - 9.5}
    signals = Precession().signal(truth["t2_ms"].ravel(), truth["shift_hz"].ravel())
    maps = qmri.reconstruct(qmri.Scan(images=signals.T.reshape(-1, 20, 20), model=Precession()))
    assert max(maps.errors(truth).values()) < 0.01


@pytest.mark.parametrize("fields", [("rho", 0, 1), ("a/b", 0, 1), ("std_x", 0, 1), ("x", 2, 1)])
def test_an_unusable_parameter_is_refused(fields):
    with pytest.raises(qmri.InputError, match=fields[0]):
        qmri.Parameter(*fields)


@pytest.mark.parametrize(
    ("load", "t1_ms", "tolerance"),
    [
        (measured.rat_scan, 1114, 0.02),
        (measured.undersampled_rat_scan, 1114, 0.03),
        (measured.inversion_recovery_brain, 792, 0.03),
    ],
)
def test_measured_scans(load, t1_ms, tolerance):
    keys, region = load()
    maps = qmri.reconstruct(qmri.Scan(**keys), iterations=20)
    assert np.median(maps.t1_ms[region]) == pytest.approx(t1_ms, rel=tolerance)
    assert maps.mask[region].mean() > 0.99
    assert not any("poor" in warning for warning in maps.warnings)
