"""Gradient delays and off-resonance during the readout, end to end."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import qmri
from qmri._methods import warm_up

SCAN = {"size": 32, "fineness": 2, "model": "fisp", "frames": 60, "coils": 2, "noise_std": 0.3}
KINDS = {
    "radial": {"sampling": "radial", "readouts": 2},
    "spiral": {"sampling": "spiral", "rate": 6},
}


@cache
def solved(kind, **switches):
    scan = qmri.simulate(**SCAN, **KINDS[kind], **switches)
    return scan, qmri.reconstruct(scan, iterations=20)


def error(scan, maps):
    errors = maps.errors(scan.truth, median=True)
    return errors["t1_ms"] + errors["t2_ms"]


def delays(maps):
    return list(maps.settings["chosen"]["gradient_delay_samples"].values())


@pytest.mark.parametrize(
    ("kind", "true", "within"), [("radial", (2.0, -0.7), 0.05), ("spiral", (0.5, 1.0), 0.3)]
)
def test_delays_are_found_and_cost_little(kind, true, within):
    """On a spiral only the coils and the prior tell a delay, and this scan has little of either."""
    late = solved(kind, gradient_delay_samples=true)
    assert delays(late[1]) == pytest.approx(true, abs=within)
    assert error(*late) < 1.15 * error(*solved(kind))


@pytest.mark.parametrize("kind", KINDS)
def test_a_scan_with_no_delay_is_left_as_it_is(kind):
    assert delays(solved(kind)[1]) == [0, 0]


def test_spokes_through_a_half_sphere_give_the_maps_and_all_three_delays():
    """They all run towards +z, so that a delay along z mostly passes for a ramp of the phase."""
    labels, true = np.zeros((12, 10, 8), int), (0.5, 1.0, -0.7)
    labels[1:6, 2:9, 1:7], labels[6:11, 1:7, 1:7] = 1, 2
    tissues = {1: (100, 1000, 50), 2: (80, 1000, 90)}
    sequence = {"model": "multi-echo", "te_ms": [10, 40, 100], "phase_rad": "smooth"}
    spokes = {"sampling": "radial", "readouts": 40, "gradient_delay_samples": true}
    scan = qmri.simulate(labels, tissues=tissues, fineness=2, noise_std=0.3, **sequence, **spokes)
    maps = qmri.reconstruct(scan, iterations=10)
    assert delays(maps) == pytest.approx(true, abs=0.05)
    assert maps.errors(scan.truth, median=True)["t2_ms"] < 0.05


def test_a_known_field_is_undone_during_the_readout():
    y, x = np.mgrid[-1:1:32j, -1:1:32j]
    b0_hz = 40 * x + 90 * np.exp(-(x**2 + y**2) / 0.2)
    scan = qmri.simulate(**SCAN, **KINDS["spiral"], b0_hz=b0_hz, readout_ms=6)
    blind = replace(scan, b0_hz=None)
    known, ignored = (error(scan, qmri.reconstruct(each, iterations=20)) for each in (scan, blind))
    assert known < 1.15 * error(*solved("spiral")) < ignored
    with pytest.raises(qmri.InputError, match="give sample_times_ms"):
        replace(scan, sample_times_ms=None)


def test_delays_that_never_come_to_rest_do_not_keep_the_warm_up_going(monkeypatch):
    monkeypatch.setattr(warm_up, "has_moved_far", lambda *_: True)
    maps = qmri.reconstruct(qmri.simulate(size=12, frames=20, rate=2), iterations=1)
    assert 48 < maps.settings["chosen"]["warm_up_iterations"] < 130
