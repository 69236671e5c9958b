"""Three-dimensional scans, against direct sums on a grid with three different sides."""

import numpy as np
import pytest

from qmri import InputError, simulate
from qmri._simulation import acquisition, series
from qmri._simulation.phantom import head_phantom

SHAPE = (5, 8, 6)
LABELS = np.random.default_rng(0).choice([0, 46, 70], SHAPE)
GRID = np.indices(SHAPE).reshape(3, -1).T - np.array(SHAPE) // 2
QUIET = {"source": LABELS, "model": "fisp", "frames": 4, "noise_std": 0, "phase_rad": "smooth"}
SAMPLINGS = {
    "radial": {},
    "spiral": {},
    "radial-stack": {"partition_rate": 2},
    "spiral-stack": {"partition_rate": 3},
    "shifted": {"centre_rows": 2, "partial_fourier": 0.75},
    "random": {},
}


def clean_images(**options):
    return np.moveaxis(simulate(**options, sampling="images").images, 0, 1)


def direct_sum(images, coil_maps, points, turns=0):
    """`(frames, coils, samples)`, at `points` `(frames, samples, 3)`."""
    waves = np.exp(2j * np.pi * (turns - points @ (GRID / SHAPE).T)) / np.sqrt(len(GRID))
    seen = images[:, None] * coil_maps
    return seen.reshape(*seen.shape[:2], -1) @ waves.swapaxes(1, 2)


def assert_close(found, expected):
    assert np.abs(np.subtract(found, expected)).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize("b1", [None, "smooth"], ids=["few signals", "many signals"])
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_each_sampling_gives_the_direct_sum_with_off_resonance(sampling, b1):
    options = {"coils": 2, "with_coil_maps": True, "b0_hz": "smooth", "readout_ms": 9}
    scan = simulate(**QUIET, **options, **SAMPLINGS[sampling], sampling=sampling, rate=4, b1=b1)
    assert (scan.slices, scan.shape) == (1, SHAPE)
    assert np.ptp(np.abs(scan.coil_maps), axis=1).min() > 0.01
    points = np.array([GRID] * 4) if scan.trajectory is None else scan.trajectory
    times_ms = scan.te_ms + np.resize(scan.sample_times_ms, points.shape[1])
    turns = 1e-3 * np.outer(times_ms, scan.b0_hz)
    expected = direct_sum(clean_images(**QUIET, b1=b1), scan.coil_maps, points, turns)
    kspace, mask = scan.kspace, scan.mask
    if scan.kz_encoded:
        kspace, mask = np.moveaxis(np.asarray(kspace), 0, 2), np.moveaxis(mask, 0, 1)
    assert_close(kspace.reshape(4, 2, -1), expected * mask.reshape(4, 1, -1))


def test_many_signals_are_transformed_as_a_few_components(monkeypatch):
    options = QUIET | {"b1": np.linspace(0.95, 1.05, LABELS.size).reshape(SHAPE), "frames": 40}
    options["source"] = np.where(LABELS, 46, 0)
    images = clean_images(**options)
    monkeypatch.delattr(series.Series, "__iter__")
    scan = simulate(**options, sampling="radial", readouts=1)
    assert_close(scan.kspace, direct_sum(images, 1, scan.trajectory))


def test_spokes_follow_the_golden_means_and_each_axis_has_its_delay():
    options = QUIET | {"sampling": "radial", "readouts": 1}
    scan = simulate(**options, gradient_delay_samples=(1, 0, -1))
    z, y, x = -2 * scan.trajectory[:, 0].T / np.array(SHAPE)[:, None]
    np.testing.assert_allclose(z, 0.4655712319 * np.arange(4) % 1)
    np.testing.assert_allclose(np.arctan2(y, x) / (2 * np.pi) % 1, 0.6823278038 * np.arange(4) % 1)
    played = np.stack([scan.trajectory[:, axis : 14 + axis, axis] for axis in range(3)], -1)
    assert_close(scan.kspace[..., 1:-1], direct_sum(clean_images(**QUIET), 1, played))


def test_many_spokes_repeat_no_direction():
    starts = acquisition.trajectory("radial", 12_000, (2, 2, 2), 1, 1)[:, 0]
    assert len(np.unique(starts.round(6), axis=0)) == 12_000


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_rate_takes_the_same_share_of_kspace_as_in_a_slice(sampling):
    options = {"frames": 3, "rate": 4, "sampling": sampling}
    skipping = {"partition_rate": 2} if "stack" in sampling else {}
    volume = simulate(np.full((16, 16, 16), 46), **options, **skipping)
    plane = simulate(size=16, **options | {"sampling": sampling.removesuffix("-stack")})
    assert volume.mask.sum() == pytest.approx(16 * plane.mask.sum(), rel=0.05)
    if volume.trajectory is not None:
        spread = np.linalg.eigvalsh(np.cov(volume.trajectory.reshape(-1, 3).T))
        assert spread.min() > 0.2 * spread.max()


@pytest.mark.parametrize("sampling", ["shifted", "radial-stack"])
def test_partitions_that_are_alike_become_slices(sampling):
    scan = simulate(**QUIET, sampling=sampling, rate=1, coils=2, with_coil_maps=True, b1="smooth")
    assert scan.slices == SHAPE[0]
    one, images = scan.slice(1), clean_images(**QUIET, b1="smooth")[:, 1]
    at_centre = np.s_[:, :, 4, 3] if sampling == "shifted" else np.s_[:, :, 8]
    expected = np.einsum("tyx,cyx->tc", images, one.coil_maps) / np.sqrt(48)
    assert_close(one.kspace[at_centre], expected)


def test_a_finer_object_gives_the_middle_of_its_kspace_at_the_same_density():
    options = QUIET | {"source": np.full(SHAPE, 46), "phase_rad": 0, "rate": 2}
    assert_close(simulate(**options, fineness=2).kspace, simulate(**options).kspace)


@pytest.mark.parametrize("fineness", [1, 2])
def test_the_affine_puts_each_voxel_where_its_tissue_came_from(fineness):
    affine = np.array([[0, 2.0, 0, 5], [-1, 0, 0, 7], [0, 0, 3, -9], [0, 0, 0, 1]])
    numbers = 1.0 + np.arange(15 * 21 * 17).reshape(15, 21, 17)
    source = {"rho": numbers, "t2_ms": np.full(numbers.shape, 50)}
    scan = simulate(source, affine=affine, size=SHAPE, fineness=fineness, model="multi-echo")
    kept = np.argwhere(scan.truth["rho"])
    places = np.linalg.solve(affine, scan.affine) @ np.vstack([kept.T[::-1], np.ones(len(kept))])
    origins = np.unravel_index(scan.truth["rho"][*kept.T].astype(int) - 1, numbers.shape)
    assert np.abs(places[2::-1] - origins).max() <= 0.5 + 1e-9


def test_the_head_is_closed_and_its_middle_is_the_slice():
    t1_ms = head_phantom((9, 40, 34))["t1_ms"]
    assert np.array_equal(t1_ms[4], head_phantom((40, 34))["t1_ms"])
    assert not t1_ms[[0, -1]].any() and t1_ms[1].any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": (8, 6)}, "size has 2 sides"),
        ({"rate": 41}, "only 40 rows"),
        ({"sampling": "radial-stack", "rate": 2, "partition_rate": 3}, "at most the rate"),
        ({"sampling": "spiral", "gradient_delay_samples": (1, 2)}, "one number or three"),
        ({"sampling": "radial", "readouts": 10**10}, "the trajectory"),
        ({"b1": np.ones(SHAPE[1:])}, "an image of shape"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**QUIET | options)
