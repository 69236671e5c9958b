"""Plain readouts, of which only the sequence tells the frames and the places in k-space."""

import json
import re

import numpy as np
import pytest
from scipy.io import savemat

import qmri
from qmri import InputError
from qmri._cli import main
from tests.support import mrd
from tests.support.measured import data_file

pp = pytest.importorskip("pypulseq")

from tests.support.pulseq import FOV_M, crusher, hard_pulse, line, shots, write  # noqa: E402

ROWS = np.arange(8) - 4
# One bright voxel, in row 5 and column 2.
PLACE_M = np.array([-2, 1]) * FOV_M[0] / 8
NOISE = [[pp.make_adc(16, dwell=4e-4)]]


def fisp(**options):
    blocks = [[hard_pulse(180)], [crusher(8, 2e-3)]]
    for row in ROWS:
        blocks += [[hard_pulse(30 + 3 * row)], *line(row, **options), [crusher()]]
    return blocks


def selective(flip_deg, z_mm):
    rf, select, back = pp.make_sinc_pulse(
        np.deg2rad(flip_deg), duration=2e-3, slice_thickness=5e-3, apodization=0.5, return_gz=True
    )
    rf.freq_offset = select.amplitude * z_mm / 1e3
    rf.phase_offset = -2 * np.pi * rf.freq_offset * 1e-3
    return [[rf, select], [back]]


def recorded(blocks):
    """The bright voxel at the places that pypulseq itself works out, as a list of readouts."""
    sequence = pp.Sequence()
    for block in blocks:
        sequence.add_block(*block)
    k = np.nan_to_num(sequence.calculate_kspace()[0][:2])
    counts = [event.num_samples for block in blocks for event in block if event.type == "adc"]
    return np.split(np.exp(-2j * np.pi * PLACE_M @ k)[None], np.cumsum(counts)[:-1], axis=1)


def load(folder, blocks, data=None, **settings):
    np.save(folder / "raw.npy", recorded(blocks) if data is None else data)
    return qmri.load_scan(folder / "raw.npy", sequence=write(folder / "a.seq", blocks), **settings)


def write_cfl(path, values):
    path.write_bytes(values.astype(np.complex64).tobytes(order="F"))
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")


def assert_shows_the_voxel(kspace):
    image = np.abs(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace))))
    assert image[5, 2] > 0.999 * np.linalg.norm(image)


@pytest.mark.parametrize("options", [{}, {"oversampling": 2}, {"backwards": True}], ids=str)
def test_rows_go_on_a_grid_with_y_down_and_x_across(tmp_path, options):
    scan = load(tmp_path, fisp(**options))
    assert (scan.model, scan.frames, scan.shape, scan.trajectory) == ("events", 8, (8, 8), None)
    assert_shows_the_voxel(scan.kspace.sum(axis=0)[0])
    assert np.allclose(
        scan.sample_times_ms, ROWS * (-0.1 if "backwards" in options else 0.1), atol=1e-4
    )
    assert np.allclose(scan.affine @ [2, 5, 0, 1], [*1e3 * PLACE_M, 0, 1])


def test_a_rotation_turns_the_trajectory(tmp_path):
    blocks = 2 * [[hard_pulse(30)], *line(0), [crusher()]]
    text = write(tmp_path / "a.seq", blocks).read_text()
    text = re.sub(r"(?m)^( *[789](?: +\d+){6}) +0$", r"\1 1", text)
    half = np.deg2rad(60) / 2
    turned = f"[EXTENSIONS]\n1 7 1 0\n\nextension ROTATIONS 7\n1 {np.cos(half)} 0 0 {np.sin(half)}"
    (tmp_path / "a.seq").write_text(text.replace("[SHAPES]", f"{turned}\n\n[SHAPES]"))
    np.save(tmp_path / "raw.npy", np.ones((2, 1, 8), complex))
    scan = qmri.load_scan(tmp_path / "raw.npy", sequence=tmp_path / "a.seq")
    expected = [np.outer(ROWS, [0, 1]), np.outer(ROWS, [np.sqrt(0.75), 0.5])]
    assert np.allclose(scan.trajectory, expected, atol=1e-3)


