"""The model that DICOM tags, sidecars and raw headers lead to."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qmri import load_scan
from qmri._errors import InputError
from tests.support import mrd
from tests.support.image_series import classic, enhanced, whole_numbers, write_dicom, write_image

IMAGES = whole_numbers(slices=1)
TE, TI, FLIPS = [10, 20, 30, 40], [50, 400, 1100, 2500], [3, 8, 15, 25]
COUNT = [1, 2, 3, 4]
SECONDS = {"EchoTime": [t / 1000 for t in TE], "InversionTime": [t / 1000 for t in TI]}
FAST = {"ScanningSequence": ["GR", "IR"], "RepetitionTime": 5, "FlipAngle": 6}
TRAIN = {"EchoTime": TE, "EchoNumbers": COUNT}


def of_frame(tags, t):
    """A list of four values has one for each frame."""
    return {key: v[t] if np.shape(v) == (4,) else v for key, v in tags.items()}


def dicom(folder, tags, series=(3, 3, 3, 3)):
    frames = [classic(IMAGES[0, t], 0, series[t], t + 1, **of_frame(tags, t)) for t in range(4)]
    write_dicom(folder, frames)
    return folder


def nifti(folder, name, fields):
    for t in range(4):
        write_image(folder / f"{name.format(t + 1)}.nii", IMAGES[:, t].T, **of_frame(fields, t))
    return folder


@pytest.mark.parametrize(
    ("tags", "separate", "model"),
    [
        (TRAIN, False, "spin-echo-train"),
        ({"EchoTime": TE, "EchoTrainLength": 4}, False, "spin-echo-train"),
        ({"EchoTime": TE, "EchoNumbers": 1, "EchoTrainLength": 8}, True, "multi-echo"),
        (TRAIN | {"ScanningSequence": "GR"}, False, "multi-echo"),
        (TRAIN | {"EchoTime": [10, 23, 57, 101]}, False, "multi-echo"),
        ({"InversionTime": TI, "RepetitionTime": [1e3, 1e3, 2e3, 4e3]}, True, "inversion-recovery"),
        (FAST | {"InversionTime": TI}, False, "look-locker"),
        (FAST | {"InversionTime": TI, "RepetitionTime": 6000}, False, "look-locker"),
        (FAST | {"InversionTime": TI, "RepetitionTime": 6000}, True, "inversion-recovery"),
        (FAST | {"TriggerTime": TI}, False, "look-locker"),
        ({"ScanningSequence": "GR", "FlipAngle": FLIPS}, True, "variable-flip-angle"),
        (FAST | {"ScanningSequence": "GR", "RepetitionTime": TI}, True, "variable-flip-angle"),
        ({"RepetitionTime": TI}, True, "saturation-recovery"),
    ],
)
def test_dicom(tmp_path, tags, separate, model):
    scan = load_scan(dicom(tmp_path, tags, COUNT if separate else [3] * 4))
    assert scan.model == model and mrd.said(scan.notes, f"model is taken to be {model}, as")


def test_enhanced_dicom_of_a_3d_train(tmp_path):
    file = enhanced(IMAGES, te_ms=TE)
    file.SharedFunctionalGroupsSequence[0].MRTimingAndRelatedParametersSequence[
        0
    ].EchoTrainLength = 4
    file.MRAcquisitionType = "3D"
    scan = load_scan(write_dicom(tmp_path, [file])[0])
    assert (scan.model, scan.encoded_in_3d) == ("spin-echo-train", True)
    assert any("no slice profile" in note for note in scan.notes)


@pytest.mark.parametrize(("recorded", "refocusing"), [(90, None), (150, 150)])
def test_only_an_angle_above_90_is_that_of_the_refocusing(tmp_path, recorded, refocusing):
    assert load_scan(dicom(tmp_path, TRAIN | {"FlipAngle": recorded})).flip_angle_deg == refocusing


def test_a_cine_is_a_look_locker_scan_only_after_an_inversion(tmp_path):
    tags = FAST | {"ScanningSequence": "GR", "TriggerTime": TI}
    with pytest.raises(InputError, match="model is missing"):
        load_scan(dicom(tmp_path / "cine", tags))
    assert_array_equal(load_scan(tmp_path / "cine", model="look-locker").ti_ms, TI)
    frames = [classic(IMAGES[0, t], 0, 3, t, **of_frame(tags, t)) for t in range(4)]
    for image in frames:
        image.private_block(0x2001, "Philips Imaging DD 001", create=True).add_new(
            0x1C, "CS", "INV"
        )
    write_dicom(tmp_path / "philips", frames)
    assert_array_equal(load_scan(tmp_path / "philips").ti_ms, TI)


@pytest.mark.parametrize(
    ("tags", "given", "warned"),
    [
        (TRAIN, "multi-echo", True),
        (TRAIN | {"ScanningSequence": "GR"}, "spin-echo-train", True),
        (FAST | {"InversionTime": TI}, "inversion-recovery", True),
        ({"InversionTime": TI}, "look-locker", True),
        ({"EchoTime": TE}, "spin-echo-train", False),
        ({"InversionTime": TI}, "saturation-recovery", False),
    ],
)
def test_a_given_model_stays_with_a_warning_if_tags_speak_against_it(tmp_path, tags, given, warned):
    scan = load_scan(dicom(tmp_path, tags), model=given)
    assert (scan.model, mrd.said(scan.warnings, "the file points to")) == (given, warned)


def test_spin_echoes_at_several_angles_have_no_model(tmp_path):
    with pytest.raises(InputError, match="differ in flip_angle_deg"):
        load_scan(dicom(tmp_path, {"FlipAngle": FLIPS}))


ECHOES = {"EchoTime": SECONDS["EchoTime"], "ScanningSequence": "SE"}
INVERSIONS = {"InversionTime": SECONDS["InversionTime"]}
STEADY = {"FlipAngle": FLIPS, "RepetitionTimeExcitation": 0.015, "RepetitionTime": 4.0}


@pytest.mark.parametrize(
    ("name", "fields", "model"),
    [
        ("sub-1_echo-{}_MESE", {"EchoTime": SECONDS["EchoTime"]}, "spin-echo-train"),
        ("sub-1_echo-{}_MESE", ECHOES | {"SeriesNumber": COUNT}, "multi-echo"),
        ("scan_e{}", ECHOES | {"EchoNumber": COUNT, "SeriesNumber": 8}, "spin-echo-train"),
        ("scan_t{}", INVERSIONS | {"RepetitionTime": 0.01}, "look-locker"),
        ("scan_t{}", INVERSIONS | {"LookLocker": True}, "look-locker"),
        (
            "scan_t{}",
            {"TriggerDelayTime": TI, "ScanOptions": "IR", "RepetitionTime": 0.01},
            "look-locker",
        ),
        ("sub-1_inv-{}_IRT1", INVERSIONS | {"RepetitionTime": 3.0}, "inversion-recovery"),
    ],
)
def test_sidecars(tmp_path, name, fields, model):
    assert load_scan(nifti(tmp_path, name, fields)).model == model


def test_flip_angles_take_the_time_between_excitations_under_any_name(tmp_path):
    assert load_scan(nifti(tmp_path, "scan_{}", STEADY)).tr_ms == 15


def test_a_vfa_collection_wants_spoiling_and_a_b1_map(tmp_path):
    name = "sub-1_flip-{}_VFA"
    scan = load_scan(nifti(tmp_path, name, STEADY))
    assert (scan.model, scan.tr_ms) == ("variable-flip-angle", 15)
    assert mrd.said(scan.warnings, "no B1 map") and not load_scan(tmp_path, b1=0.9).warnings
    steady = load_scan(nifti(tmp_path, name, STEADY | {"SequenceVariant": "SK\\SS"}))
    assert mrd.said(steady.warnings, "no spoiling")
    with pytest.raises(InputError, match="SSFP"):
        load_scan(nifti(tmp_path, name, STEADY | {"PulseSequenceType": "SSFP"}))


@pytest.mark.parametrize(
    ("sequence", "model"),
    [
        ({"TE": TE, "sequence_type": "TurboSpinEcho", "flipAngle_deg": [90]}, "spin-echo-train"),
        ({"TE": TE, "flipAngle_deg": [180]}, "spin-echo-train"),
        ({"TE": TE, "sequence_type": "Flash", "flipAngle_deg": [15]}, "multi-echo"),
        ({"TI": TI, "TR": [4]}, "look-locker"),
        ({"TI": TI, "TR": [1000, 1000, 2000, 4000]}, "inversion-recovery"),
        ({"flipAngle_deg": FLIPS, "TR": [15]}, "variable-flip-angle"),
    ],
)
def test_raw_headers(tmp_path, sequence, model):
    readouts = mrd.lines(mrd.random_complex(4, 1, 6, 8))
    assert load_scan(mrd.write(tmp_path / "a.h5", mrd.header(**sequence), readouts)).model == model
