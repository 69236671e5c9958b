"""Scans that do not split into slices, from arrays, BART, ISMRMRD and Siemens files."""

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qmri
from qmri._files.drawn import read_drawn
from tests.support import mrd, twix
from tests.support.array_files import noise, write_cfl, write_variables
from tests.support.solid import GRID, SEQUENCE, SHAPE, assert_holds, ball, patterns, samples

KSPACE, BALL, PATTERNS = samples([GRID, GRID]), ball(), patterns()
SPOKES = samples(BALL)
# From the voxel (x, y, z) to RAS, for the files of `mrd`.
AFFINE = np.array([[-2, 0, 0, 8], [0, -3, 0, 9], [0, 0, 5, -10], [0, 0, 0, 1]])


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(path, **settings):
    return qmri.load_scan(path, **SEQUENCE, **settings)


def write_arms(path, xml, points, stored, counters=lambda kz: {}):
    """`points` are `(frames, arms, samples, 3)`, and `stored` the columns that the file gets."""
    values = samples(points)
    rows = [
        mrd.readout(values[t, :, arm], stored[t, arm], contrast=t, **counters(points[t, arm, 0, 0]))
        for t, arm in np.ndindex(points.shape[:2])
    ]
    return mrd.write(path, xml, rows)


def stars(kz):
    """`(frames, arms, 8, 3)`: a spoke in each of a frame's partitions `kz`."""
    points = ball(5)[:, 5 - len(kz[0]) :]
    points[:, 0] = ball()[:, 2]
    points[..., 0] = np.array(kz)[..., None]
    return points


@pytest.mark.parametrize("name", ["v7.mat", "stored.npz"])
def test_a_ball_and_its_coil_maps_follow_the_named_axes(tmp_path, name):
    maps = noise(2, *SHAPE)
    path = write_variables(
        tmp_path / name,
        raw=SPOKES.transpose(3, 2, 1, 0),
        trajectory=BALL.transpose(2, 1, 0, 3),
        coil_maps=np.moveaxis(maps, 0, -1),
        image_shape=SHAPE,
    )
    scan = load(path, variable="raw", axes="samples,spokes,coils,frames")
    assert_holds(scan, 96)
    assert_allclose(scan.coil_maps, maps)


@pytest.mark.parametrize("masked", [False, True])
def test_a_pattern_in_ky_and_kz_comes_from_the_zeros_or_a_mask(tmp_path, masked):
    lines = PATTERNS["by frame"]
    kspace = KSPACE if masked else KSPACE * lines[:, None, ..., None]
    mask = {"mask": lines.T} if masked else {}
    path = write_variables(tmp_path / "v73.mat", raw=kspace.T, **mask)
    assert_holds(load(path, variable="raw", axes="kx,ky,kz,coils,frames"), 8 * lines.sum())


def test_a_ball_in_barts_order(tmp_path):
    maps = noise(2, *SHAPE)
    write_cfl(tmp_path / "ksp", SPOKES.transpose(3, 2, 1, 0)[None, :, :, :, None])
    write_cfl(tmp_path / "traj", BALL[..., ::-1].T[:, :, :, None, None])
    write_cfl(tmp_path / "sens", maps.T)
    scan = load("ksp.cfl", trajectory="traj.cfl", coil_maps="sens.cfl")
    assert_holds(scan, 96)
    assert_allclose(scan.coil_maps, maps)


def test_barts_pattern_is_one_of_ky_and_kz(tmp_path):
    write_cfl(tmp_path / "ksp", KSPACE.T[..., None, :])
    write_cfl(tmp_path / "pattern", PATTERNS["caipi"][0].T[None])
    assert_holds(load("ksp.cfl", sampling_mask="pattern.cfl"), 8 * 24)


@pytest.mark.parametrize("name", ["flipped.nii", "maps.npy", "placed.npz"])
@pytest.mark.parametrize("coils", [2, 4])
def test_coil_maps_keep_their_order_even_with_as_many_coils_as_slices(name, coils):
    maps, flip = noise(coils, *SHAPE), np.diag([1, 1, -1, 1])
    flip[2, 3] = 3
    nibabel.save(nibabel.Nifti1Image(maps.T[:, :, ::-1], AFFINE @ flip), "flipped.nii")
    np.save("maps.npy", maps)
    np.savez("placed.npz", coil_maps=maps, affine=AFFINE)
    keys = {"trajectory": BALL.reshape(2, -1, 3), "image_shape": SHAPE, "affine": AFFINE}
    np.savez("scan.npz", kspace=noise(2, coils, 48), **keys)
    assert_allclose(load("scan.npz", coil_maps=name).coil_maps, maps)


