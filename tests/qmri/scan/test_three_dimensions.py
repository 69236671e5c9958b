"""K-space that cannot be split into slices is one 3-D scan."""

from dataclasses import replace

import numpy as np
import pytest

import qmri
from qmri import InputError, Scan
from qmri._slices import Slices
from qmri._study.slice_data import SliceData

RNG = np.random.default_rng(0)
SEQUENCE = {"model": "multi-echo", "te_ms": [10, 20, 40, 80]}
SHAPE = (6, 16, 20)
BALL = RNG.uniform(-0.5, 0.5, (4, 90, 3)) * SHAPE
ARMS = RNG.uniform(-0.5, 0.5, (6, 4, 30, 2)) * SHAPE[1:]


def noise(*shape):
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


def on_ball(**changes):
    keys = {"kspace": noise(4, 2, 90), "trajectory": BALL, "image_shape": SHAPE}
    return Scan(**keys | changes, **SEQUENCE)


def undersampled():
    """K-space `(kz, frames, coils, ny, nx)` with a partial echo, and its mask."""
    mask = (RNG.random((6, 4, 16, 1)) < 0.4) & (np.arange(20) > 4)
    mask[0] = False
    return noise(6, 4, 2, 16, 20) * mask[:, :, None], mask


@pytest.mark.parametrize("cartesian", [False, True])
def test_a_3d_scan_is_stored_whole_under_a_version_of_its_own(cartesian, tmp_path):
    beside = {"coil_maps": noise(2, *SHAPE), "truth": {"rho": RNG.random(SHAPE)}}
    if cartesian:
        scan = Scan(kspace=undersampled()[0], kz_encoded=True, **beside, **SEQUENCE)
    else:
        scan = on_ball(**beside)
    scan.save(tmp_path / "scan.npz")
    assert np.load(tmp_path / "scan.npz")["format_version"] == 2
    for other in (qmri.load_scan(tmp_path / "scan.npz"), replace(scan, noise_std=1)):
        assert (other.slices, other.frames, other.coils, other.shape) == (1, 4, 2, SHAPE)
        assert np.array_equal(other.kspace, scan.kspace)
        assert np.array_equal(other.coil_maps, beside["coil_maps"])
        assert np.array_equal(other.truth["rho"], beside["truth"]["rho"])
    assert qmri.load_scan(tmp_path / "scan.npz", frames=3).frames == 3


@pytest.mark.parametrize("given", [False, True])
def test_cartesian_partitions_give_their_measured_samples_frame_by_frame(given):
    kspace, mask = undersampled()
    stored = kspace + ~mask[:, :, None] if given else kspace
    lazy = Slices(stored.shape, stored.dtype, stored.__getitem__)
    scan = Scan(
        kspace=lazy, mask=mask if given else None, kz_encoded=True, skip_frames=[1], **SEQUENCE
    )
    data, kept = SliceData.of(scan, None), [0, 2, 3]
    assert np.array_equal(data.mask, mask.swapaxes(0, 1)[kept])
    np.testing.assert_allclose(data.samples, kspace.transpose(2, 1, 0, 3, 4)[:, kept][:, data.mask])


@pytest.mark.parametrize("rotated", [False, True])
def test_a_stack_with_skipped_partitions_lies_on_one_trajectory(rotated):
    kspace, times = noise(6, 4, 2, 30), np.arange(30.0)
    kspace[0], kspace[2, 1] = 0, 0
    arms = ARMS if rotated else np.broadcast_to(ARMS[0], ARMS.shape)
    keys = {"trajectory": arms if rotated else arms[0], "image_shape": SHAPE[1:]}
    scan = Scan(kspace=kspace, kz_encoded=True, sample_times_ms=times, **keys, **SEQUENCE)
    assert (scan.slices, scan.shape) == (1, SHAPE)
    measured, left = scan.mask[1], [1, 3, 4, 5]
    assert np.array_equal(scan.kspace[1][:, measured], np.hstack(kspace[left, 1]))
    assert np.array_equal(scan.trajectory[1, measured, 1:], np.vstack(arms[left, 1]))
    assert np.array_equal(scan.trajectory[1, measured, 0], np.repeat([-2, 0, 1, 2], 30))
    assert np.array_equal(scan.sample_times_ms[1, measured], np.tile(times, 4))


@pytest.mark.parametrize(
    ("kz", "depth"), [((-1, 0, 1, 2, 3), 8), ((-3, -2, -1, 0, 1), 6), ((-3, -1, 0, 1, 3), 7)]
)
def test_the_depth_of_an_incomplete_stack_is_guessed_with_a_warning(kz, depth):
    points = np.concatenate([np.tile(kz, (4, 18))[..., None], BALL[..., 1:]], axis=2)
    scan = on_ball(trajectory=points, image_shape=SHAPE[1:])
    assert scan.shape == (depth, 16, 20) and f"{depth} voxels deep" in scan.warnings[0]


def test_the_shape_comes_from_a_trajectory_in_its_own_file(tmp_path):
    np.save(tmp_path / "kspace.npy", noise(4, 2, 90))
    scan = qmri.load_scan(tmp_path / "kspace.npy", trajectory=BALL, **SEQUENCE)
    assert scan.shape == SHAPE


def test_a_trajectory_per_metre_is_scaled_by_each_side_of_the_field_of_view(tmp_path):
    points, affine = BALL / (np.array(SHAPE) * (5, 2, 1)) * 1000, np.diag([1, 2, 5, 1])
    keys = {"trajectory": points, "image_shape": SHAPE, "affine": affine}
    np.savez(tmp_path / "scan.npz", kspace=noise(4, 2, 90), **keys, **SEQUENCE)
    np.testing.assert_allclose(qmri.load_scan(tmp_path / "scan.npz").trajectory, BALL)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"image_shape": SHAPE[1:]}, r"image_shape must be \(nz, ny, nx\)"),
        ({"trajectory": BALL[..., ::-1]}, r"\(kx, ky, kz\) in place of"),
        ({"trajectory": BALL / SHAPE}, "kz by 6, ky by 16 and kx by 20"),
        ({"trajectory": BALL / (1, 16, 20)}, "multiply ky by 16 and kx by 20"),
        ({"trajectory": BALL * (0, 1, 1)}, "nothing encodes z"),
        ({"trajectory": BALL[..., 1:]}, "no kz column"),
        ({"b0_hz": np.ones(SHAPE[1:])}, r"\(nz, ny, nx\) = \(6, 16, 20\)"),
    ],
)
def test_what_does_not_fit_three_axes_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        on_ball(**changes)


def test_a_trajectory_that_is_short_along_kz_alone_is_doubted():
    assert not on_ball().warnings
    assert "along kz" in on_ball(trajectory=BALL / (6, 1, 1)).warnings[0]


def test_no_other_warning_hides_a_short_trajectory():
    scan = on_ball(trajectory=BALL / 1.5, file_warnings=("The trajectory has weights.",))
    assert "of the way to the edge" in scan.warnings[1]