def test_a_steady_gradient_echo_has_a_frame_for_each_echo(tmp_path):
    blocks, phases = [], np.deg2rad(117 * np.cumsum(np.arange(8)))
    for row, phase in zip(ROWS, phases, strict=True):
        echoes = line(row) + line(row, backwards=True)
        blocks += [[hard_pulse(15, phase_offset=phase)], *echoes, [crusher()]]
    # This receiver does not follow the pulses.
    data = np.array(recorded(blocks)) * np.exp(1j * np.repeat(phases, 2))[:, None, None]
    scan = load(tmp_path, blocks, data)
    assert scan.model == "multi-echo"
    assert np.allclose(scan.te_ms, [2.55, 6.45], atol=1e-3)
    for frame in scan.kspace:
        assert_shows_the_voxel(frame[0])
    assert mrd.said(scan.notes, "no T1")
    assert load(tmp_path, blocks, data, model="events").frames > 2


def test_the_measured_gradient_echo_has_three_echoes(tmp_path):
    np.save(tmp_path / "raw.npy", np.ones((768, 1, 256), np.complex64))
    scan = qmri.load_scan(tmp_path / "raw.npy", sequence=data_file("twix/gre.seq"))
    assert (scan.model, scan.shape, scan.mask.all()) == ("multi-echo", (256, 256), True)
    assert np.allclose(scan.te_ms, [4, 9, 15])


def test_spin_echoes_of_one_contrast_share_a_frame(tmp_path):
    blocks = []
    for row in ROWS:
        refocus = [hard_pulse(180, "refocusing", phase_offset=np.pi / 2)]
        blocks += [[hard_pulse(90, "excitation")], [pp.make_delay(1.55e-3)]]
        blocks += 3 * [[crusher()], refocus, [crusher()], *line(row)] + [[pp.make_delay(30)]]
    scan = load(tmp_path, blocks)
    assert (scan.model, scan.frames, scan.mask.all()) == ("events", 3, True)
    assert_shows_the_voxel(scan.kspace[2, 0])
    decay = np.abs(scan.signal_model.signal(np.array([900.0]), np.array([50.0]))[0])
    assert np.allclose(decay[1:] / decay[:-1], np.exp(-7 / 50))
    assert np.allclose(
        load(tmp_path, blocks, model="spin-echo-train").te_ms, [7.1, 14.1, 21.1], atol=0.2
    )


def test_an_inversion_recovery_gives_its_times_to_the_plain_model(tmp_path):
    blocks = []
    for row in ROWS:
        for wait_s in (0.099, 0.499, 1.999):
            blocks += [[hard_pulse(180)], [crusher(), pp.make_delay(wait_s)]]
            blocks += [[hard_pulse(90, "excitation")], *line(row), [crusher(), pp.make_delay(5)]]
    scan = load(tmp_path, blocks, model="inversion-recovery")
    assert np.allclose(scan.ti_ms, [100, 500, 2000])
    assert_shows_the_voxel(scan.kspace[1, 0])


def test_noise_scans_and_navigators_may_be_in_the_file_or_not(tmp_path):
    navigator = [[pp.make_label("NAV", "SET", 1), pp.make_adc(4, dwell=1e-5)]]
    blocks = NOISE + fisp() + navigator
    noise, *rows, echo = recorded(blocks)
    padded = [np.pad(each, [(0, 0), (0, 16 - each.shape[1])]) for each in (noise, *rows, echo)]
    full, bare = load(tmp_path, blocks, padded), load(tmp_path, blocks, rows)
    assert np.array_equal(full.kspace, bare.kspace)
    assert bare.noise_samples is None
    assert np.allclose(full.noise_samples, 2 * noise)
    with pytest.raises(InputError, match=r"7 readouts, but a\.seq plays 10, or 8 without"):
        load(tmp_path, blocks, rows[1:])
    with pytest.raises(InputError, match=r"has 6 samples, but a\.seq takes 8"):
        load(tmp_path, blocks, np.array(rows)[..., :6])


