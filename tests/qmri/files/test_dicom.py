"""DICOM series: classic and enhanced, as scanners export them."""

import gzip
import shutil
import subprocess
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import get_decoder

from qmri import load_scan
from qmri._errors import InputError
from qmri._files.dicom import grid
from qmri._files.dicom.header import read_images
from qmri._files.formats import read_content
from qmri._files.reader import Hints
from tests.support.image_series import (
    AFFINE,
    TE_MS,
    TI_MS,
    classic,
    echo_series,
    enhanced,
    inversion_series,
    whole_numbers,
    write_dicom,
)

IMAGES = whole_numbers()
ONE = IMAGES[:1]
SLOPES = np.reshape([1, 2, 3], (3, 1, 1, 1))


def scan_of(folder, datasets, **options):
    write_dicom(folder, datasets)
    return load_scan(folder, **options)


def test_inversion_recovery_over_several_series_among_other_files(tmp_path):
    paths = write_dicom(tmp_path, inversion_series(IMAGES, RescaleSlope=2, RescaleIntercept=-1))
    (tmp_path / "notes.txt").write_text("not DICOM")
    (tmp_path / "counts.raw").write_bytes(np.arange(2, 99, dtype="<i4").tobytes())
    shutil.copy(paths[0], tmp_path / "copy.dcm")
    index = classic(ONE[0, 0], 0, 99, 1, SOPClassUID=uid.MediaStorageDirectoryStorage)
    del index.PixelData
    index.save_as(tmp_path / "DICOMDIR", enforce_file_format=True)
    scan = load_scan(tmp_path)
    assert (scan.model, scan.tr_ms, scan.te_ms) == ("inversion-recovery", 5000, 8)
    assert_array_equal(scan.ti_ms, TI_MS)
    assert_array_equal(scan.images, 2 * IMAGES - 1)
    assert_allclose(scan.affine, AFFINE, atol=1e-5)
    assert "3 file(s) with no MR image, 1 second copies" in scan.notes[0]


def test_echoes_of_one_slice_beside_a_map_of_the_scanner(tmp_path):
    computed = classic(ONE[0, 0], 0, 3, 9, ImageType=["ORIGINAL", "PRIMARY", "T2 MAP", "T2"])
    scan = scan_of(tmp_path, [*echo_series(ONE, InversionTime=0), computed])
    assert (scan.model, scan.ti_ms, scan.warnings) == ("multi-echo", None, ())
    assert_array_equal(scan.images, ONE[0])
    assert_allclose(scan.affine, AFFINE, atol=1e-5)


def test_frames_are_matched_by_time_when_slices_take_them_in_another_order(tmp_path):
    datasets = [
        classic(IMAGES[z, t], z, 3, 4 * z + (t + z) % 4, InversionTime=TI_MS[t])
        for z, t in np.ndindex(3, 4)
    ]
    assert_array_equal(scan_of(tmp_path, datasets).images, IMAGES)


def test_frames_without_times_follow_their_numbers(tmp_path):
    datasets = [classic(ONE[0, t], 0, 3, t + 9) for t in (2, 0, 3, 1)]
    assert_array_equal(scan_of(tmp_path, datasets, ti_ms=TI_MS).images, ONE[0])


@pytest.mark.parametrize("compressed", [False, True])
def test_enhanced_echoes_in_one_file(tmp_path, compressed):
    file = enhanced(IMAGES)
    if compressed:
        file.compress(uid.RLELossless)
    scan = load_scan(write_dicom(tmp_path, [file])[0])
    assert (scan.model, scan.tr_ms) == ("multi-echo", 3000)
    assert_array_equal(scan.te_ms, TE_MS)
    assert_array_equal(scan.images, IMAGES * SLOPES)
    assert_allclose(scan.affine, AFFINE, atol=1e-5)


def test_enhanced_inversions_in_a_file_each(tmp_path):
    files = [enhanced(IMAGES[:, [t]], t + 1, ti_ms=time) for t, time in enumerate(TI_MS)]
    scan = scan_of(tmp_path, files)
    assert_array_equal(scan.ti_ms, TI_MS)
    assert_array_equal(scan.images, IMAGES * SLOPES)
    with pytest.raises(InputError, match=r"one frame.*folder"):
        load_scan(tmp_path / "S1/IM0")


@pytest.mark.parametrize("form", ["implicit", "big-endian", "bare", "decimal comma"])
def test_other_encodings(tmp_path, form):
    for number, image in enumerate(echo_series(ONE)):
        path = tmp_path / f"{number}.ima"
        if form == "big-endian":
            image.file_meta.TransferSyntaxUID = uid.ExplicitVRBigEndian
            image.PixelData = ONE[0, number].astype(">i2").tobytes()
        elif form == "bare":
            del image.file_meta
        else:
            image.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
        little = form != "big-endian"
        image.save_as(
            path, implicit_vr=little, little_endian=little, enforce_file_format=form != "bare"
        )
        if form == "decimal comma":
            path.write_bytes(path.read_bytes().replace(b"1.5\\0.75", b"1,5\\0,75"))
    scan = load_scan(tmp_path)
    assert_array_equal(scan.images, ONE[0])
    assert_allclose(scan.affine, AFFINE, atol=1e-5)