def test_field_maps_and_masks_are_placed_in_a_ball(tmp_path):
    xml = mrd.header(SHAPE[::-1], trajectory="radial")
    path = write_arms(tmp_path / "a.h5", xml, BALL, BALL[..., ::-1])
    field = np.float32(noise(*SHAPE).real)
    nibabel.save(nibabel.Nifti1Image(field, AFFINE[:, [2, 1, 0, 3]]), "b0.nii")
    nibabel.save(nibabel.Nifti1Image(np.uint8(field > 0), AFFINE[:, [2, 1, 0, 3]]), "body.nii")
    scan = load(path, b0_hz="b0.nii", sample_times_ms=np.arange(48))
    assert_allclose(scan.b0_hz, field)
    body = read_drawn("body", tmp_path / "body.nii", scan.shape, scan.affine)
    assert np.array_equal(body.keys["body"], field > 0)


@pytest.mark.parametrize("unit", [SHAPE, (1, 1, 1), (0.020, 0.018, 0.016)], ids=str)
def test_an_ismrmrd_ball_in_each_unit(tmp_path, unit):
    xml = mrd.header((16, 6, 1), SHAPE[::-1], trajectory="radial", fov=(16, 18, 20))
    scan = load(write_arms(tmp_path / "a.h5", xml, BALL, (BALL / unit)[..., ::-1]))
    assert_holds(scan, 96)
    assert_allclose(scan.affine, AFFINE)


def test_a_ball_keeps_the_slabs_oversampling(tmp_path):
    xml = mrd.header(SHAPE[::-1], (8, 6, 3), trajectory="radial")
    scan = load(write_arms(tmp_path / "a.h5", xml, BALL, (BALL / SHAPE)[..., ::-1]))
    assert_holds(scan, 96)
    assert_allclose(scan.affine, AFFINE)


def test_a_ball_needs_a_header_with_depth(tmp_path):
    xml = mrd.header(trajectory="radial")
    path = write_arms(tmp_path / "a.h5", xml, BALL, BALL[..., ::-1])
    with pytest.raises(qmri.InputError, match="one slice; give --trajectory and --image-shape"):
        load(path)
    assert_holds(load(path, trajectory=BALL.reshape(2, -1, 3), image_shape=SHAPE), 96)


@pytest.mark.parametrize("third", ["kz", "weights", "absent"])
@pytest.mark.parametrize("kz", [[(-2, 0), (-2, 0)], [(-2, 0, 1), (-1, 0, 1)]], ids=str)
def test_a_stack_with_skipped_partitions(tmp_path, kz, third):
    points = stars(kz)
    stored = (points / SHAPE)[..., ::-1]
    if third != "kz":
        stored = np.concatenate([stored[..., :2], np.abs(stored[..., :1])], axis=-1)
    xml = mrd.header(SHAPE[::-1], trajectory="radial", centre_partition=2)
    path = write_arms(
        tmp_path / "a.h5",
        xml,
        points,
        stored[..., : 2 if third == "absent" else 3],
        lambda k: {} if third == "kz" else {"partition": int(k) + 2},
    )
    scan = load(path)
    assert_holds(scan, points[..., 0].size)
    assert_allclose(scan.affine, AFFINE)


@pytest.mark.parametrize("name", PATTERNS)
def test_ismrmrd_lines_with_gaps_in_ky_and_kz(tmp_path, name):
    rows = [
        mrd.readout(KSPACE[t, :, z, y], contrast=t, partition=z, line=y)
        for t, z, y in np.argwhere(PATTERNS[name])
    ]
    xml = mrd.header(SHAPE[::-1], (8, 6, 3), centre_partition=2)
    scan = load(mrd.write(tmp_path / "a.h5", xml, rows))
    assert_holds(scan, 8 * len(rows))
    assert_allclose(scan.affine, AFFINE)


def test_siemens_lines_with_gaps_in_ky_and_kz(tmp_path):
    pytest.importorskip("twixtools")
    rows = [
        twix.record(KSPACE[t, :, z, y], Eco=t, Par=z, Lin=y, CenterPar=2)
        for t, z, y in np.argwhere(PATTERNS["caipi"])
    ]
    text = twix.protocol({"sKSpace.ucDimension": "0x4", "sKSpace.lPartitions": 4})
    scan = load(twix.write(tmp_path / "a.dat", (text, rows)))
    assert_holds(scan, 8 * len(rows))
    assert_allclose(np.linalg.norm(scan.affine[:3, :3], axis=0), (2, 3, 1.25), atol=1e-5)


def test_shots_are_frames_whatever_their_partition_and_a_spoke_along_z_has_its_echo(tmp_path):
    xml = mrd.header(SHAPE[::-1], trajectory="radial")
    points = np.stack([BALL[0, :1], BALL[1, 2:3]])
    rows = [
        mrd.readout(
            values[:, 0], path[0, :, ::-1], partition=t, sample_time_us=1000, center_sample=0
        )
        for t, (values, path) in enumerate(zip(samples(points), points, strict=True))
    ]
    scan = load(mrd.write(tmp_path / "a.h5", xml, rows))
    assert_holds(scan, 16)
    assert_allclose(scan.sample_times_ms, np.arange(8) - 4)
