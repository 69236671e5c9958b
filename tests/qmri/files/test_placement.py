"""Masks and maps end on the scan's voxels, or draw a warning."""

import nibabel
import numpy as np
import pytest
from nibabel.affines import from_matvec
from numpy.testing import assert_allclose, assert_array_equal

from qmri import InputError, Maps, Scan, load_scan
from qmri._scan.drawn import place_drawn

AFFINE = from_matvec(np.diag([-2.0, -3, 5]), (7, -8, -5))
SEQUENCE = {"model": "bssfp", "flip_angle_deg": 30, "tr_ms": 10}
BODY = np.zeros((16, 16), bool)
BODY[2:8, 3:14] = BODY[8:12, 3:6] = True
Y, X = np.indices(BODY.shape) / 8 - 1
COILS = np.array([np.exp(-((Y - y) ** 2 + (X - x) ** 2) / 2 + 2j * x * Y) for y, x in np.eye(2)])
TURNS = [[[0, 1], [1, -1], [2, 1]], [[1, 1], [0, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]]


def scan_of(kind="images", **keys):
    if kind == "images":
        return Scan(images=np.array([BODY, -2.0 * BODY]), **SEQUENCE, **keys)
    plane = (-2, -1)
    frame = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(COILS * BODY, plane)), plane)
    kspace = np.array([frame, -frame])
    if kind == "trajectory":
        points = np.stack([8 * Y.ravel(), 8 * X.ravel()], axis=-1)
        keys |= {"trajectory": points, "image_shape": BODY.shape}
        kspace = kspace.reshape(2, 2, -1)
    return Scan(kspace=kspace, **SEQUENCE, **keys)


def write(path, volume, affine=AFFINE, turn=None):
    image = nibabel.Nifti1Image(volume, affine)
    (image if turn is None else image.as_reoriented(np.array(turn))).to_filename(path)
    return path


@pytest.mark.parametrize("turn", TURNS)
def test_a_mask_and_coil_maps_are_placed_by_their_affines(tmp_path, turn):
    scan_of("kspace", affine=AFFINE).save(tmp_path / "scan.npz")
    maps = write(tmp_path / "coils.nii", COILS.T[:, :, None], turn=turn)
    mask = write(tmp_path / "mask.nii", BODY.T[..., None].astype("u1"), turn=turn)
    scan, placed, _ = place_drawn(load_scan(tmp_path / "scan.npz", coil_maps=maps), mask, None)
    assert_array_equal(placed, BODY)
    assert_allclose(scan.coil_maps, COILS)
    assert not scan.warnings


def test_a_finer_mask_and_an_array_with_an_affine_are_placed(tmp_path):
    finer = AFFINE @ from_matvec(np.diag([0.5, 0.5, 1]), (-0.25, -0.25, 0))
    write(tmp_path / "a.nii", np.kron(BODY.T, np.ones((2, 2), "u1"))[..., None], finer)
    np.savez(tmp_path / "a.npz", roi=BODY.T, affine=AFFINE[:, [1, 0, 2, 3]])
    for name in ("a.nii", "a.npz"):
        assert_array_equal(place_drawn(scan_of(affine=AFFINE), tmp_path / name, None).mask, BODY)


@pytest.mark.parametrize(("scans", "masks"), [(None, AFFINE), (AFFINE, None), (AFFINE, np.eye(4))])
def test_a_guessed_placement_draws_a_warning(tmp_path, scans, masks):
    path = write(tmp_path / "a.nii", BODY.T.astype("u1"), masks)
    scan, mask, _ = place_drawn(scan_of(affine=scans), path, None)
    assert_array_equal(mask, BODY)
    assert ["voxel by voxel" in text for text in scan.warnings] == [True]


def test_a_mask_that_lies_elsewhere_is_refused_with_a_remedy_that_works(tmp_path):
    path = write(tmp_path / "a.nii", BODY.T.astype("u1"), AFFINE + 99 * np.eye(4, k=3))
    with pytest.raises(InputError, match=r"do not overlap.*a.nii:x,y to"):
        place_drawn(scan_of(affine=AFFINE), path, None)
    assert_array_equal(place_drawn(scan_of(affine=AFFINE), f"{path}:x,y", None).mask, BODY)


@pytest.mark.parametrize("kind", ["images", "kspace", "trajectory"])
@pytest.mark.parametrize(("wrong", "cure"), [(BODY.T, "transposed"), (BODY[::-1], "along y")])
def test_a_turned_array_draws_a_warning(kind, wrong, cure):
    for turned in (
        place_drawn(scan_of(kind), wrong, None).scan,
        scan_of(kind, b1=1.0 * wrong),
        scan_of(kind, truth={"rho": 1.0 * wrong}),
    ):
        assert [f"{cure}," in text for text in turned.warnings] == [True]
    for right in (BODY, BODY & (X < 0), BODY | (X < 0)):
        assert not place_drawn(scan_of(kind), right, None).scan.warnings


def test_turned_coil_maps_and_labels_draw_a_warning():
    assert "when transposed," in scan_of("kspace", coil_maps=COILS.swapaxes(1, 2)).warnings[0]
    maps = Maps(rho=1.0 * BODY, parameters={}, mask=BODY, converged=True, stop_reason="")
    turned = maps.with_regions(BODY.T)
    assert "when transposed," in turned.warnings[0] and not turned.with_regions(BODY).warnings
