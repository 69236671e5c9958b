import csv
import errno
import os
from pathlib import Path

import pytest

import qmri
from qmri._study import tasks

FAST = "--method blip --iterations 1 --no-report --quiet"


@pytest.fixture(autouse=True)
def scans(command):
    for seed, name in enumerate(["sub-01_scan.npz", "sub-02_scan.npz"]):
        qmri.simulate(size=16, model="multi-echo", sampling="images", seed=seed).save(name)
    Path("=bad.npz").write_text("no scan")


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def summary():
    return {
        row["folder"]: row
        for row in csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    }


def test_a_bad_input_is_listed_and_the_rest_is_done_once(command, monkeypatch):
    line = f"recon sub-01_scan.npz =bad.npz sub-02_scan.npz --out out {FAST}"
    status, out, err = command(line)
    assert status == 2 and "1 of 3 inputs gave no maps: =bad.npz" in err and "failed" in out
    rows = summary()
    assert "no .npz file" in rows["./=bad"]["error"] and not Path("out/=bad").exists()
    maps = qmri.load_maps("out/sub-02_scan")
    assert float(rows["sub-02_scan"]["median_t2_ms"]) == pytest.approx(
        sorted(maps.t2_ms[maps.mask])[maps.mask.sum() // 2], rel=0.05
    )
    monkeypatch.delattr(tasks, "solve")
    status, _, err = command(f"recon sub-01_scan.npz sub-02_scan.npz --out out {FAST} --resume")
    assert status == 0 and err.count("already finished") == 2 and summary() == rows


def test_inputs_that_differ_only_in_their_suffix_get_a_folder_each(command):
    Path("sub-01_scan.mat").touch()
    assert command(f"recon sub-01_scan.npz sub-01_scan.mat --out out {FAST}")[0] == 2
    assert list(summary()) == ["sub-01_scan_npz", "sub-01_scan_mat"]
    assert "both" in command(f"recon =bad.npz ./=bad.npz --out out {FAST}")[2]


def test_a_crash_in_one_input_gives_status_1(command, monkeypatch):
    solve, outcomes = tasks.solve, iter([0, 1])
    monkeypatch.setattr(tasks, "solve", lambda *a: 1 / next(outcomes) and solve(*a))
    status, _, err = command(f"recon sub-01_scan.npz sub-02_scan.npz --out out {FAST}")
    assert status == 1 and "sub-01_scan.npz: ZeroDivisionError" in err
    assert sorted(path.name for path in Path("out").iterdir()) == ["sub-02_scan", "summary.csv"]


@pytest.mark.parametrize(
    "line",
    [
        f"recon sub-02_scan.npz --out out {FAST}",
        f"recon sub-02_scan.npz --out out {FAST} --resume",
        f"recon sub-01_scan.npz --out other --bids bids {FAST}",
        "simulate --size 16 --out out/maps.npz",
        "compare sub-02_scan.npz --out out --iterations 1",
    ],
)
def test_earlier_results_need_overwrite(command, line):
    assert command("recon sub-01_scan.npz --out out --bids bids --iterations 1")[0] == 0
    before = contents(".")
    status, _, err = command(line)
    assert status == 2 and "--overwrite" in err and contents(".") == before
    assert command(f"{line} --overwrite")[0] == 0 and contents(".") != before


def test_the_demo_leaves_other_results_alone(command):
    command(f"recon sub-01_scan.npz --out out {FAST}")
    assert "--overwrite" in command("demo --out out")[2]


def test_resume_adds_the_outputs_that_are_asked_for_now(command):
    line = f"recon sub-01_scan.npz --out out {FAST}"
    command(line)
    assert command(f"{line} --resume --cfl --bids bids --session a")[0] == 0
    assert Path("out/t2_ms.cfl").exists()
    assert Path("bids/sub-01/ses-a/anat/sub-01_ses-a_T2map.nii.gz").exists()
    assert command(f"{line} --overwrite")[0] == 0 and not Path("out/t2_ms.cfl").exists()


def test_an_unwritable_folder_is_found_before_the_work(command, monkeypatch):
    Path("out").mkdir()
    Path("out/sub-02_scan").touch()
    status, _, err = command(f"recon sub-01_scan.npz sub-02_scan.npz --out out {FAST}")
    assert status == 2 and "cannot write" in err and not Path("out/sub-01_scan").exists()


@pytest.mark.parametrize("room", [0, 1, 2, 5, 9])
def test_a_full_disk_leaves_earlier_results_whole(command, monkeypatch, room):
    command(f"recon sub-01_scan.npz --out out {FAST}")
    before, files = contents("out"), iter(range(room))

    def fsync(_):
        if next(files, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    line = f"recon sub-02_scan.npz --out out {FAST}"
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, err = command(f"{line} --overwrite")
    assert status == 1 and "the disk is full" in err and "draft" not in err
    assert {k: v for k, v in contents("out").items() if "qmri-checkpoint" not in k.parts} == before
    if room > 1:
        monkeypatch.delattr(tasks, "solve")
        assert command(f"{line} --resume")[0] == 0 and contents("out") != before
