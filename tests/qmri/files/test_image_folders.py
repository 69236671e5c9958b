"""Which files of a folder make the scan, in which order, and what is said of the odd one."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydicom import uid

from qmri import load_scan
from qmri._errors import InputError
from tests.support.image_series import (
    TE_MS,
    TI_MS,
    classic,
    echo_series,
    inversion_series,
    whole_numbers,
    write_collection,
    write_dicom,
    write_image,
)
from tests.support.mrd import said

ONE = whole_numbers(slices=1)
SHUFFLED = (2, 0, 3, 1)


def with_private(image, tag, creator, vr, value):
    image.private_block(tag >> 16, creator, create=True).add_new(tag & 0xFF, vr, value)
    image.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    return image


def suggested(path, flag):
    """The message that refuses `path`, and the value that it suggests for `flag`."""
    with pytest.raises(InputError) as caught:
        load_scan(path)
    return str(caught.value), re.search(rf"{flag} ([0-9.,]+)", str(caught.value))[1]


@pytest.mark.parametrize(
    "mark",
    [
        lambda image, t: with_private(image, 0x001910A2, "GEMS_ACQU_01", "SL", 8 + t),
        lambda image, t: with_private(image, 0x20011008, "Philips Imaging DD 001", "IS", 8 + t),
        lambda image, t: setattr(image, "TriggerTime", TI_MS[t]),
        lambda image, t: setattr(image, "AcquisitionTime", f"10150{t}.5"),
    ],
)
def test_frames_with_one_instance_number_follow_another_tag(tmp_path, mark):
    images = [classic(ONE[0, t], 0, 3, 1) for t in SHUFFLED]
    for image, t in zip(images, SHUFFLED, strict=True):
        mark(image, t)
    write_dicom(tmp_path, images)
    scan = load_scan(tmp_path, te_ms=TE_MS)
    assert_array_equal(scan.images, ONE[0])
    assert not scan.warnings


def test_trigger_times_win_over_instance_numbers_only_in_a_cine(tmp_path):
    cine = [classic(ONE[0, t], 0, 3, SHUFFLED[t], TriggerTime=TI_MS[t]) for t in range(4)]
    gated = [classic(ONE[0, t], 0, 4, t, TriggerTime=600 + SHUFFLED[t]) for t in range(4)]
    write_dicom(tmp_path, cine + gated)
    for series, warned in (("3", True), ("4", False)):
        scan = load_scan(tmp_path, variable=series, ti_ms=TI_MS)
        assert_array_equal(scan.images, ONE[0])
        assert said(scan.warnings, "against their instance numbers") == warned


@pytest.mark.parametrize("bare", [False, True])
def test_secondary_captures_are_read_in_the_order_of_their_names(tmp_path, bare):
    for t in range(4):
        image = classic(ONE[0, t], 0, 3, 1, SOPClassUID=uid.SecondaryCaptureImageStorage)
        if bare:
            del image.ImagePositionPatient, image.PixelSpacing, image.EchoTime
            image.Modality, image.SeriesNumber, image.StudyInstanceUID = "OT", None, f"1.2.{t}"
        image.save_as(tmp_path / f"{t + 8}.dcm", enforce_file_format=True)
    scan = load_scan(tmp_path, te_ms=TE_MS)
    assert_array_equal(scan.images, ONE[0])
    assert said(scan.warnings, "guessed from the files' names")
    assert (scan.affine is None) == bare == said(scan.warnings, "where they lie")


def test_a_secondary_capture_of_several_frames(tmp_path):
    kind = uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    write_dicom(tmp_path, [classic(ONE[0], 0, 3, 1, SOPClassUID=kind, NumberOfFrames=4)])
    assert_array_equal(load_scan(tmp_path, te_ms=TE_MS).images, ONE[0])


@pytest.mark.parametrize(
    ("tag", "creator"),
    [(0x20051072, "Philips MR Imaging DD 006"), (0x2001101B, "Philips Imaging DD 001")],
)
def test_philips_keeps_inversion_times_in_private_tags(tmp_path, tag, creator):
    images = [classic(ONE[0, t], 0, 3, t, InversionTimes=[0, 1.7e308]) for t in range(4)]
    for image, ti_ms in zip(images, TI_MS, strict=True):
        with_private(image, 0x2001101C, "Philips Imaging DD 001", "CS", "INV")
        with_private(image, tag, creator, "FL", ti_ms)
    write_dicom(tmp_path, images)
    assert_array_equal(load_scan(tmp_path).ti_ms, TI_MS)


def test_a_filler_in_a_sidecar_is_no_time(tmp_path):
    write_collection(tmp_path, ONE, "a_e{}.nii", "EchoTime", TE_MS, InversionTime=1.7e305)
    scan = load_scan(tmp_path)
    assert (scan.ti_ms, scan.warnings) == (None, ())


def test_a_damaged_file_stops_only_its_own_series(tmp_path):
    path = write_dicom(tmp_path, [*echo_series(ONE), classic(ONE[0, 0], 0, 9, 1)])[-1]
    path.write_bytes(path.read_bytes()[:-150])
    write_image(tmp_path / "mask.nii", ONE[:, 0].T)
    assert not load_scan(tmp_path, variable="3").warnings
    assert said(load_scan(tmp_path).warnings, "1 file(s) cannot be read")
    with pytest.raises(InputError, match="IM4"):
        load_scan(tmp_path, variable="3,9")


def test_the_series_that_a_message_suggests_are_one_scan(tmp_path):
    images = inversion_series(ONE)
    images[2].EchoTime = 26
    write_dicom(tmp_path, images + echo_series(ONE, 20))
    _, series = suggested(tmp_path, "--variable")
    assert_array_equal(load_scan(tmp_path, variable=series).images, ONE[0, [0, 1, 3]])


def test_the_odd_frame_is_named_with_a_flag_that_works(tmp_path):
    for t in range(14):
        times = {"InversionTime": (t + 1) / 10, "EchoTime": 0.026 if t == 13 else 0.043}
        write_image(tmp_path / f"ti{t + 1}.nii", ONE[:, t % 4].T, **times)
    message, te_ms = suggested(tmp_path, "--te-ms")
    assert "43 in 13 frames, but 26 in frame 14 (ti14.nii)" in message
    assert load_scan(tmp_path, te_ms=te_ms).model == "inversion-recovery"


@pytest.mark.parametrize(
    "stems", [("a", "a_e2", "a_e3", "a_e4"), ("aa", "a_e2a", "a_e3a", "a_e4a")]
)
def test_the_first_echo_may_lack_its_postfix(tmp_path, stems):
    paths = [write_image(tmp_path / f"{stem}.nii", ONE[:, t].T) for t, stem in enumerate(stems)]
    for path in (*paths[:2], tmp_path):
        assert_array_equal(load_scan(path, te_ms=TE_MS).images, ONE[0])


def test_a_trigger_time_of_0_has_no_postfix(tmp_path):
    for t, ms in enumerate((0, *TI_MS[1:])):
        name, trigger = (f"a_t{ms:g}.nii", {"TriggerDelayTime": ms}) if ms else ("a.nii", {})
        path = write_image(tmp_path / name, ONE[:, t].T, LookLocker=True, **trigger)
    assert_array_equal(load_scan(path).ti_ms, (0, *TI_MS[1:]))


def test_loose_files_among_others_are_in_a_guessed_order(tmp_path):
    for t in range(4):
        write_image(tmp_path / f"image{t + 8}.nii", ONE[:, t].T)
    for name in ("T1map", "localizer_i00001"):
        write_image(tmp_path / f"{name}.nii", ONE[:, 0].T)
    write_image(tmp_path / "mprage.nii", np.ones((3, 3, 3)))
    (tmp_path / "broken.nii").write_bytes(b"")
    scan = load_scan(tmp_path, ti_ms=TI_MS)
    assert_array_equal(scan.images, ONE[0])
    assert said(scan.warnings, "guessed from the numbers") and said(scan.warnings, "2 NIfTI file")


def test_a_series_for_each_inversion_beside_a_field_map(tmp_path):
    write_collection(tmp_path, ONE, "ir_{}.nii")
    write_collection(tmp_path, ONE, "fm_e{}.nii", "EchoTime", TE_MS[:2])
    scan = load_scan(tmp_path)
    assert_array_equal(scan.ti_ms, TI_MS)
    assert said(scan.warnings, "2 NIfTI file(s) seem to be of other scans")


def test_a_localiser_that_is_named_like_the_frames(tmp_path):
    write_collection(tmp_path, ONE, "1{}.nii", ScanningSequence="SE_IR")
    write_image(tmp_path / "1.nii", np.ones((3, 3, 3)), ScanningSequence="GR")
    assert_array_equal(load_scan(tmp_path).images, ONE[0])


def test_sidecars_order_loose_files(tmp_path):
    for t in range(4):
        write_image(
            tmp_path / f"a{SHUFFLED[t]}.nii", ONE[:, t].T, AcquisitionTime=f"9:05:{t + 8}.5"
        )
    assert_array_equal(load_scan(tmp_path, ti_ms=TI_MS).images, ONE[0])


def test_given_times_in_another_order_than_the_headers(tmp_path):
    write_collection(tmp_path, ONE, "a_e{}.nii", "EchoTime", TE_MS[::-1])
    assert said(load_scan(tmp_path, te_ms=TE_MS).warnings, "in another order")
    assert not load_scan(tmp_path, te_ms=TE_MS[::-1]).warnings


def test_units_are_doubted_only_where_no_specification_fixes_them(tmp_path):
    write_collection(tmp_path, ONE, "sub-1_inv-{}_IRT1.nii", FlipAngle=3)
    assert not load_scan(tmp_path).warnings
    assert said(load_scan(tmp_path, flip_angle_deg=3).warnings, "looks like radians")
