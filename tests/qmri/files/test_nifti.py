"""NIfTI series: one file or a collection, with times from sidecars or from outside."""

import gzip
import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from qmri import load_scan
from qmri._errors import InputError
from qmri._files.formats import read_content
from qmri._files.nifti.image import read_nifti
from qmri._files.nifti.write import write_nifti
from qmri._files.reader import Hints
from tests.support.image_series import (
    AFFINE,
    TE_MS,
    TI_MS,
    whole_numbers,
    write_collection,
    write_image,
)
from tests.support.measured import data_file, inversion_recovery_brain

IMAGES = whole_numbers()
VOLUMES = IMAGES.transpose(3, 2, 0, 1)
IRT1 = "sub-01_inv-{}_IRT1.nii.gz"


def set_header(path, **fields):
    raw = path.read_bytes()
    header = nibabel.Nifti1Header(raw[:348])
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + raw[348:])
    return path


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "A.NII.GZ"])
def test_four_axes(tmp_path, name, kind):
    scan = load_scan(write_image(tmp_path / name, VOLUMES, kind=kind), ti_ms=TI_MS)
    assert (scan.model, scan.slices) == ("inversion-recovery", 3)
    assert "as ti_ms varies" in " ".join(scan.notes)
    assert_array_equal(scan.images, IMAGES)
    assert_allclose(scan.affine, AFFINE, atol=1e-5)


def test_byte_order_and_a_wrong_suffix_change_nothing(tmp_path):
    image = nibabel.Nifti1Image(VOLUMES, AFFINE, nibabel.Nifti1Header(endianness=">"))
    (tmp_path / "a.nii.gz").write_bytes(image.to_bytes())
    assert_array_equal(load_scan(tmp_path / "a.nii.gz", te_ms=TE_MS).images, IMAGES)


def test_three_axes_are_the_frames_of_a_slice(tmp_path):
    scan = load_scan(write_image(tmp_path / "a.nii", IMAGES[0].T), te_ms=TE_MS)
    assert_array_equal(scan.images, IMAGES[0])
    assert "third axis" in scan.notes[0]


@pytest.mark.parametrize(
    ("axes", "values", "columns"),
    [
        ("x,y,frames,slices", IMAGES.T, [0, 1, 2, 3]),
        ("slices,y,x,t", IMAGES.transpose(0, 2, 3, 1), [2, 1, 0, 3]),
        ("x,y,z,1,frames", VOLUMES[:, :, :, None], [0, 1, 2, 3]),
        (None, VOLUMES[:, :, :, None], [0, 1, 2, 3]),
    ],
)
def test_other_orders_of_axes(tmp_path, axes, values, columns):
    scan = load_scan(write_image(tmp_path / "a.nii", values), axes=axes, te_ms=TE_MS)
    assert_array_equal(scan.images, IMAGES)
    assert_allclose(scan.affine, AFFINE[:, columns], atol=1e-5)


@pytest.mark.parametrize("axes", ["x,y,frames", "x,y,coils,frames", "x,y,1,frames"])
def test_axes_that_do_not_fit(tmp_path, axes):
    with pytest.raises(InputError, match="axes"):
        load_scan(write_image(tmp_path / "a.nii", VOLUMES), axes=axes, te_ms=TE_MS)


def test_complex_scaled_values_in_metres_with_only_a_qform(tmp_path):
    path = write_image(tmp_path / "a.nii", VOLUMES * np.complex64(1 + 2j))
    set_header(path, scl_slope=0.5, scl_inter=3, xyzt_units=9, sform_code=0, qform_code=1, srow_x=0)
    scan = load_scan(path, te_ms=TE_MS)
    assert_allclose(scan.images, IMAGES * (0.5 + 1j) + 3 + 3j)
    assert_allclose(scan.affine[:3], AFFINE[:3] * 1000, atol=0.01)


def test_choices_of_geometry_are_noted(tmp_path):
    path = set_header(write_image(tmp_path / "a.nii", VOLUMES), qform_code=1, qoffset_x=99)
    assert "the sform is taken" in load_scan(path, te_ms=TE_MS).warnings[0]
    scan = load_scan(set_header(path, qform_code=0, sform_code=0), te_ms=TE_MS)
    assert "no orientation" in scan.notes[0]
    assert_allclose(scan.affine, np.diag([0.75, 1.5, 4, 1]))


@pytest.mark.parametrize("name", [IRT1, "ir_7_e{}.nii"])
@pytest.mark.parametrize("by_folder", [True, False])
def test_a_collection_among_other_scans(tmp_path, name, by_folder):
    paths = write_collection(tmp_path, IMAGES, name, RepetitionTime=5, EchoTime=0.008)
    write_image(tmp_path / "sub-01_T1w.nii", np.ones((3, 3, 3)), EchoTime=0.002)
    scan = load_scan(tmp_path if by_folder else paths[2])
    assert (scan.model, scan.tr_ms, scan.te_ms) == ("inversion-recovery", 5000, 8)
    assert_array_equal(scan.ti_ms, TI_MS)
    assert_array_equal(scan.images, IMAGES)
    assert ("Left out" if by_folder else "one of a collection of 4") in " ".join(scan.notes)


