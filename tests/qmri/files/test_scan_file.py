import dataclasses

import nibabel
import numpy as np
import pytest

import qmri
from qmri._keys import FIELD_KEYS
from tests.support.array_files import read_mask
from tests.support.scans import scan_keys, write_scan


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.npz"


def test_a_saved_scan_comes_back_whole(path):
    more = {"te_ms": 3, "t1_range_ms": (1, 9), "noise_std": 0.5, "affine": np.diag([2, 3, 4, 1])}
    scan = qmri.Scan(**scan_keys(), **more, truth={"rho": np.arange(42.0).reshape(6, 7)})
    scan.save(path)
    loaded = qmri.load_scan(path)
    for key in (*scan_keys(), *more):
        assert np.array_equal(getattr(loaded, key), getattr(scan, key)), key
    assert np.array_equal(loaded.truth["rho"], scan.truth["rho"])


def test_a_file_has_a_key_for_each_field_of_a_scan():
    names = tuple(field.name for field in dataclasses.fields(qmri.Scan))
    assert names == (*FIELD_KEYS, "truth", "notes", "file_warnings")


def test_another_layout_gives_the_same_scan(path):
    keys = scan_keys()
    write_scan(
        path,
        kspace=np.asfortranarray(keys["kspace"]).astype(">c8"),
        model=np.array([b"bSSFP"]),
        flip_angle_deg=keys["flip_angle_deg"][:, None],
        tr_ms=None,
        TR_ms=[[12]],
        ti_ms=0,
        subject="a note",
    )
    loaded, clean = qmri.load_scan(path), qmri.Scan(**keys)
    assert loaded.kspace.dtype == np.complex64 and loaded.kspace.flags.c_contiguous
    for key in keys:
        assert np.array_equal(getattr(loaded, key), getattr(clean, key)), key


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": None}, "model is missing"),
        ({"format_version": 3}, "upgrade"),
        ({"format_version": "new"}, "must be a number"),
        ({"b0": 3}, "b0_hz is missing"),
        ({"te_s": 0.003}, "te_ms is missing"),
        ({"mask": None, "masks": 1}, "mask is missing"),
        ({"TR_MS": 3}, "twice"),
        ({"tr_ms": np.array({}, dtype=object)}, "pickled"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(path, change, cause):
    with pytest.raises(qmri.InputError, match=f"scan.npz.*{cause}"):
        qmri.load_scan(write_scan(path, **change))


def test_damaged_files_are_refused(path):
    whole = write_scan(path).read_bytes()
    for content, cause in [
        (b"", "empty"),
        (b"some text", "no .npz"),
        (whole[:900], "cut off"),
        (whole[:900] + b"????" + whole[904:], "CRC"),
    ]:
        path.write_bytes(content)
        with pytest.raises(qmri.InputError, match=cause):
            qmri.load_scan(path)


def test_keywords_win_over_toml_and_toml_over_the_file(path):
    toml = path.with_name("sequence.toml")
    toml.write_text('TR_ms = 20\nte_ms = 4\nflip_angle_deg = "angles.txt"', encoding="utf-16")
    path.with_name("angles.txt").write_text("1 2 3 4 5")
    scan = qmri.load_scan(write_scan(path), sequence=toml, te_ms=5)
    assert (scan.tr_ms, scan.te_ms, list(scan.flip_angle_deg)) == (20, 5, [1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("flip_angle = 3", "is flip_angle_deg meant"), ("tr_ms =", "line 1"), ("tr_ms='x'", "a file")],
)
def test_a_bad_sequence_file_is_refused(path, text, cause):
    toml = path.with_name("sequence.toml")
    toml.write_text(text + "\n")
    with pytest.raises(qmri.InputError, match=cause):
        qmri.load_scan(write_scan(path), sequence=toml)


def test_masks_from_npy_and_nifti_agree(tmp_path):
    mask = scan_keys()["mask"][0]
    np.save(tmp_path / "m.npy", mask)
    volume = mask.T[..., None].astype(np.uint8) * 255
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), tmp_path / "m.nii.gz")
    for name in ("m.npy", "m.nii.gz"):
        assert np.array_equal(read_mask(tmp_path / name, (6, 7)), mask)
        with pytest.raises(qmri.InputError, match="has shape"):
            read_mask(tmp_path / name, (7, 6))