def test_siemens_phase_in_series_of_its_own(tmp_path):
    stored = np.random.default_rng(1).integers(0, 4096, ONE.shape)
    tags = {"ImageType": ["ORIGINAL", "PRIMARY", "P"], "RescaleSlope": 2, "RescaleIntercept": -4096}
    scan = scan_of(tmp_path, inversion_series(ONE) + inversion_series(stored, 20, **tags))
    assert_allclose(scan.images, (ONE * np.exp(1j * np.pi * (stored / 2048 - 1)))[0], rtol=1e-5)
    with pytest.raises(InputError, match="only phase images"):
        load_scan(tmp_path, variable="20-23")


def test_ge_marks_its_parts_in_a_private_tag(tmp_path):
    datasets = []
    for code, values in ((2, ONE), (3, -IMAGES[1:2])):
        for image in echo_series(values, ImageType=["ORIGINAL", "PRIMARY", "OTHER"]):
            image.private_block(0x43, "GEMS_PARM_01", create=True).add_new(0x2F, "SS", code)
            datasets.append(image)
    assert_array_equal(scan_of(tmp_path, datasets).images, IMAGES[0] - 1j * IMAGES[1])


def test_philips_series_come_to_one_scale(tmp_path):
    datasets = inversion_series(ONE, RescaleSlope=3, RescaleIntercept=0)
    for t, image in enumerate(datasets):
        block = image.private_block(0x2005, "Philips MR Imaging DD 001", create=True)
        block.add_new(0x0E, "FL", 2.0**t)
    assert_allclose(scan_of(tmp_path, datasets).images, ONE[0] / 2 ** np.arange(4)[:, None, None])


def test_gradient_echoes_warn_of_t2_star(tmp_path):
    assert "T2*" in scan_of(tmp_path, echo_series(ONE, ScanningSequence="GR")).warnings[0]


def test_unrelated_series_are_listed_and_picked(tmp_path):
    planes = ([1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1])
    localiser = [classic(ONE[0, 0], 0, 1, n, ImageOrientationPatient=planes[n]) for n in (0, 1)]
    write_dicom(tmp_path, localiser + inversion_series(ONE))
    scan = load_scan(tmp_path)
    assert_array_equal(scan.images, ONE[0])
    assert "5,6,7,8 is taken as the scan (--variable). Left out: 1 (2 mag" in scan.warnings[0]
    assert_array_equal(load_scan(tmp_path, variable="5,7-8").images, ONE[0, [0, 2, 3]])
    for variable, message in {"1": "localiser", "4": "no series '4'", "IR": "no series"}.items():
        with pytest.raises(InputError, match=message):
            load_scan(tmp_path, variable=variable)


def test_a_repeated_scan_is_joined_only_on_request(tmp_path):
    with pytest.raises(InputError, match="not one scan"):
        scan_of(tmp_path, echo_series(ONE, 3) + echo_series(ONE, 4))
    assert_array_equal(load_scan(tmp_path, variable="3,4").te_ms, TE_MS * 2)


@pytest.mark.parametrize(
    ("lost", "message"),
    [({6}, r"slice 2 of 4 lacks.*series 7.*ti_ms 1100"), ({4, 5, 6, 7}, "unevenly spaced, 4 to 8")],
)
def test_missing_images(tmp_path, lost, message):
    datasets = inversion_series(whole_numbers(slices=4))
    with pytest.raises(InputError, match=message):
        scan_of(tmp_path, [each for n, each in enumerate(datasets) if n not in lost])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]}, "mosaic.*dcm2niix"),
        ({"StudyInstanceUID": "1.2.3"}, "several studies"),
        ({"ImagePositionPatient": None}, "lacks ImagePositionPatient"),
        ({"PixelSpacing": [1, 1]}, "differ in orientation, matrix or pixel size"),
        ({"SamplesPerPixel": 3}, "colour"),
        ({"NumberOfFrames": 10**9}, "claims 1000000000 frames"),
        ({"BitsAllocated": 32}, "cut off"),
    ],
)
def test_an_image_that_cannot_be_used(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        scan_of(tmp_path, [*echo_series(ONE), classic(ONE[0, 0], 0, 3, 9, **changes)])


@pytest.mark.parametrize("lost", [10, 150])
def test_a_file_that_is_cut_off(tmp_path, lost):
    path = write_dicom(tmp_path, echo_series(ONE))[1]
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match="IM1"):
        load_scan(tmp_path)


