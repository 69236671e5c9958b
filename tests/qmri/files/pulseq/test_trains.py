"""A simple train for a scan that has its own sampling, and files that cannot be read."""

import re
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from qmri import InputError
from qmri._models import build_model
from tests.support.measured import data_file

pp = pytest.importorskip("pypulseq")

from tests.support.pulseq import (  # noqa: E402
    FLIPS_DEG,
    TE_MS,
    TI_MS,
    TRS_MS,
    described,
    hard_pulse,
    inversion,
    train,
    write,
)

CYCLE = 180.0 * (np.arange(6) % 2)
QUADRATIC = 117.0 * np.cumsum(np.arange(6)) % 360
T1_MS, T2_MS = 300.0, 40.0


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mrf.seq"


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("pulseq") / "mrf.seq", inversion() + train(CYCLE))
    return path, path.read_text()


def bloch_signal(rf_deg, adc_deg, spoiled):
    """Of spins in the scanner's rotating frame, as the receiver reports it."""

    def relax(spins, time):
        e1, e2 = np.exp(-time / T1_MS), np.exp(-time / T2_MS)
        return spins * [e2, e2, e1] + [0, 0, 1 - e1]

    spoiler = Rotation.from_rotvec(np.outer(np.arange(16) * spoiled * np.pi / 8, [0, 0, 1]))
    spins, signal = relax(np.tile([0.0, 0, -1], (16, 1)), TI_MS), []
    frames = zip(*np.deg2rad([FLIPS_DEG, rf_deg, adc_deg]), TRS_MS, strict=True)
    for flip, rf, adc, tr in frames:
        spins = Rotation.from_rotvec(-flip * np.array([np.cos(rf), np.sin(rf), 0])).apply(spins)
        signal.append((relax(spins, TE_MS) @ [1, 1j, 0]).mean() * np.exp(-1j * adc))
        spins = spoiler.apply(relax(spins, tr))
    return np.array(signal)


def with_extension(text, name, entry, blocks=(3,)):
    for block in blocks:
        text = re.sub(rf"(?m)^( *{block}(?: +\d+){{6}}) +0$", r"\1 1", text, count=1)
    return text.replace(
        "[SHAPES]", f"[EXTENSIONS]\n1 7 1 0\n\nextension {name} 7\n{entry}\n\n[SHAPES]"
    )


@pytest.mark.parametrize("old", [False, True], ids=["1.5", "1.4"])
@pytest.mark.parametrize(
    ("rf_deg", "adc_deg", "turns", "model"),
    [
        (CYCLE, CYCLE, 0, "bssfp"),
        (CYCLE, 0 * CYCLE, 0, "bssfp"),
        (0 * CYCLE, 0 * CYCLE + 90, 4, "fisp"),
        (QUADRATIC, QUADRATIC, 2, "fisp"),
    ],
    ids=["cycled", "cycled with a fixed receiver", "spoiled", "RF-spoiled"],
)
def test_the_keys_give_the_signal_of_the_sequence(path, old, rf_deg, adc_deg, turns, model):
    keys = described(write(path, inversion() + train(rf_deg, adc_deg, turns), old=old)).keys
    assert keys.pop("model") == model
    assert np.allclose(abs(keys["flip_angle_deg"]), FLIPS_DEG)
    assert np.allclose(keys["tr_ms"], TRS_MS)
    assert np.allclose(keys["te_ms"], TE_MS)
    assert keys["ti_ms"] == pytest.approx(TI_MS, abs=0.01)
    found = build_model(model, 6, keys).signal(np.array([T1_MS]), np.array([T2_MS]))[0]
    # The receiver's constant phase goes into rho.
    expected = bloch_signal(rf_deg, adc_deg - adc_deg[0], turns > 0)
    assert np.allclose(found, expected, atol=1e-4)


def test_the_openmrf_sequence_plays_the_published_schedule():
    content = described(data_file("pulseq/test_mrf.seq"))
    flips = np.loadtxt(data_file("fisp-schedule/Jiang_FA_FISP.txt"))
    assert content.keys["flip_angle_deg"].shape == (1000,)
    assert np.allclose(content.keys["flip_angle_deg"][:198], flips[:198], atol=0.01)
    assert content.keys["flip_angle_deg"].max() == 70
    assert (content.keys["model"], content.keys["ti_ms"]) == ("fisp", 18.02)
    assert np.allclose(content.keys["te_ms"], 2.021)
    assert re.search("adiabatic.*1,100 readouts, 100 come before", " ".join(content.notes))


@pytest.mark.parametrize("old", [False, True], ids=["1.5", "1.4"])
@pytest.mark.parametrize(
    "blocks",
    [
        lambda: [[hard_pulse(flip, "preparation")] for flip in (90, 180, -90)] + train(),
        lambda: [[hard_pulse(90, "saturation")], *train()],
        lambda: inversion() + train() + inversion() + train()[:8],
        lambda: [*inversion(), [hard_pulse(-5)], *train()],
    ],
    ids=["T2 preparation", "saturation", "two trains", "half angle"],
)
def test_what_is_no_train_is_played_as_events(path, old, blocks):
    assert described(write(path, blocks(), old=old)).keys["model"] == "events"
    with pytest.raises(InputError, match=r"mrf\.seq is more than .* te_ms cannot be given"):
        described(path, te_ms=2)


def test_repeats_are_one_train_or_events_by_the_frames_of_the_scan(path):
    write(path, 2 * (inversion() + train()))
    assert [described(path, frames).keys["model"] for frames in (6, 12)] == ["bssfp", "events"]


