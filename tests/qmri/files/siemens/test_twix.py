"""Siemens raw data, described by their protocol or by a Pulseq file."""

import struct
import sys

import numpy as np
import pypulseq as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qmri
from qmri._cli import main
from qmri._errors import InputError
from tests.support import pulseq
from tests.support.measured import data_file
from tests.support.mrd import fft, random_complex, read
from tests.support.twix import lines, protocol, record, write, write_vb

KSPACE = random_complex(3, 2, 6, 8)
ECHOES = protocol({"lContrasts": 3}, alTE=[4000, 9000, 15000, 20000], alTR=[50000])
PULSEQ = protocol({"tSequenceFileName": '"%CustomerSeq%\\pulseq"'}, kind="RM", alTE=[20000])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "meas.dat"


@pytest.mark.parametrize("vb", [False, True])
def test_the_protocol_gives_the_times_and_the_geometry(path, capsys, vb):
    rows = lines(KSPACE, z_mm=7, vb=vb)
    scan = qmri.load_scan(write_vb(path, ECHOES, rows) if vb else write(path, (ECHOES, rows)))
    assert_array_equal(scan.kspace, KSPACE)
    assert (scan.model, scan.te_ms.tolist()) == ("multi-echo", [4, 9, 15])
    assert_allclose(scan.sample_times_ms, (np.arange(8) - 4) / 100, atol=1e-7)
    assert_allclose(scan.affine[:3, :3], np.diag([-2, 3, 5]), atol=1e-5)
    assert_allclose(scan.affine @ (4, 3, 0, 1), (0, 0, 7, 1), atol=1e-5)
    assert not scan.file_warnings and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "counter", "model"),
    [
        (protocol(kind="SE", alTE=[10000, 20000, 30000]), "Eco", "spin-echo-train"),
        (protocol(kind="SE\\IR", alTI=[50000, 400000, 900000]), "Set", "inversion-recovery"),
        (
            protocol(
                {"sPrepPulses.ucInversion": "0x4"},
                alTI=[300000],
                alTR=[9000],
                adFlipAngleDegree=[3.0, 9.0, 18.0],
            ),
            "Rep",
            "variable-flip-angle",
        ),
    ],
)
def test_what_varies_in_the_protocol_sets_the_model(path, text, counter, model):
    assert qmri.load_scan(write(path, (text, lines(KSPACE, counter)))).model == model


def test_files_of_one_inversion_time_each_are_joined(path):
    paths = [
        write(path.with_stem(name), (protocol(kind="SE", alTI=[ti_us]), lines(KSPACE[t : t + 1])))
        for t, (name, ti_us) in enumerate({"a": 50000, "b": 400000, "c": 900000}.items())
    ]
    scan = qmri.load_scan(paths)
    assert_array_equal(scan.kspace, KSPACE)
    assert (scan.model, scan.ti_ms.tolist()) == ("inversion-recovery", [50, 400, 900])


def test_oversampling_partial_echo_and_partial_fourier(path):
    images = random_complex(3, 2, 6, 8)
    wide = fft(np.pad(images, [(0, 0)] * 3 + [(4, 4)]), 2, 3)
    rows = lines(wide[:, :, 1:, 4:], CenterCol=4, CenterLin=2)
    keys = read(write(path, (protocol(oversampling=2), rows))).keys
    assert keys["mask"][:, 1:, 2:].all() and keys["mask"].sum() == 3 * 5 * 6
    assert_allclose(keys["kspace"], fft(images, 2, 3) * keys["mask"][:, None], atol=1e-3)


@pytest.mark.parametrize("missing", [0, 2])
def test_reflected_lines_fall_on_the_columns_of_the_others(path, missing):
    kept = KSPACE[..., missing:]
    rows = lines(kept, CenterCol=4 - missing)
    rows[1::3] = lines(kept[..., ::-1], flags=["REFLECT"], CenterCol=4)[1::3]
    content = read(write(path, (ECHOES, rows)))
    assert_array_equal(content.keys["kspace"][..., missing:], kept)
    assert_allclose(content.keys["sample_times_ms"][1], -content.keys["sample_times_ms"][0])
    assert not content.warnings


def test_auxiliary_records_are_dropped(path):
    kinds = ("PHASCOR", "RTFEEDBACK", "PHASESTABSCAN", "RETRO_DUMMYSCAN", "PATREFSCAN")
    rows = [record(np.ones((2, 8)), [kind], Set=1) for kind in kinds] + lines(KSPACE)
    rows[-1].set_flags(["PATREFSCAN", "PATREFANDIMASCAN"])
    whole = write(path, (protocol({"sPat.ucRefScanMode": "0x4"}), rows)).read_bytes()
    sync = record(np.ones((1, 4)), ["SYNCDATA"], FlagsAndDMALength=192 + 70)
    start = whole.index(bytes(rows[6].mdh))
    # Its length is left at 0, as some exports do.
    path.write_bytes(
        whole[:24] + bytes(8) + whole[32:start] + bytes(sync.mdh) + b"x" * 70 + whole[start:]
    )
    content = read(path)
    assert_array_equal(content.keys["kspace"], KSPACE)
    assert not content.warnings


def test_slices_are_ordered_by_position_and_partitions_are_kz(path):
    rows = lines(KSPACE, z_mm=6) + lines(2 * KSPACE, Sli=1, z_mm=-6)
    keys = read(write(path, (ECHOES, rows))).keys
    assert_array_equal([keys["kspace"][z] for z in (0, 1)], [2 * KSPACE, KSPACE])
    assert keys["affine"][2, 2:].tolist() == [12, -6]
    slab = protocol({"sKSpace.ucDimension": "0x4", "sKSpace.lPartitions": 2})
    rows = lines(KSPACE, CenterPar=1) + lines(2 * KSPACE, Par=1, CenterPar=1)
    keys = read(write(path.with_stem("slab"), (slab, rows))).keys
    assert keys["kz_encoded"] and abs(keys["affine"][2, 2]) == 2.5
    assert_array_equal(keys["kspace"][1], 2 * KSPACE)


