"""Cartesian ISMRMRD files: lines, frames, noise and the sequence."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qmri
from qmri._errors import InputError
from qmri._files.ismrmrd import cartesian
from tests.support.mrd import fft, header, lines, random_complex, read, readout, said, write

KSPACE = random_complex(3, 2, 6, 8)
COIL_CORRECTION = "SURFACECOILCORRECTIONSCAN_DATA"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scan.mrd"


def test_a_simulated_scan_comes_back_as_it_was(path):
    scan = qmri.simulate(size=(15, 18), model="multi-echo", coils=3, rate=2, noise_samples=40)
    noise = [
        readout(half, flags=["NOISE_MEASUREMENT"]) for half in np.split(scan.noise_samples, 2, 1)
    ]
    xml = header((18, 15, 1), TE=scan.te_ms.tolist(), sequence_type="Flash")
    found = qmri.load_scan(write(path, xml, noise + lines(scan.kspace, scan.mask)))
    assert (found.model, found.warnings) == ("multi-echo", ())
    for key in ("kspace", "mask", "noise_samples", "te_ms"):
        assert_allclose(getattr(found, key), getattr(scan, key), rtol=1e-6)
    assert not said(found.notes, "ller")


@pytest.mark.skipif(not shutil.which("ismrmrd_recon_cartesian_2d"), reason="needs ismrmrd-tools")
def test_the_reference_tools_phantom_and_reconstruction(path):
    def run(*command):
        subprocess.run(command, check=True, capture_output=True)

    def images(content):
        return fft(content.keys["kspace"].conj(), -2, -1).conj()

    generate = ("ismrmrd_generate_cartesian_shepp_logan", "-m", "32", "-c", "4", "-C", "-o", path)
    run(*generate)
    run("ismrmrd_recon_cartesian_2d", path)
    run(*generate, "-d", "fast", "-n", "0", "-a", "2", "-w", "8", "-k")
    with h5py.File(path) as file:
        theirs = file["dataset/cpp/data"][...].squeeze()
        phantom, coils = (file[f"fast/{name}"][0].view(np.complex64) for name in ("phantom", "csm"))
    full, fast = read(path, variable="dataset"), read(path, variable="fast")
    ours = np.linalg.norm(images(full)[0], axis=0)
    assert_allclose(ours / ours.max(), theirs / theirs.max(), atol=1e-5)
    assert full.keys["noise_samples"].real.std() == pytest.approx(0.05, rel=0.2)
    mask = fast.keys["mask"]
    assert mask[:, :, 0].sum(axis=1).tolist() == [20, 20]
    assert_allclose(fast.keys["kspace"], fft(phantom * coils, -2, -1) * mask[:, None], atol=1e-5)


def test_auxiliary_readouts_are_dropped(path):
    kinds = ("DUMMYSCAN_DATA", "NAVIGATION_DATA", "PHASECORR_DATA", "RTFEEDBACK_DATA")
    extra = [readout(np.ones((1, 5)), flags=[kind], set=1) for kind in kinds]
    extra.append(readout(np.ones((2, 8)), encoding_space_ref=1))
    content = read(write(path, header(), extra + lines(KSPACE)))
    assert_array_equal(content.keys["kspace"], KSPACE)
    assert said(content.notes, "1 dummy, 1 navigator, 1 phase-correction, 1 feedback")


@pytest.mark.parametrize(("mode", "used"), [("embedded", True), ("separate", False), (None, False)])
def test_calibration_lines_count_only_if_they_have_the_images_contrast(path, mode, used):
    flags = {2: ["PARALLEL_CALIBRATION"], 3: ["PARALLEL_CALIBRATION_AND_IMAGING"]}
    rows = [readout(KSPACE[0, :, y], line=y, flags=flags.get(y, ())) for y in (1, 2, 3, 5)]
    mask = read(write(path, header(calibration=mode), rows)).keys["mask"]
    assert mask[0, :, 0].tolist() == [False, True, used, True, False, True]


def test_reversed_readouts_and_discarded_samples(path):
    padded = np.pad(KSPACE, [(0, 0)] * 3 + [(3, 1)], constant_values=99)
    forwards = lines(padded, center_sample=7, discard_pre=3, discard_post=1)
    backwards = lines(
        padded[..., ::-1], center_sample=4, discard_pre=1, discard_post=3, flags=["REVERSE"]
    )
    content = read(write(path, header(), forwards[::2] + backwards[1::2]))
    assert_array_equal(content.keys["kspace"], KSPACE)
    assert said(content.warnings, "no phase correction")


@pytest.mark.parametrize(
    ("vendor", "first", "last", "centre", "moved"),
    [
        ("none", -4, 7, 7, 0),
        ("none", -7, 8, 8, 0),
        ("SIEMENS", -4, 7, 8, 0),
        ("SIEMENS", -8, 7, 8, 0),
        ("none", -8, 7, 8, 1),
        ("none", -4, 7, 4, 3),
        ("SIEMENS", -4, 7, 4, 4),
    ],
)
def test_a_reversed_echo_is_centred_by_its_writers_rule_or_by_the_data(
    path, vendor, first, last, centre, moved
):
    def echo(kx):
        return np.exp(-np.abs(kx) + 1j * kx)[None]

    forwards, backwards = np.arange(-4 if first == -4 else -8, 8), np.arange(last, first - 1, -1)
    rows = [
        readout(echo(forwards), line=3, center_sample=-forwards[0]),
        readout(echo(backwards), line=3, center_sample=centre, contrast=1, flags=["REVERSE"]),
    ]
    content = read(write(path, header((16, 6, 1), system={"systemVendor": vendor}), rows))
    kx = np.arange(16) - 8
    assert_allclose(content.keys["kspace"][1, :, 3], echo(kx) * (kx >= first), atol=1e-6)
    assert said(content.warnings, f"moved by {moved}") if moved else not content.warnings


@pytest.mark.parametrize(
    ("sequence", "reason"),
    [
        ({"sequence_type": "TurboSpinEcho"}, "spin echoes of one"),
        ({"sequence_type": "Unknown", "flipAngle_deg": [160]}, "spin echoes of one"),
        ({"sequence_type": "Flash", "flipAngle_deg": [90]}, "gradient echoes"),
        ({"sequence_type": "Unknown", "flipAngle_deg": [20]}, "gradient echoes"),
        ({"sequence_type": "research", "flipAngle_deg": [90]}, None),
    ],
)
def test_the_kind_of_echo_is_told_by_name_or_angle_or_else_doubted(path, sequence, reason):
    content = read(write(path, header(TE=[10, 20, 30], **sequence), lines(KSPACE)))
    assert said(content.warnings, "does not tell spin echoes") == (reason is None)
    assert said(content.notes + content.warnings, reason or "taken to be multi-echo")
    assert not read(path, overrides={"gradient_echo": True}).warnings


@pytest.mark.parametrize("stamp", ["scan_counter", "acquisition_time_stamp", None])
def test_readouts_are_frames_in_the_order_of_their_stamps(path, stamp):
    rows = [readout(KSPACE[t, :, 3], line=3, **{stamp: t} if stamp else {}) for t in (2, 0, 1)]
    content = read(write(path, header(), rows), frame_counter="readout")
    assert_array_equal(
        content.keys["kspace"][:, :, 3], KSPACE[:, :, 3][[0, 1, 2] if stamp else [2, 0, 1]]
    )
    assert said(content.warnings, "order in the file") == (stamp is None)


def test_repeated_lines_with_no_counter_are_frames_by_their_time_stamps(path):
    rows = [
        readout(KSPACE[t, :, y], line=y, acquisition_time_stamp=100 * t + y // 2)
        for t in (2, 0, 1)
        for y in range(6)
    ]
    content = read(write(path, header(), rows), overrides={"ti_ms": [1, 2, 3]})
    assert_array_equal(content.keys["kspace"], KSPACE)
    assert said(content.warnings, "taken to be numbered by the counter pass")


def test_the_protocols_name_tells_the_echoes_and_is_not_repeated(path):
    named = b"<measurementInformation><protocolName>se_mc Erika</protocolName>"
    xml = header(TE=[10, 20, 30], sequence_type="Unknown")
    xml = xml.replace(b"<encoding>", named + b"</measurementInformation><encoding>")
    content = read(write(path, xml, lines(KSPACE)))
    assert content.keys["model"] == "spin-echo-train"
    assert not said(content.notes + content.warnings, "rika")


@pytest.mark.parametrize(
    ("nx", "wide", "missing"), [(16, 32, 0), (15, 30, 0), (16, 24, 0), (16, 32, 9)]
)
def test_readout_oversampling_is_removed_also_from_a_partial_echo(path, nx, wide, missing):
    images, left = random_complex(2, 1, 6, nx), wide // 2 - nx // 2
    outside = 0 if missing else 5
    padded = np.pad(images, [(0, 0)] * 3 + [(left, wide - nx - left)], constant_values=outside)
    rows = lines(fft(padded, 2, 3)[..., missing:], center_sample=wide // 2 - missing)
    keys = read(write(path, header((wide, 6, 1), (nx, 6, 1)), rows)).keys
    assert keys["mask"][0, 0].tolist() == [x >= missing / 2 for x in range(nx)]
    assert_allclose(keys["kspace"], fft(images, 2, 3) * keys["mask"][:, None], atol=1e-3)
    assert keys["affine"][0, 0] == -2


@pytest.mark.parametrize("declared", [(8, 6, 1), (6, 5, 1)])
def test_partial_fourier_and_partial_echo_are_centred(path, declared):
    rows = lines(KSPACE[:, :, :5, :6], center_sample=4)
    keys = read(write(path, header(declared, centre=3), rows)).keys
    assert keys["mask"][:, :5, :6].all() and keys["mask"].sum() == 3 * 5 * 6
    assert_array_equal(keys["kspace"], KSPACE * keys["mask"][:, None])


def test_lines_are_counted_from_the_headers_centre(path):
    keys = read(write(path, header(centre=1), lines(KSPACE[:, :, 2:]))).keys
    assert_array_equal(keys["kspace"][:, :, 2:], KSPACE[:, :, 2:])


def test_phase_oversampling_is_kept(path):
    content = read(write(path, header((8, 6, 1), (8, 4, 1)), lines(KSPACE)))
    assert_array_equal(content.keys["kspace"], KSPACE)
    assert content.keys["affine"][1, 1] == -3 and said(content.notes, "oversampling of 50%")


def test_averages_dwell_time_and_bandwidth_scale_the_noise(path):
    noise, wide = random_complex(2, 16), random_complex(3, 2, 6, 16)
    xml = header((16, 6, 1), (8, 6, 1), system={"relativeReceiverNoiseBandwidth": 0.8})
    once = read(write(path.with_stem("once"), xml, lines(wide))).keys
    rows = [readout(noise, flags=["NOISE_MEASUREMENT"], sample_time_us=5)]
    rows += lines(wide + 1, sample_time_us=2) + lines(wide - 1, average=1, sample_time_us=2)
    content = read(write(path, xml, rows))
    assert_allclose(content.keys["kspace"], once["kspace"], atol=1e-5)
    assert_allclose(content.keys["noise_samples"], noise * np.sqrt(5 / 2 / 2 / 0.8), rtol=1e-5)
    assert not content.warnings


@pytest.mark.parametrize("noise", [np.ones((2, 7)), np.ones((3, 50)), np.zeros((2, 50))])
def test_noise_that_cannot_whiten_is_dropped(path, noise):
    content = read(
        write(path, header(), [readout(noise, flags=["NOISE_MEASUREMENT"]), *lines(KSPACE)])
    )
    assert "noise_samples" not in content.keys and said(content.notes, "noise scans were dropped")


def test_sparse_frames_become_whole_points(path, monkeypatch):
    scan = qmri.simulate(size=(16, 12), frames=8, rate=5, coils=2)
    monkeypatch.setattr(cartesian, "MOST_GRID_BYTES", 1000)
    write(path, header((12, 16, 1)), lines(scan.kspace, scan.mask))
    found = qmri.load_scan(path, model="bssfp", flip_angle_deg=30, tr_ms=10)
    frame, (y, x) = np.nonzero(found.mask)[0], (found.trajectory[found.mask] + (8, 6)).astype(int).T
    assert found.shape == scan.shape and len(frame) == scan.mask.sum()
    assert_allclose(found.kspace.swapaxes(1, 2)[found.mask], scan.kspace[frame, :, y, x], rtol=1e-6)


@pytest.mark.parametrize("counter", ["contrast", "repetition", "phase", "set", "slice"])
def test_the_one_counter_that_varies_numbers_the_frames(path, counter):
    content = read(write(path, header(), lines(KSPACE, counter=counter)))
    assert_array_equal(content.keys["kspace"], KSPACE)
    assert said(content.warnings if counter == "slice" else content.notes, f"counter {counter}")


def test_two_counters_need_a_choice(path):
    write(path, header(TE=[5, 10, 15]), lines(KSPACE) + lines(3 * KSPACE, set=1))
    with pytest.raises(
        InputError, match=r"contrast \(3\), set \(2\).*--frame-counter set,contrast"
    ):
        read(path)
    both, one = (read(path, frame_counter=names) for names in ("Set, contrast", "contrast"))
    assert_array_equal(both.keys["kspace"], np.concatenate([KSPACE, 3 * KSPACE]))
    assert both.keys["te_ms"].tolist() == [5, 10, 15] * 2
    assert_allclose(one.keys["kspace"], 2 * KSPACE, rtol=1e-6)
    assert said(one.warnings, "not marked as averages")
    for name, message in [("contrasts", "is contrast meant"), ("phase", "never changes")]:
        with pytest.raises(InputError, match=message):
            read(path, frame_counter=name)


def test_an_unusual_counter_is_taken_only_if_the_schedule_has_its_length(path):
    write(path, header(), lines(KSPACE, counter="segment"))
    assert_array_equal(read(path, overrides={"ti_ms": [1, 2, 3]}).keys["kspace"], KSPACE)
    assert len(read(path, overrides={"tr_ms": np.ones(18)}).keys["kspace"]) == 18
    with pytest.raises(InputError, match=r"segment \(3\).*--frame-counter"):
        read(path, overrides={"ti_ms": [1, 2, 3, 4]})


def test_the_headers_sequence_is_used_where_it_fits(path):
    xml = header(TI=[50, 400, 900], TR=[3000, 0], TE=[4, 8], flipAngle_deg=[0])
    content = read(write(path, xml, lines(KSPACE, counter="set")))
    assert content.keys["ti_ms"].tolist() == [50, 400, 900] and content.keys["tr_ms"] == 3000
    assert not {"te_ms", "flip_angle_deg"} & content.keys.keys()
    assert content.keys["model"] == "inversion-recovery"
    assert said(content.warnings, "2 values of te_ms do not fit")
    assert said(read(path, overrides={"model": "fisp"}).warnings, "one value of tr_ms")
    assert not read(path, overrides={"model": "fisp", "tr_ms": 10, "te_ms": 4}).warnings


@pytest.mark.parametrize("in_place_of_lines", [True, False])
def test_gain_corrected_lines_are_kept_but_coil_corrections_are_not(path, in_place_of_lines):
    centre = np.tile((np.arange(6) // 2 == 1)[:, None], (3, 1, 8))
    flagged = lines(KSPACE * (2 - in_place_of_lines), centre, flags=[COIL_CORRECTION])
    rows = lines(KSPACE, ~centre if in_place_of_lines else None) + flagged
    content = read(write(path, header(), rows))
    assert_array_equal(content.keys["kspace"], KSPACE)
    assert said(content.warnings, "6 readouts are flagged") == in_place_of_lines