def test_loose_files_follow_their_numbers(tmp_path):
    for t, time in enumerate(TI_MS):
        write_image(tmp_path / f"TI{time:g}.nii", IMAGES[:, t].T)
    write_image(tmp_path / "mask.nii", IMAGES[:, 0].T)
    assert_array_equal(load_scan(tmp_path, ti_ms=TI_MS).images, IMAGES)


def test_one_volume_of_loose_files_asks_for_the_folder(tmp_path):
    paths = write_collection(tmp_path, IMAGES, "ir_{}.nii")
    with pytest.raises(InputError, match=r"one frame.*folder"):
        load_scan(paths[0])
    assert load_scan(tmp_path).frames == 4


def test_sidecars_are_inherited_in_any_encoding(tmp_path):
    folder = tmp_path / "sub-01/anat"
    write_collection(folder, IMAGES, IRT1)
    (tmp_path / "dataset_description.json").write_text("{}")
    general = {"RepetitionTimePreparation": 6, "InversionTime": 9, "Note": "é"}
    (tmp_path / "IRT1.json").write_text(json.dumps(general, ensure_ascii=False), "utf-16")
    (tmp_path / "sub-01/sub-01_IRT1.json").write_text('{"EchoTime": 0.01}', "utf-8-sig")
    (tmp_path / "acq-other_IRT1.json").write_text('{"FlipAngle": 5}')
    scan = load_scan(folder)
    assert (scan.tr_ms, scan.te_ms, scan.flip_angle_deg) == (6000, 10, None)
    assert_array_equal(scan.ti_ms, TI_MS)


PHASE = np.random.default_rng(1).uniform(-np.pi, np.pi, IMAGES.shape)
COMPLEX = IMAGES * np.exp(1j * PHASE)


@pytest.mark.parametrize(
    "parts",
    [
        {"inv-{}_part-mag_IRT1": IMAGES, "inv-{}_part-phase_IRT1": PHASE},
        {"inv-{}_part-real_IRT1": COMPLEX.real, "inv-{}_part-imag_IRT1": COMPLEX.imag},
        {"{}": IMAGES, "{}_ph": PHASE * 4096 / np.pi},
        {"e{}": IMAGES, "e{}_ph": (PHASE / np.pi + 1) * 2048},
        {"e{}_real": COMPLEX.real, "e{}_imaginary": COMPLEX.imag},
    ],
)
def test_complex_parts(tmp_path, parts):
    for name, values in parts.items():
        write_collection(tmp_path, values, f"sub-01_{name}.nii")
    assert_allclose(load_scan(tmp_path).images, COMPLEX, rtol=1e-5)


def test_a_blank_slice_does_not_set_the_unit_of_phase(tmp_path):
    path = write_image(tmp_path / "a.nii", VOLUMES)
    degrees = np.rad2deg(PHASE) * np.reshape([1, 0, 1], (3, 1, 1, 1))
    write_image(tmp_path / "a_ph.nii", degrees.transpose(3, 2, 0, 1))
    assert_allclose(load_scan(path, ti_ms=TI_MS).images[0], COMPLEX[0], rtol=1e-5)


def test_phase_in_no_known_unit_is_left_out_with_a_warning(tmp_path):
    write_collection(tmp_path, IMAGES, "a_e{}.nii")
    write_collection(tmp_path, PHASE * 10, "a_e{}_ph.nii")
    scan = load_scan(tmp_path)
    assert "no known unit" in scan.warnings[0]
    assert_array_equal(scan.images, IMAGES)


def test_gradient_echoes_lose_their_phase_and_warn_of_t2_star(tmp_path):
    for part, values in {"mag": IMAGES, "phase": PHASE}.items():
        write_collection(tmp_path, values, f"s_echo-{{}}_part-{part}_MEGRE.nii", "EchoTime", TE_MS)
    scan = load_scan(tmp_path)
    assert scan.model == "multi-echo"
    assert "T2*" in scan.warnings[0]
    assert_array_equal(scan.images, IMAGES)


def test_what_is_given_wins(tmp_path):
    write_collection(tmp_path, IMAGES, IRT1)
    assert load_scan(tmp_path, model="saturation-recovery").model == "saturation-recovery"
    (tmp_path / "sub-01_inv-2_IRT1.json").unlink()
    with pytest.raises(InputError, match="frame 2 of 4 has no ti_ms"):
        load_scan(tmp_path)
    assert_array_equal(load_scan(tmp_path, ti_ms=TI_MS[::-1]).ti_ms, TI_MS[::-1])


def test_sidecars_in_milliseconds_are_doubted(tmp_path):
    write_collection(tmp_path, IMAGES, IRT1, times=np.multiply(TI_MS, 1000))
    assert "look to be in milliseconds" in load_scan(tmp_path).warnings[0]