def test_every_format_gives_the_same_scan(tmp_path):
    data = np.array(recorded(fisp())) * np.array([[1], [2j]])
    expected = load(tmp_path, fisp(), data).kspace
    np.savez(tmp_path / "a.npz", raw=data, b1=0.9)
    savemat(tmp_path / "a.mat", {"raw": data})
    np.save(tmp_path / "turned.npy", data.T)
    write_cfl(tmp_path / "plain.cfl", data)
    write_cfl(tmp_path / "bart.cfl", data.transpose(2, 0, 1)[None])
    noise = mrd.readout(mrd.random_complex(2, 32), flags=["NOISE_MEASUREMENT"])
    mrd.write(tmp_path / "a.h5", mrd.header((8, 8, 1)), [noise, *map(mrd.readout, data)])
    scans = {
        name: qmri.load_scan(tmp_path / name, sequence=tmp_path / "a.seq", axes=axes)
        for name, axes in {"turned.npy": "samples,coils,readouts"}.items()
        | dict.fromkeys(("a.npz", "a.mat", "plain.cfl", "bart.cfl", "a.h5")).items()
    }
    for scan in scans.values():
        assert np.allclose(scan.kspace, expected, atol=1e-6)
    assert scans["a.npz"].b1 == 0.9
    assert scans["a.h5"].noise_samples.shape == (2, 32)


def test_interleaved_slices_become_slices_unless_they_share_an_inversion(tmp_path):
    blocks = []
    for row in ROWS:
        for z_mm in (10, -10):
            blocks += [*selective(30 + 3 * row, z_mm), *line(row), [crusher()]]
    data = np.array(recorded(blocks)) * np.tile([1, 2], 8)[:, None, None]
    scan = load(tmp_path, blocks, data)
    assert (scan.slices, scan.frames) == (2, 8)
    assert np.allclose(scan.slice(0).kspace, 2 * scan.slice(1).kspace, atol=1e-4)
    assert np.allclose(scan.affine[2], [0, 0, 20, -10], atol=1e-3)
    with pytest.raises(InputError, match="2 slices undergo different sequences"):
        load(tmp_path, [[hard_pulse(180)], [crusher()], *blocks], data)


def test_what_gives_no_slice_is_refused(tmp_path):
    with pytest.raises(InputError, match="one side of kz"):
        load(tmp_path, [[hard_pulse(20, "excitation")], [crusher()], *line(1), *fisp()])
    with pytest.raises(InputError, match="does not encode"):
        load(tmp_path, shots([10, 20]), np.ones((2, 1, 1), complex)[..., 0])


def test_frames_cuts_the_events_and_a_given_model_keeps_its_keys(tmp_path):
    whole, cut = load(tmp_path, fisp()), load(tmp_path, fisp(), frames=5)
    given = load(tmp_path, fisp(), model="fisp")
    tissue = np.array([900.0]), np.array([50.0])
    expected = whole.signal_model.signal(*tissue)
    assert np.allclose(cut.signal_model.signal(*tissue), expected[:, :5])
    assert np.allclose(given.signal_model.signal(*tissue), expected, atol=1e-4)
    assert np.allclose(given.flip_angle_deg, 30 + 3 * ROWS)


def test_a_scan_with_its_own_sampling_keeps_it(tmp_path):
    simulated = qmri.simulate(model="fisp", size=16, frames=8, rate=4)
    simulated.save(tmp_path / "scan.npz")
    np.save(tmp_path / "kspace.npy", simulated.kspace[:, 0])
    for name in ("scan.npz", "kspace.npy"):
        for blocks, model in ((fisp(), "fisp"), ([[hard_pulse(90)], *fisp()], "events")):
            scan = qmri.load_scan(tmp_path / name, sequence=write(tmp_path / "a.seq", blocks))
            assert scan.model == model
            assert np.array_equal(scan.mask, simulated.mask)


def test_info_counts_the_events(tmp_path, capsys):
    load(tmp_path, fisp())
    main(["info", str(tmp_path / "raw.npy"), "--sequence", str(tmp_path / "a.seq")])
    assert re.search(r"events +9 pulses and 8 readouts in 0\.04", capsys.readouterr().out)


def test_the_prepared_tubes_are_within_two_per_cent(brief_warm_up):
    folder = data_file("prepared")
    scan = qmri.load_scan(folder / "readouts.npy", sequence=folder / "prepared.seq")
    maps = qmri.reconstruct(scan, iterations=5)
    places_mm = (np.arange(64) - 32) * 200 / 64
    for tube in json.loads((folder / "tubes.json").read_text()):
        inside = np.outer(*(np.abs(places_mm - tube[key]) < 12 for key in ("y_mm", "x_mm")))
        for key in ("t1_ms", "t2_ms"):
            assert np.median(getattr(maps, key)[inside]) == pytest.approx(tube[key], rel=0.02)
