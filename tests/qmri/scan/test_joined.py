"""Files that each hold one frame."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from qmri import InputError, Scan, load_scan
from qmri._cli import main
from tests.support import mrd
from tests.support.array_files import noise, write_cfl
from tests.support.image_series import echo_series, write_dicom

TI_MS = [50, 100, 1000, 2000]
KSPACE = noise(4, 2, 6, 7)
MODEL = {"model": "inversion-recovery"}


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(pattern, numbers=TI_MS):
    """The files, in the order of a shell."""
    for number, frame in zip(numbers, KSPACE, strict=True):
        savemat(pattern.format(number), {"data": frame.transpose(2, 0, 1)})
    return sorted(Path().glob(pattern.format("*")))


@pytest.mark.parametrize(
    ("pattern", "numbers", "given"),
    [
        ("T1_TI{}ms.mat", TI_MS, None),
        ("T1_TI{}ms.mat", TI_MS, [1000, 100, 2000, 50]),
        ("ti_{}s.mat", [0.05, 0.1, 1, 2], None),
        ("raw{}.mat", TI_MS, TI_MS[::-1]),
        ("TI{}.mat", [1, 2, 3, 4], TI_MS),
    ],
)
def test_each_file_gets_its_own_time(pattern, numbers, given):
    scan = load_scan(write(pattern, numbers), axes="kx,coils,ky", ti_ms=given, **MODEL)
    assert_allclose(np.sort(scan.ti_ms), TI_MS)
    assert_array_equal(scan.kspace[np.argsort(scan.ti_ms)], KSPACE)
    assert not scan.warnings


@pytest.mark.parametrize(
    ("pattern", "numbers", "given", "doubt"),
    [
        ("TI{}.mat", TI_MS, None, "no unit"),
        ("TI{}ms.mat", [60, 110, 1010, 2010], TI_MS, "other values are given"),
        ("meas{}.mat", [8, 9, 10, 11], TI_MS, "rising numbers"),
        ("{}.mat", "abcd", TI_MS, "as they are listed"),
    ],
)
def test_a_guessed_pairing_draws_a_warning(pattern, numbers, given, doubt):
    scan = load_scan(write(pattern, numbers), axes="kx,coils,ky", ti_ms=given, **MODEL)
    assert_array_equal(scan.kspace, KSPACE)
    assert [doubt in text for text in scan.warnings] == [True]


def test_other_formats_are_joined():
    volume = np.abs(noise(3, 4, 6, 7))
    for t, ti_ms in enumerate(TI_MS):
        write_cfl(Path(f"TI{ti_ms}ms"), KSPACE[t].T[:, :, None])
        nibabel.Nifti1Image(volume[:, t].T, np.eye(4)).to_filename(f"TI{ti_ms}ms.nii")
        keys = {"kspace": KSPACE[t : t + 1], "mask": KSPACE[t, 0].real > 0, "ti_ms": ti_ms}
        np.savez(f"{'dcba'[t]}.npz", **keys)
    assert_array_equal(load_scan(Path().glob("*.cfl"), **MODEL).kspace, KSPACE)
    assert_array_equal(np.asarray(load_scan(Path().glob("*.nii")).images), volume)
    scan = load_scan(sorted(Path().glob("*.npz")), ti_ms=TI_MS)
    assert_array_equal(scan.kspace, KSPACE)
    assert_array_equal(scan.mask, KSPACE[:, 0].real > 0)


def test_raw_files_are_paired_by_the_times_in_their_headers():
    kspace = noise(4, 2, 6, 8)
    for t, name in enumerate("dbca"):
        rows = mrd.lines(kspace[t : t + 1], sample_time_us=5)
        mrd.write(f"{name}.h5", mrd.header(TI=[TI_MS[t]]), rows)
    scan = load_scan(sorted(Path().glob("*.h5")), **MODEL)
    assert list(scan.ti_ms) == [2000, 100, 1000, 50]
    assert_allclose(scan.kspace[np.argsort(scan.ti_ms)], kspace, atol=1e-5)


def test_dicom_files_are_joined_as_their_folder_is(tmp_path):
    images = np.arange(4 * 42).reshape(1, 4, 6, 7)
    paths = write_dicom(tmp_path, echo_series(images, ScanningSequence="GR"))
    joined, whole = load_scan(paths), load_scan(tmp_path)
    assert_array_equal(joined.images[np.argsort(joined.te_ms)], whole.images)
    joined.save("scan.npz")
    assert load_scan("scan.npz").gradient_echo is True


def test_files_of_different_scans_are_refused():
    paths = write("TI{}ms.mat")
    with pytest.raises(InputError, match="3 values, but there are 4 files"):
        load_scan(paths, ti_ms=TI_MS[1:])
    savemat(paths[1], {"data": noise(7, 2, 5)})
    with pytest.raises(InputError, match="differ in the shape of kspace"):
        load_scan(paths)
    Scan(kspace=KSPACE, ti_ms=TI_MS, **MODEL).save("whole.npz")
    with pytest.raises(InputError, match="holds 4 frames"):
        load_scan(["whole.npz", *paths])


def test_a_batch_of_frames_suggests_the_flag_that_joins_them(capsys):
    names = list(map(str, write("TI{}ms.mat")))
    for command in (["recon", "--out", "maps"], ["info"]):
        assert main([*command, *names]) == 2
        assert "add --join" in capsys.readouterr().err
    assert main(["info", "TI*ms.mat", "--join"]) == 0
    out, err = capsys.readouterr()
    assert "ti_ms 50, 100, 1000, 2000" in out and "taken as ky,coils,kx" in err
    assert out.endswith(
        f"Ready to reconstruct, with {err.count('warning:')} warnings to check first.\n"
    )
