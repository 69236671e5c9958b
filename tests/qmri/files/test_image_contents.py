"""What the images of a series are, where vendors' labels are odd, missing or wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from qmri import load_scan, reconstruct
from tests.support.image_series import (
    TE_MS,
    classic,
    echo_series,
    enhanced,
    write_collection,
    write_dicom,
    write_image,
)
from tests.support.mrd import said

RANDOM = np.random.default_rng(0)
TIMES = np.reshape(TE_MS, (1, 4, 1, 1))
SIZE = (RANDOM.uniform(500, 2000, (1, 1, 6, 8)) * np.exp(-TIMES / 80)).round()
ANGLE = np.broadcast_to(np.linspace(-3.1, 3.1, 48).reshape(6, 8), SIZE.shape)
SIGNAL = SIZE * np.exp(1j * ANGLE)
OFF_RESONANT = SIGNAL * np.exp(0.02j * TIMES)
PARTS = {"M": SIZE, "P": ANGLE * 1000, "R": SIGNAL.real, "I": SIGNAL.imag}
UNLABELLED = ["ORIGINAL", "PRIMARY", "OTHER"]


def write_echoes(folder, values, name="a_e{}.nii", **fields):
    return write_collection(folder, values, name, "EchoTime", TE_MS, **fields)


@pytest.mark.parametrize("order", ["MRI", "MPRI", "RIM", "MP", "PM", "RI"])
@pytest.mark.parametrize("form", ["by echo", "one file", "dicom"])
def test_parts_under_one_label_are_separated(tmp_path, order, form):
    stack, given = np.stack([PARTS[part][0] for part in order]), {}
    if form == "by echo":
        for t, te_ms in enumerate(TE_MS):
            write_image(tmp_path / f"a_e{t + 1}.nii", stack[:, [t]].T, EchoTime=te_ms / 1000)
    elif form == "one file":
        write_image(tmp_path / "a.nii", stack.reshape(-1, 1, 6, 8).T)
        given = {"te_ms": TE_MS}
    else:
        tags = [{"EchoTime": te_ms, "ImageType": UNLABELLED} for te_ms in TE_MS]
        places = enumerate(np.ndindex(len(order), 4))
        write_dicom(
            tmp_path, [classic(stack[at].round(), 0, 3, n, **tags[at[1]]) for n, at in places]
        )
    scan = load_scan(tmp_path, **given)
    assert_allclose(scan.images, SIGNAL[0], atol=1.5)
    assert said(scan.warnings, "parts of 4 frames")


@pytest.mark.parametrize("values", [SIZE, SIGNAL.real])
def test_repeats_stay_frames(tmp_path, values):
    for t, te_ms in enumerate(TE_MS):
        write_image(tmp_path / f"a_e{t + 1}.nii", values[[0] * 3][:, [t]].T, EchoTime=te_ms / 1000)
    scan = load_scan(tmp_path)
    assert scan.frames == 12 and not said(scan.warnings, "look unlike")


def test_a_decay_whose_frames_add_up_like_parts_stays_whole(tmp_path):
    decay = np.sqrt(0.618) ** np.arange(6)
    path = write_image(tmp_path / "a.nii", SIZE[:, 0].T[..., None] * decay)
    assert load_scan(path, te_ms=np.arange(5, 35, 5)).frames == 6


def test_swapped_labels_of_magnitude_and_phase(tmp_path):
    write_echoes(tmp_path, ANGLE)
    write_echoes(tmp_path, SIZE, "a_e{}_ph.nii")
    scan = load_scan(tmp_path)
    assert_allclose(scan.images, SIGNAL[0], rtol=1e-5)
    assert said(scan.warnings, "swapped")


@pytest.mark.parametrize(("part", "warning"), [("P", "as phase images do"), ("I", "go down to -")])
def test_a_magnitude_that_is_none(tmp_path, part, warning):
    write_echoes(tmp_path, PARTS[part], ImageType=["ORIGINAL", "PRIMARY", "M"])
    assert said(load_scan(tmp_path).warnings, warning)


@pytest.mark.parametrize(("unit", "guessed"), [({}, True), ({"Units": "rad"}, False)])
def test_a_narrow_phase_is_in_radians_by_a_guess_or_by_its_sidecar(tmp_path, unit, guessed):
    write_echoes(tmp_path, SIZE)
    write_echoes(tmp_path, ANGLE / 4, "a_e{}_ph.nii", **unit)
    assert said(load_scan(tmp_path).warnings, "radians are a guess") == guessed


@pytest.mark.parametrize(
    ("fields", "star"),
    [
        ({"ScanningSequence": "RM", "FlipAngle": 25}, True),
        ({"ScanningSequence": "RM", "PulseSequenceName": "efgre3d"}, True),
        ({"SequenceName": "*fl3d4"}, True),
        ({}, True),
        ({"ScanningSequence": "SE"}, False),
    ],
)
def test_a_turning_phase_is_not_fitted_as_decay(tmp_path, fields, star):
    write_echoes(tmp_path, OFF_RESONANT.real, "a_e{}_real.nii", **fields)
    write_echoes(tmp_path, OFF_RESONANT.imag, "a_e{}_imaginary.nii", **fields)
    scan = load_scan(tmp_path)
    assert_allclose(scan.images, SIZE[0], rtol=1e-5)
    assert said(scan.warnings, "so the T2 map holds T2*") == star


@pytest.mark.parametrize(
    ("name", "warning"), [("efgre3d", "are gradient echoes, so"), ("own", "research"), ("memp", "")]
)
def test_research_mode_in_dicom(tmp_path, name, warning):
    images = echo_series(SIZE, ScanningSequence="RM")
    for image in images:
        image.private_block(0x19, "GEMS_ACQU_01", create=True).add_new(0x9C, "LO", name)
    write_dicom(tmp_path, images)
    found = load_scan(tmp_path).warnings
    assert said(found, warning) if warning else not found


@pytest.mark.parametrize(
    "tags",
    [
        {"ImageType": ["ORIGINAL", "PRIMARY", "T2_SE", "T2", "SE"]},
        {"ImageType": ["DERIVED", "PRIMARY", "R2_STAR MAP", "ND"]},
        {"ImageType": ["ORIGINAL", "PRIMARY", "R_FFE", "R"], "RescaleType": "Hz"},
        {"ImageType": ["DERIVED", "SECONDARY", "PROCESSED"]},
        {"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"], "PixelSpacing": [3, 3]},
    ],
)
@pytest.mark.parametrize("series", [3, 4])
def test_a_map_in_or_beside_a_dicom_series_is_no_frame(tmp_path, tags, series):
    write_dicom(tmp_path, [*echo_series(SIZE), classic(SIZE[0, 0], 0, series, 9, **tags)])
    assert_array_equal(load_scan(tmp_path).images, SIZE[0])


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("a_e5", {"ImageType": ["DERIVED", "PRIMARY", "T2", "T2", "MAP"]}),
        ("a_e1_real", {"ImageType": ["ORIGINAL", "PRIMARY", "REAL"], "Units": "Hz"}),
        ("a_e5", {"ImageType": ["DERIVED", "SECONDARY", "PROCESSED"]}),
        ("a_e1_fieldmaphz", {}),
        ("a", {}),
    ],
)
def test_a_map_beside_nifti_frames_is_no_frame(tmp_path, name, fields):
    write_echoes(tmp_path, SIZE)
    write_image(tmp_path / f"{name}.nii", SIZE[:, 0].T, EchoTime=0.01, **fields)
    assert_array_equal(load_scan(tmp_path).images, SIZE[0])


@pytest.mark.parametrize(
    "creator", ["Philips MR Imaging DD 001", "PHILIPS MR IMAGING DD 001", None]
)
def test_private_tags_that_arrive_as_bytes(tmp_path, creator):
    file = enhanced(SIZE)
    for t, frame in enumerate(file.PerFrameFunctionalGroupsSequence):
        inner = type(frame)()
        inner.add_new(0x2005100E, "FL", 2.0**t)
        frame.add_new(0x2005140F, "SQ", [inner])
        if creator:
            inner.add_new(0x20050010, "LO", creator)
            frame.add_new(0x20050014, "LO", creator.replace("001", "005"))
    file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    write_dicom(tmp_path, [file])
    assert_allclose(load_scan(tmp_path).images, SIZE[0] / 2 ** np.arange(4)[:, None, None])


@pytest.mark.parametrize(
    ("te_ms", "warning"), [(0, "TE of 0"), (TE_MS[0], "Image 5 is taken to be a map")]
)
def test_a_map_with_no_label_is_doubted(tmp_path, te_ms, warning):
    write_dicom(
        tmp_path, [*echo_series(SIZE), classic(np.full((6, 8), 80), 0, 3, 9, EchoTime=te_ms)]
    )
    assert said(load_scan(tmp_path).warnings, warning)


def test_a_map_may_share_the_file_of_an_echo_or_take_its_name(tmp_path):
    computed = np.full((8, 6, 1), 80.0)
    first, *_ = write_echoes(tmp_path / "file", SIZE)
    write_image(first, np.stack([computed, SIZE[:, 0].T], axis=3))
    assert_array_equal(load_scan(first).images, SIZE[0])
    first, second, *_ = write_echoes(tmp_path, SIZE)
    write_image(first, computed, ImageType=["ORIGINAL", "PRIMARY", "T2 MAP", "T2"])
    renamed = write_image(tmp_path / "a_e1a.nii", SIZE[:, 0].T, EchoTime=TE_MS[0] / 1000)
    for path in (tmp_path, first, second, renamed):
        assert_array_equal(load_scan(path).images, SIZE[0])


def test_philips_display_scale_in_sidecars_is_undone(tmp_path):
    for t, te_ms in enumerate(TE_MS):
        scale = {"PhilipsRescaleSlope": 3, "PhilipsScaleSlope": t + 1}
        scale |= {"UsePhilipsFloatNotDisplayScaling": 0, "EchoTime": te_ms / 1000}
        write_image(tmp_path / f"a_e{t + 1}.nii", SIZE[:, t].T * 3 * (t + 1), **scale)
    assert_allclose(load_scan(tmp_path).images, SIZE[0], rtol=1e-6)


@pytest.mark.parametrize("dip", [1.0, 0.8])
def test_a_spin_echo_train_has_a_slice_profile_only_if_its_first_echo_shows_one(tmp_path, dip):
    te_ms = 8.0 * np.arange(1, 7)
    train = SIZE[:, :1] * np.exp(-te_ms / 40).reshape(1, -1, 1, 1)
    train[:, 0] *= dip
    write_collection(tmp_path, train, "sub-1_echo-{}_MESE.nii", "EchoTime", te_ms)
    scan = load_scan(tmp_path)
    assert scan.model == "spin-echo-train"
    assert (
        said(scan.warnings, "taken to be uniform") == (scan.slice_profile is not None) == (dip == 1)
    )
    if dip == 1:
        maps = reconstruct(scan)
        assert np.median(maps.t2_ms) == pytest.approx(40, rel=0.01)
        assert not said(maps.warnings, "on a bound")