def test_a_sequence_with_no_readout_is_refused(path):
    with pytest.raises(InputError, match=r"mrf\.seq: no readout"):
        described(write(path, inversion() + train()[:2]))


@pytest.mark.parametrize(
    ("blocks", "doubt"),
    [
        (lambda: 2 * (inversion() + train()), "played 2 times. "),
        (lambda: inversion() + train() + inversion() + train(offsets_hz=2e3), "played 2 times"),
        (lambda: [[hard_pulse(110, "saturation", freq_ppm=-3.45)], *train()], "off-resonant"),
        (lambda: [[hard_pulse(150)], *train()], "efficiency of only 0.87"),
        (lambda: train(QUADRATIC, 0), "ADC phase does not follow"),
        (lambda: train(QUADRATIC), "opposite sign"),
        (lambda: train(spoiler_turns=0.4), "neither balanced nor spoiled"),
        (lambda: train(spoiler_turns=2 + CYCLE / 180), "moment differs"),
        (lambda: [*train(), train()[2]], "several readouts"),
        (lambda: [[pp.make_trigger("physio1", duration=1e-3)], *train()], "trigger"),
        (lambda: [[pp.make_soft_delay("TI", default_duration=0.01)], *train()], "soft delays"),
    ],
)
def test_what_is_approximated_is_named(path, blocks, doubt):
    content = described(write(path, blocks()), model="fisp")
    assert doubt in " ".join(content.warnings)
    assert np.allclose(content.keys["flip_angle_deg"], FLIPS_DEG)


def test_a_plain_sequence_warns_only_of_what_is_not_taken(good):
    (profile,) = described(good[0]).warnings
    assert "slice profile" in profile


def test_without_an_inversion_the_train_starts_from_equilibrium(path):
    content = described(write(path, train()))
    assert content.keys["inversion_efficiency"] == -1
    assert "ti_ms" not in content.keys
    assert "no inversion" in content.warnings[0]


def test_a_spiral_that_returns_to_the_centre_has_its_echo_at_the_start(path):
    angle = np.linspace(0, 2 * np.pi, 100)
    out_and_back = pp.make_arbitrary_grad("x", 1e5 * np.sin(angle), first=0, last=0)
    frame = [[hard_pulse(20)], [out_and_back, pp.make_adc(100, dwell=1e-5)]]
    keys = described(write(path, 3 * frame)).keys
    assert np.allclose(keys["te_ms"], 0.505)
    assert np.allclose(keys["flip_angle_deg"], 20)
    assert keys["model"] == "bssfp"


@pytest.mark.parametrize(
    ("name", "entry", "said"),
    [
        ("RF_SHIMS", "1 2 1 0 1 1.57", "RF shims"),
        ("DELAYS", "1 0 -100 0.5 TE", "soft delays"),
        ("NOVEL", "1 2 3", "'NOVEL', which is not known"),
    ],
)
def test_extensions_are_named(path, good, name, entry, said):
    path.write_text(with_extension(good[1], name, entry))
    content = described(path)
    assert said in " ".join(content.notes + content.warnings)


def test_rotations_turn_the_gradients(path, good):
    quarter_turn = "1 0.707107 0 0 0.707107"
    path.write_text(with_extension(good[1], "ROTATIONS", quarter_turn, blocks=(4, 5, 6)))
    assert described(path).keys["model"] == "bssfp"
    path.write_text(with_extension(good[1], "ROTATIONS", quarter_turn, blocks=(5,)))
    assert described(path, 6).keys["model"] == "events"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: "", "no .VERSION"),
        (lambda text: with_extension(text, "A", "1 2").replace("1 7 1 0", "1 7 1 1"), "circle"),
        (lambda text: text.replace("minor 5", "minor 3"), "Pulseq 1.3 is not read"),
        (lambda text: text.replace("BlockDurationRaster", "X"), "BlockDurationRaster"),
        (lambda text: text.replace("num_samples 1000", "num_samples 1001"), "damaged"),
        (lambda text: text[: text.index("num_samples") + 99], "cut off"),
        (lambda text: text[: text.index("[TRAP]")], "cut off"),
        (
            lambda text: with_extension(text, "NEW", "1").replace("FOV", "RequiredExtensions NEW"),
            "'NEW'.*cannot be played",
        ),
    ],
)
def test_a_damaged_file_is_refused(path, good, change, cause):
    path.write_text(change(good[1]))
    with pytest.raises(InputError, match=cause):
        described(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_gives_the_same_keys(path, good, encoding):
    path.write_bytes(good[1].replace("\n", "\r\n").encode(encoding))
    np.testing.assert_equal(described(path).keys, described(good[0]).keys)


def test_without_pypulseq_the_extra_is_named(good, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypulseq", None)
    with pytest.raises(InputError, match=re.escape('pip install ".[pulseq]"')):
        described(good[0])


@settings(max_examples=60)
@given(st.floats(0, 1))
def test_a_file_that_is_cut_off_anywhere_is_refused(good, share):
    path, text = good[0].with_name("cut.seq"), good[1].partition("[SIGNATURE]")[0].rstrip()
    path.write_text(text[: int(share * text.rindex("\n"))])
    with pytest.raises(InputError, match=r"cut\.seq"):
        described(path)


@pytest.mark.parametrize("installed", ["1.4.2.post2", "1.5.0"])
def test_a_pypulseq_that_is_too_old_is_named(tmp_path, monkeypatch, installed):
    monkeypatch.setattr("qmri._files.pulseq.read.version", lambda name: installed)
    with pytest.raises(InputError, match=r'pip install "pypulseq>=1\.5\.0\.post1"'):
        described(write(tmp_path / "train.seq", train(), old=True))
