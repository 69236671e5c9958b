"""Non-Cartesian ISMRMRD files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from scipy.optimize import nnls

import qmri
from qmri._errors import InputError
from tests.support.measured import data_file
from tests.support.mrd import arms, header, random_complex, read, readout, said, write

ANGLES = np.arange(6).reshape(3, 2, 1) * np.pi / 6
RADII = np.linspace(-8, 8, 10)
# Three frames of two spokes, as (kx, ky) in cycles per field of view.
POINTS = np.stack([RADII * np.cos(ANGLES), RADII * np.sin(ANGLES)], -1).reshape(3, 20, 2)
KSPACE = random_complex(3, 2, 20)
RADIAL = header((16, 16, 1), trajectory="radial", fov=(200, 200, 5))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.h5"


@pytest.mark.parametrize("sampling", ["radial", "spiral"])
def test_a_simulated_scan_comes_back_as_it_was(path, sampling):
    scan = qmri.simulate(size=(16, 20), frames=12, sampling=sampling, rate=4, readouts=2, coils=2)
    rows = arms(scan.kspace, scan.trajectory[..., ::-1] / (20, 16), 2)
    xml = header((20, 16, 1), trajectory=sampling, flipAngle_deg=scan.flip_angle_deg.tolist())
    found = qmri.load_scan(write(path, xml, rows), model="bssfp", tr_ms=scan.tr_ms)
    assert (found.shape, found.warnings) == (scan.shape, ())
    for key in ("kspace", "mask", "trajectory", "flip_angle_deg"):
        assert_allclose(getattr(found, key), getattr(scan, key), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("edge", "unit"),
    [
        *((0.5, "±0.5"), (1, "±1"), (np.pi, "±π"), (8, "per field"), (0.04, "1/mm")),
        *((40, "1/m"), (80 * np.pi, "rad/m"), (0.4, "1/cm"), (0.08 * np.pi, "rad/mm")),
    ],
)
def test_units_are_converted(path, edge, unit):
    content = read(write(path, RADIAL, arms(KSPACE, POINTS * edge / 8, 2)))
    assert_allclose(content.keys["trajectory"], POINTS[..., ::-1], atol=1e-5)
    assert unit in content.notes[-1].partition("taken to be")[2] and not content.warnings


@pytest.mark.parametrize("edge", [0.5, 16])
def test_an_oversampled_radial_header_that_counts_spokes(path, edge):
    xml = header((32, 2, 1), (16, 16, 1), trajectory="radial").replace(b">6.0<", b">48.0<")
    keys = read(write(path, xml, arms(KSPACE, POINTS * edge / 8, 2))).keys
    assert_allclose(keys["trajectory"], POINTS[..., ::-1], atol=1e-5)


@pytest.mark.parametrize(
    ("edge", "cycles", "doubted"), [(8 / 17, 8, 0), (0.5, 8, 0), (0.49, 7.84, 1)]
)
def test_of_two_units_that_fit_the_exact_one_is_taken(path, edge, cycles, doubted):
    xml = header((16, 16, 1), trajectory="radial", fov=(17, 17, 5))
    content = read(write(path, xml, arms(KSPACE, POINTS * edge / 8, 2)))
    assert content.keys["trajectory"].max() == pytest.approx(cycles)
    assert said(content.warnings, "may be in 1/mm") == doubted


def test_a_doubtful_unit_is_named(path):
    assert said(read(write(path, RADIAL, arms(KSPACE, POINTS * 0.7))).warnings, "only 70%")
    with pytest.raises(InputError, match=r"no known unit.*--trajectory"):
        read(write(path.with_stem("far"), RADIAL, arms(KSPACE, POINTS * 1e4)))


def test_a_smaller_image_leaves_out_the_outer_samples(path):
    keys = read(write(path, RADIAL, arms(KSPACE, POINTS)), overrides={"image_shape": (8, 10)}).keys
    assert_array_equal(keys["mask"], np.all(np.abs(POINTS) <= (5, 4), axis=-1))
    assert np.diag(keys["affine"]).tolist() == [-20, -25, 5, 1]


def test_averages_weights_discards_and_uneven_frames(path):
    weighted = np.dstack([POINTS, np.abs(POINTS[..., 0])])
    rows = arms(KSPACE, weighted, 2, discard_pre=1)[:-1]
    rows += arms(3 * KSPACE, weighted, 2, discard_pre=1, average=1)[:-1]
    content = read(write(path, RADIAL.replace(b"radial", b"cartesian"), rows))
    kept, mask = np.arange(20) % 10 > 0, content.keys["mask"]
    assert mask.sum(axis=1).tolist() == [18, 18, 9]
    assert_allclose(content.keys["kspace"], 2 * KSPACE[..., kept] * mask[:, None], rtol=1e-6)
    assert_allclose(content.keys["trajectory"][mask], POINTS[:, kept, ::-1][mask], atol=1e-5)
    assert said(content.warnings, "as weights") and said(content.warnings, "header says cartesian")


def test_a_trajectory_from_outside(path):
    halves = [(t, half) for t in range(3) for half in np.split(KSPACE[t], 2, 1)]
    write(path, RADIAL, [readout(half, repetition=t) for t, half in halves])
    with pytest.raises(InputError, match="--trajectory"):
        read(path)
    scan = qmri.load_scan(path, trajectory=POINTS[..., ::-1], model="multi-echo", te_ms=[5, 9, 20])
    assert_array_equal(scan.kspace, KSPACE)


def koma_scan(**settings):
    schedule = loadmat(data_file("koma-mrf/MRFinput.mat"))
    names = {"flip_angle_deg": "FA", "rf_phase_deg": "PH", "tr_ms": "TR", "te_ms": "TE"}
    sequence = {key: schedule[name][:500, 0] for key, name in names.items()}
    path = data_file("koma-mrf/radial_500.mrd")
    return qmri.load_scan(path, model="bssfp", ti_ms=50, **sequence, **settings)


def test_komas_awkward_file():
    scan = koma_scan()
    assert (scan.slices, scan.kspace.shape, scan.shape) == (1, (500, 1, 100), (100, 100))
    assert_allclose(scan.trajectory[0, :, 1], np.arange(100) - 49.5, atol=1e-4)
    assert_allclose(np.diag(scan.affine), [-2.3, -2.3, 1, 1])
    assert said(scan.warnings, "counter slice") and said(scan.warnings, "metres")


def test_komas_departure_from_its_schedule_is_a_poor_fit():
    maps = qmri.reconstruct(koma_scan(image_shape=(16, 16)), method="blip")
    assert said(maps.warnings, "The fit is poor")
    assert said(maps.warnings, "--receiver-phase-deg 0")


def test_komas_receiver_is_fixed():
    def unexplained(scan):
        """Of the centre of k-space, by any mixture of tissues."""
        tissues = np.meshgrid(np.geomspace(200, 4000, 8), np.geomspace(20, 1000, 8))
        signals = scan.signal_model.signal(*map(np.ravel, tissues)).imag.T
        centre = scan.kspace[:, 0, 49:51].mean(axis=1).imag
        return nnls(signals, centre)[1] / np.linalg.norm(centre)

    # From frame 250 on, the signal departs from the schedule.
    assert unexplained(koma_scan(frames=250, receiver_phase_deg=0)) < 0.1
    assert unexplained(koma_scan(frames=250)) > 0.9