@pytest.mark.parametrize(
    ("syntax", "message"),
    [
        (uid.JPEGLosslessSV1, "JPEG Lossless.*pip install pylibjpeg pylibjpeg-libjpeg"),
        (uid.MPEG2MPML, "cannot be decoded"),
        (uid.DeflatedExplicitVRLittleEndian, "deflated.*gdcmconv"),
    ],
)
def test_compression_without_a_decoder(tmp_path, syntax, message):
    if syntax == uid.JPEGLosslessSV1 and get_decoder(syntax).is_available:
        pytest.skip("a decoder is installed")
    image = classic(ONE[0, 0], 0, 3, 1, PixelData=encapsulate([bytes(20)]))
    image.file_meta.TransferSyntaxUID = syntax
    with pytest.raises(InputError, match=message):
        scan_of(tmp_path, [image])


def test_pixels_are_read_only_for_their_slice(tmp_path):
    paths = write_dicom(tmp_path, echo_series(IMAGES))
    images = read_content(tmp_path, Hints()).keys["images"]
    paths[0].unlink()
    assert_array_equal(images[2], IMAGES[2])
    with pytest.raises(InputError, match="IM0 does not exist"):
        images[0]


def test_a_folder_above_nifti_files_points_to_them(tmp_path):
    (tmp_path / "anat").mkdir()
    (tmp_path / "anat/a.nii").write_bytes(b"")
    with pytest.raises(InputError, match=r"no DICOM MR images.*anat"):
        load_scan(tmp_path)


def sample_file(package, name):
    if not (path := Path(package.__file__).parent / name).exists():
        pytest.skip(f"{package.__name__} came without its sample files")
    return path


@pytest.mark.parametrize("form", ["", "_implicit", "_bigendian", "_RLE", "_jp2klossless"])
def test_the_samples_of_pydicom(form):
    plain = pydicom.dcmread(sample_file(pydicom, "data/test_files/MR_small.dcm"))
    (image,) = read_images(sample_file(pydicom, f"data/test_files/MR_small{form}.dcm"))
    image.pixels.check()
    assert_array_equal(image.read(), plain.pixel_array)
    assert image.times == (None, 240, 4000, 90)


def test_an_enhanced_file_from_a_philips_scanner(tmp_path):
    packed = sample_file(nibabel, "nicom/tests/data/philips_mprage.dcm.gz")
    (path := tmp_path / "a.dcm").write_bytes(gzip.decompress(packed.read_bytes()))
    images = read_images(path)
    affine = grid.geometry(path, [row[0] for row in grid.by_slice(path, images)])
    assert {image.times for image in images} == {(None, 3.513, 7.5693, 7)}
    assert images[0].slope == pytest.approx(1 / 0.00026825038)
    assert_allclose(affine[:3, :3].T @ affine[:3, :3], np.eye(3), atol=1e-4)


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="dcm2niix is absent")
@pytest.mark.parametrize("series", [inversion_series, echo_series])
def test_dcm2niix_puts_each_value_at_the_same_place_and_time(tmp_path, series):
    ours = scan_of(tmp_path / "dicom", series(IMAGES, Manufacturer="SIEMENS"))
    command = ["dcm2niix", "-f", "scan_%s", "-o", tmp_path, tmp_path / "dicom"]
    subprocess.run(command, check=True, capture_output=True)
    theirs = load_scan(tmp_path)
    assert theirs.model == ours.model
    assert_array_equal(theirs.ti_ms, ours.ti_ms)
    assert_array_equal(theirs.te_ms, ours.te_ms)
    # dcm2niix stores the rows from the bottom up.
    flip = np.diag([1, -1, 1, 1]) + 5 * np.outer([0, 1, 0, 0], [0, 0, 0, 1])
    assert_allclose(theirs.affine @ flip, ours.affine, atol=1e-4)
    assert_array_equal(np.asarray(theirs.images)[:, :, ::-1], ours.images)


def as_bytes(image):
    image.save_as(file := BytesIO(), enforce_file_format=True)
    return file.getvalue()


GOOD = as_bytes(enhanced(IMAGES[:2, :2]))


@settings(max_examples=50)
@given(
    changes=st.dictionaries(st.integers(128, len(GOOD)), st.integers(0, 255), max_size=3),
    length=st.just(len(GOOD)) | st.integers(0, len(GOOD)),
)
def test_damage_gives_content_or_an_input_error(tmp_path_factory, changes, length):
    path = tmp_path_factory.getbasetemp() / "damaged.dcm"
    path.write_bytes(bytes(changes.get(at, byte) for at, byte in enumerate(GOOD[:length])))
    with suppress(InputError):
        assert np.asarray(read_content(path, Hints()).keys["images"]).ndim in (3, 4)
