import csv
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

import qmri
from qmri._cli import COMMANDS, main
from tests.support.scans import write_scan

pytestmark = pytest.mark.usefixtures("brief_warm_up")
QUICK = ("--iterations", 3, "--no-report")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *argv: (main(list(map(str, argv))), *capsys.readouterr())


@pytest.fixture
def scan(tmp_path):
    scan = qmri.simulate(size=32, rate=4, frames=30)
    scan.save(tmp_path / "scan.npz")
    return scan


def reconstruct_with(monkeypatch, function):
    monkeypatch.setitem(vars(qmri), "reconstruct", function)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(command, name):
    status, out, _ = command(name, "--help")
    assert status == 0 and f"usage: qmri {name}" in out


def test_starting_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qmri", "recon", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "nibabel", "cvxpy"}


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        ({"tr_ms": None}, (), "tr_ms"),
        ({"kspace": np.full((5, 6, 7), np.nan)}, (), "NaN"),
        ({"kspace": np.zeros((5, 6, 7))}, (), "all zero"),
        ({}, ("--flip-angle-deg", "1,2"), "5 frames"),
        ({}, ("--tr-ms", "absent.txt"), "absent.txt"),
        ({}, ("--mask", "absent.npy"), "does not exist"),
        ({}, ("--method", "best"), "invalid choice"),
        ({}, ("--out", "scan.npz/maps"), "not a folder"),
    ],
)
def test_bad_input_is_one_line_and_status_2(command, tmp_path, change, flags, cause):
    write_scan("scan.npz", **change)
    status, out, err = command("recon", "scan.npz", "--out", "out", *flags)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err
    assert not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(command):
    status, _, err = command("recon", write_scan("maps.npz"), "--out", ".")
    assert status == 2 and "overwrite" in err


@pytest.mark.parametrize(
    ("error", "expected"), [(RuntimeError("a\nb"), 1), (MemoryError(), 1), (KeyboardInterrupt, 130)]
)
def test_other_failures_are_one_line(command, monkeypatch, error, expected):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("qmri._study.tasks.solve", fail)
    status, _, err = command("recon", write_scan("scan.npz"), "--out", "out")
    assert (status, err.count("\n")) == (expected, 1)


def test_flags_reach_the_run_and_its_warnings_come_back(command, tmp_path):
    (tmp_path / "s.toml").write_text("tr_ms = 20\nte_ms = 4")
    np.save("mask.npy", np.eye(6, 7))
    flags = (
        "--sequence s.toml --te-ms 5 --t1-range-ms 30 90 --strength 2 --mask mask.npy --tolerance 0"
    )
    status, _, err = command(
        "recon", write_scan("scan.npz"), "--out", "out", *flags.split(), *QUICK
    )
    assert (
        status == 0
        and "iteration 3" in err
        and "warning: scan.npz: The run did not converge" in err
    )
    maps = qmri.load_maps("out")
    assert {"strength": 2, "iterations": 3}.items() <= maps.settings.items()
    expected = {"tr_ms": 20, "te_ms": 5, "t1_range_ms": [30, 90]}
    assert expected.items() <= maps.settings["sequence"].items()
    assert np.array_equal(maps.mask, np.eye(6, 7))


def test_info_names_all_that_is_missing(command):
    write_scan("scan.npz", model=None, tr_ms=None, subject="x")
    status, out, _ = command("info", "scan.npz")
    assert status == 0 and "(5, 6, 7)" in out and "(not used)" in out
    assert "Missing: model." in out
    assert "Missing: tr_ms." in command("info", "scan.npz", "--model", "fisp")[1]
    status, out, _ = command("info", "scan.npz", "--model", "bssfp", "--tr-ms", 9)
    assert status == 0 and "5 frames of 6 x 7" in out and "Ready" in out


def test_info_lists_a_faulty_scan_before_refusing_it(command):
    status, out, err = command("info", write_scan("scan.npz", tr_ms=[1, 2]))
    assert status == 2 and "kspace" in out and "tr_ms has 2 values" in err


def test_recon_gives_the_maps_of_the_python_api(command, scan, tmp_path):
    status, out, _ = command("recon", "scan.npz", "--out", "out", "--iterations", 3)
    assert status == 0 and (tmp_path / "out/report.html").exists()
    maps = qmri.load_maps("out")
    np.testing.assert_allclose(maps.t1_ms, qmri.reconstruct(scan, iterations=3).t1_ms, rtol=1e-4)
    assert f"t1_ms {maps.errors(scan.truth)['t1_ms']:.3f}" in out


def test_a_batch_gets_a_folder_each_and_outlives_a_bad_input(command, scan, tmp_path):
    scan.save("a/scan.npz")
    inputs = ("absent.npz", "scan.npz", "a/scan.npz")
    status, _, err = command("recon", *inputs, "--out", "out", *QUICK)
    assert status == 2 and "1 of 3 inputs gave no maps: absent.npz" in err
    assert qmri.load_maps("out/scan").rho.shape == qmri.load_maps("out/a/scan").rho.shape


def test_compare_tabulates_each_method(command, scan, tmp_path):
    status, out, _ = command("compare", "scan.npz", "--out", "out", "--iterations", 3)
    assert status == 0 and (tmp_path / "out/report.html").exists()
    rows = list(csv.DictReader((tmp_path / "out/comparison.csv").read_text().splitlines()))
    assert {row["method"] for row in rows} == {"blip", "lm", "one-step", "nested"}
    for row in rows:
        error = qmri.load_maps(f"out/{row['method']}").errors(scan.truth)["t2_ms"]
        assert float(row["t2_error"]) == pytest.approx(error, abs=1e-4) and row["t2_error"] in out


def test_demo_writes_a_report_and_prints_errors(command, scan, monkeypatch, tmp_path):
    monkeypatch.setitem(vars(qmri), "simulate", lambda **_: scan)
    reconstruct_with(monkeypatch, partial(qmri.reconstruct, iterations=3))
    status, out, _ = command("demo")
    assert status == 0 and "Relative errors: rho" in out
    assert (tmp_path / "qmri-demo/report.html").exists()
