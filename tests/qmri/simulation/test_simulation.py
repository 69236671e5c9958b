import numpy as np
import pytest

from qmri._errors import InputError
from qmri._simulation import simulate
from qmri._simulation.phantom import LESION, head_phantom
from qmri._simulation.tissues import CSF, GREY_MATTER
from tests.benchmarks import cases

ONES = np.ones((16, 16))
MAPS = {"rho": ONES, "t1_ms": 900 * ONES, "t2_ms": 80 * ONES}


def series(array):
    """`(frames, ny, nx)` of a scan with one coil and one slice."""
    return np.squeeze(array)


@pytest.mark.parametrize("name", cases.CASES)
def test_differs_from_the_independent_reference_case_by_its_noise_alone(name):
    if not cases.BRAINWEB.exists():
        pytest.skip("the BrainWeb labels are absent")
    case = cases.CASES[name]
    expected, truth = cases.make_case(name, size=64)
    scan = simulate(
        dict(zip(MAPS, cases.anatomy(size=64), strict=True)),
        rate=case.rate,
        noise_std=0,
        te_ms=case.te_ms,
        scaled_times=case.scaled_times,
        phase_rad="smooth" if case.smooth_phase else 0,
        scale=case.scale,
    )
    np.testing.assert_array_equal(series(scan.mask), expected["mask"])
    noise = (series(scan.kspace) - expected["kspace"])[expected["mask"]] / case.scale
    assert np.sqrt(np.mean(np.abs(noise) ** 2) / 2) == pytest.approx(case.noise_std, rel=0.02)
    for key in MAPS:
        np.testing.assert_allclose(scan.truth[key], truth[key], rtol=1e-6)


@pytest.mark.parametrize("shape", [(16, 16), (17, 22), (24, 15)])
def test_full_sampling_inverts_to_the_bloch_signal(shape):
    angles = [10.0, 50, 30, 70]
    scan = simulate(size=shape, rate=1, noise_std=0, flip_angle_deg=angles, tr_ms=9, phase_rad=0.4)
    axes = (1, 2)
    images = np.fft.ifft2(np.fft.ifftshift(series(scan.kspace), axes), norm="ortho")
    body = scan.truth["rho"] > 0
    rho, t1_ms, t2_ms = (scan.truth[key][body] for key in MAPS)
    expected = np.exp(0.4j) * rho * cases.bloch(t1_ms, t2_ms, angles, 9, 4.5)
    np.testing.assert_allclose(np.fft.fftshift(images, axes)[:, body], expected, atol=1e-3)


def test_noise_has_the_stated_deviation_and_follows_the_seed():
    clean, noisy, again, other = (
        series(simulate(MAPS, rate=2, noise_std=std, seed=seed, scale=0.01).kspace)
        for std, seed in [(0, 0), (3, 0), (3, 0), (3, 1)]
    )
    noise = (noisy - clean)[noisy != 0]
    assert noise.size == clean.size // 2
    assert [noise.real.std(), noise.imag.std()] == pytest.approx([0.03, 0.03], rel=0.03)
    assert np.array_equal(noisy, again)
    assert not np.array_equal(noisy, other)


def test_random_rows_keep_the_rate_and_differ_by_frame():
    rows = series(simulate(size=32, rate=4, sampling="random", frames=12).mask).all(axis=2)
    assert np.all(rows.sum(axis=1) == 8)
    assert len(np.unique(rows, axis=0)) == 12


def test_the_phantom_has_a_folded_cortex_and_separate_lesions():
    from scipy.ndimage import label

    t1_ms = head_phantom((255, 230))["t1_ms"]
    assert label(t1_ms == LESION.t1_ms)[1] == 4
    assert not t1_ms[[0, -1]].any() and not t1_ms[:, [0, -1]].any()
    crossings = np.diff(np.isin(t1_ms[:, 55], [CSF.t1_ms, GREY_MATTER.t1_ms])).sum()
    assert crossings > 8  # a smooth cortex would be crossed four times


def test_resizing_labels_keeps_their_proportions():
    scan = simulate(np.full((4, 8), 7), tissues={7: (2, 500, 50)}, size=16, rate=2, frames=3)
    np.testing.assert_array_equal(scan.truth["rho"], np.pad(np.full((8, 16), 2), [(4, 4), (0, 0)]))


def test_scaled_times_bring_ranges_that_hold_the_truth():
    scan = simulate({**MAPS, "t2_ms": 1024 * ONES}, scaled_times=True, frames=3)
    assert tuple(scan.t1_range_ms) == (10, 300)
    assert tuple(scan.t2_range_ms) == (5, 500)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rate": 0}, "rate must be"),
        ({"rate": 17}, "only 16 rows"),
        ({"size": (4, 4, 4)}, "size has 3 sides, but the source"),
        ({"size": (4, 4, 4, 4)}, "has 4 sides"),
        ({"sampling": "spiral-stack"}, "needs a volume"),
        ({"sampling": "spiral", "partition_rate": 2}, "needs radial-stack or spiral-stack"),
        ({"noise_std": np.nan}, "noise_std"),
        ({"scale": 0}, "scale"),
        ({"seed": -1}, "seed"),
        ({"sampling": "rosette"}, "unknown sampling"),
        ({"frames": 5, "flip_angle_deg": [1, 2]}, "2 values"),
        ({"tr_ms": -1}, "tr_ms"),
        ({"phase_rad": np.zeros(3)}, "phase_rad"),
        ({"tissues": {1: (1, 2, 3)}}, "needs a label image"),
        ({"source": ONES}, "not one of BrainWeb's"),
        ({"source": ONES / 2}, "whole numbers"),
        ({"source": 0 * ONES}, "nothing to scan"),
        ({"source": {"rho": ONES}}, "lack t1_ms"),
        ({"source": {**MAPS, "t2_ms": 0 * ONES}}, "t2_ms must be"),
        ({"source": {**MAPS, "t1_ms": ONES[1:]}}, "t1_ms has shape"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**{"source": MAPS, **options})