@pytest.mark.parametrize(
    ("name", "values", "changes", "message"),
    [
        (IRT1.format(5), IMAGES[:2, 0], {}, "differ in size"),
        (IRT1.format(5), IMAGES[:, 0], {"affine": AFFINE + np.eye(4, k=3)}, "by 1 mm"),
        (IRT1.format(5), IMAGES[:, 0], {"EchoTime": 0.05}, "only one of TI, TE and TR"),
        (IRT1.format(5), IMAGES[:, 0], {"EchoTime": "short"}, "EchoTime must be a number"),
        (IRT1.format(5), IMAGES[:, 0], {"EchoTime": [1, 2]}, "2 values of EchoTime"),
        ("sub-01_inv-1_IRT1.nii", IMAGES[:, 0], {}, "the same image"),
        ("sub-01_inv-1_part-phase_IRT1.nii", PHASE[:, 0], {}, "do not pair"),
    ],
)
def test_a_file_that_does_not_belong(tmp_path, name, values, changes, message):
    write_collection(tmp_path, IMAGES, IRT1, EchoTime=0.01)
    write_image(tmp_path / name, values.T, **({"InversionTime": 3, "EchoTime": 0.01} | changes))
    with pytest.raises(InputError, match=message):
        load_scan(tmp_path)


def test_two_collections_and_other_methods_are_named(tmp_path):
    write_collection(tmp_path, IMAGES, IRT1)
    other = write_collection(tmp_path, IMAGES, "sub-01_inv-{}_MP2RAGE.nii")
    with pytest.raises(InputError, match=r"2 collections.*inv-1_IRT1.*inv-1_MP2RAGE"):
        load_scan(tmp_path)
    with pytest.raises(InputError, match="MP2RAGE data, for which there is no model"):
        load_scan(other[0])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("sides", [(8, 6, 4, 4), (4000, 4000, 100, 100), (32000,) * 4])
def test_a_header_that_claims_too_much(tmp_path, pack, sides):
    path = set_header(write_image(tmp_path / "a.nii", VOLUMES), dim=[4, *sides, 1, 1, 1])
    path.write_bytes(pack(path.read_bytes()))
    for read in (load_scan, read_nifti):
        with pytest.raises(InputError, match=r"cut off|the limit"):
            read(path)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_slices_are_read_one_at_a_time_from_any_thread(tmp_path, name):
    values = np.broadcast_to(np.arange(1, 81, dtype="f4")[:, None], (128, 64, 80, 4))
    path = write_image(tmp_path / name, values)
    tracemalloc.start()
    images = load_scan(path, ti_ms=TI_MS).images
    with ThreadPoolExecutor(3) as pool:
        means = list(pool.map(lambda z: images[z].mean(), range(80)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert means == list(range(1, 81))
    assert peak < values.nbytes / 2


@pytest.mark.parametrize("shape", [(1, 5), (4, 5), (3, 4, 5)])
def test_written_files_hold_both_forms(tmp_path, shape):
    values = np.random.default_rng(0).random(shape, np.float32)
    write_nifti(tmp_path / "a.nii.gz", values, AFFINE)
    header = nibabel.load(tmp_path / "a.nii.gz").header
    assert_array_equal(read_nifti(tmp_path / "a.nii.gz"), values.reshape(-1, *shape[-2:]))
    for form, code in (header.get_qform(coded=True), header.get_sform(coded=True)):
        assert code == 1
        assert_allclose(form, AFFINE, atol=1e-4)


def test_the_measured_brain():
    keys, _ = inversion_recovery_brain()
    scan = load_scan(data_file("qmrlab-ir"), ti_ms=data_file("qmrlab-ir/TI.txt"))
    assert_array_equal(scan.images, keys["images"])
    assert scan.model == "inversion-recovery"


GOOD = nibabel.Nifti1Image(VOLUMES, AFFINE).to_bytes()
JSON = st.recursive(st.none() | st.floats() | st.integers() | st.just("M"), st.lists)
FIELDS = st.sampled_from(["EchoTime", "InversionTime", "ImageType", "ScanningSequence"])


@settings(max_examples=60)
@given(
    changes=st.dictionaries(st.integers(0, 351), st.integers(0, 255), max_size=8),
    length=st.just(len(GOOD)) | st.integers(0, len(GOOD)),
    pack=st.sampled_from([bytes, gzip.compress]),
    sidecar=st.dictionaries(FIELDS, JSON, max_size=1).map(json.dumps).map(str.encode) | st.binary(),
)
def test_damage_gives_content_or_an_input_error(tmp_path_factory, changes, length, pack, sidecar):
    path = tmp_path_factory.getbasetemp() / "damaged.nii"
    path.write_bytes(pack(bytes(changes.get(at, byte) for at, byte in enumerate(GOOD[:length]))))
    path.with_suffix(".json").write_bytes(sidecar)
    with suppress(InputError):
        assert np.asarray(read_content(path, Hints()).keys["images"]).ndim in (3, 4)