def test_the_noise_of_the_same_channels_comes_from_the_adjustment(path):
    noise = random_complex(2, 32)
    adjustment = [
        record(noise, ["NOISEADJSCAN"]),
        record(9 * noise, ["NOISEADJSCAN"], channels=(6, 7)),
        *lines(5 * KSPACE),
    ]
    first = protocol({"sRXSPEC.alDwellTime[0]": 2500}), adjustment
    write(path, first, (ECHOES, lines(KSPACE)))
    keys = read(path).keys
    assert_array_equal(keys["kspace"], KSPACE)
    assert_allclose(keys["noise_samples"], noise / 2, rtol=1e-6)
    assert_array_equal(read(path, variable="1").keys["kspace"], 5 * KSPACE)
    with pytest.raises(InputError, match="measurements are 1, 2"):
        read(path, variable="3")
    own = [record(random_complex(2, 192), ["NOISEADJSCAN"]), *lines(KSPACE)]
    keys = read(write(path.with_stem("own"), first, (ECHOES, own))).keys
    assert_allclose(keys["noise_samples"], 2 * own[0].data, rtol=1e-6)


def test_a_pulseq_file_describes_bipolar_readouts_whatever_their_flags(path):
    kspace, blocks, rows = random_complex(2, 2, 8, 8), [], []
    noise = random_complex(2, 16)
    blocks.append([pp.make_adc(16, dwell=4e-4)])
    rows.append(record(noise, ["NOISEADJSCAN"]))
    for y in range(8):
        blocks.append([pulseq.hard_pulse(15, "excitation")])
        blocks += pulseq.line(y - 4) + pulseq.line(y - 4, backwards=True)
        rows.append(record(kspace[0, :, y], Lin=2 * y))
        rows.append(record(kspace[1, :, y, ::-1], ["REFLECT"] * (y % 2), Lin=2 * y + 1))
    sequence = pulseq.write(path.with_suffix(".seq"), blocks)
    scan = qmri.load_scan(write(path, (PULSEQ, rows)), sequence=sequence)
    assert_allclose(scan.kspace, kspace, atol=1e-6)
    assert_allclose(scan.noise_samples, 2 * noise, rtol=1e-6)
    assert qmri.load_scan(path, sequence=sequence, model="multi-echo").gradient_echo
    with pytest.raises(InputError, match=r"with Pulseq.*--sequence"):
        read(path)
    with pytest.raises(InputError, match="there are 14 readouts"):
        qmri.load_scan(write(path.with_stem("short"), (PULSEQ, rows[:-2])), sequence=sequence)


def test_damage_gets_one_line(path, capsys):
    whole = write(path, (ECHOES, lines(KSPACE))).read_bytes()
    start, size = 10240 + len(ECHOES), 192 + 2 * (32 + 64)
    inside = start + 3 * size
    cuts = (0, 5, 900, 10243, 10400, start, start + 100, inside, inside + 250)
    damaged = [whole[:cut] for cut in cuts] + [b"1 2 3\n" * 99]
    damaged += [whole[:at] + fill * 600 + whole[at + 600 :] for at, fill in [(inside, b"\0")]]
    damaged.append(whole[:10248] + bytes(300) + whole[10548:])
    damaged.append(whole[: inside + 48] + struct.pack("<H", 60000) + whole[inside + 50 :])
    for content in damaged:
        path.write_bytes(content)
        assert main(["info", str(path)]) != 0
        out, error = capsys.readouterr()
        assert not out and error.count("\n") == 1 and "cut off or damaged" in error


def test_without_twixtools_the_message_has_the_command(path, monkeypatch):
    write(path, (ECHOES, lines(KSPACE)))
    for name in [name for name in sys.modules if name.startswith("qmri._files.siemens.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "twixtools", None)
    with pytest.raises(InputError, match="pip install twixtools"):
        read(path)


def test_a_measured_phantom():
    scan = qmri.load_scan(data_file("twix/gre.dat"), sequence=data_file("twix/gre.seq"))
    assert scan.te_ms == pytest.approx([4, 9, 15], abs=0.01) and scan.shape == (256, 256)
    images = np.abs(fft(scan.kspace[:, 0], 1, 2))
    body = images[0] > 0.2 * images[0].max()
    ratios = np.median(images[:, body] / images[0, body], axis=1)
    assert ratios == pytest.approx([1, 0.988, 0.972], abs=0.003)
    assert "PHANTOM" not in " ".join((*scan.notes, *scan.warnings))


def test_files_of_one_frame_are_joined_by_their_protocols_times(tmp_path):
    paths = [tmp_path / f"meas_MID{number}.dat" for number in (12, 13, 14)]
    for each, frame in zip(paths, (2, 0, 1), strict=True):
        text = protocol(kind="SE", alTE=[9000], alTR=[5000000], alTI=[100000 * (frame + 1)])
        noise = record(random_complex(2, 32, seed=frame), ["NOISEADJSCAN"])
        write(each, (text, [noise, *lines(KSPACE[frame : frame + 1])]))
    scan = qmri.load_scan(paths)
    assert scan.model == "inversion-recovery"
    assert_array_equal(np.sort(scan.ti_ms), [100, 200, 300])
    assert_array_equal(scan.kspace[np.argsort(scan.ti_ms)], KSPACE)
