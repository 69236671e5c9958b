import json
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import qmri
from qmri._study import tasks
from tests.support.volumes import QUICK, assert_same_maps

DATA = Path(__file__).parent / "data"


def interrupted(scan, folder, calls, **options):
    """Run until the progress has been told so many times."""
    countdown = iter(range(calls))

    def progress(*_):
        if next(countdown, None) is None:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        qmri.reconstruct(
            scan, checkpoint=folder, checkpoint_seconds=0, progress=progress, **options
        )


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ({"frames": 30, "rate": 4}, {}),
        ({"frames": 30, "rate": 4}, {"prior": "tv"}),
        ({"frames": 12, "rate": 2, "coils": 3, "sampling": "radial"}, {"method": "lm"}),
        ({"frames": 12, "rate": 2, "sampling": "radial", "gradient_delay_samples": (1, 2)}, {}),
        ({"model": "inversion-recovery", "sampling": "magnitude"}, {}),
        ({"frames": 30, "rate": 4, "scaled_times": True}, {"preset": "paper16"}),
    ],
)
@pytest.mark.usefixtures("brief_warm_up")
def test_a_slice_goes_on_from_where_it_was(tmp_path, kind, options):
    scan, options, steps = qmri.simulate(size=16, **kind), options | QUICK, []
    whole = qmri.reconstruct(scan, progress=lambda *step: steps.append(step), **options)
    # In the warm-up, of which at most one run of nine steps is lost; and in the last run.
    for calls, lost in ((len(steps) // 3, 9), (len(steps) - 3, 0)):
        folder, later = tmp_path / str(calls), []
        interrupted(scan, folder, calls, **options)
        record = lambda *step, later=later: later.append(step)  # noqa: E731
        assert_same_maps(
            qmri.reconstruct(scan, checkpoint=folder, progress=record, **options), whole
        )
        assert len(later) <= len(steps) - calls + lost


def test_a_volume_redoes_neither_its_calibration_nor_a_finished_slice(
    volume, unbroken, tmp_path, monkeypatch
):
    interrupted(volume, tmp_path, 2, **QUICK)
    solve, solved = tasks.solve, []
    monkeypatch.setattr(tasks, "solve", lambda *a: solved.append(a[2]) or solve(*a))
    monkeypatch.delattr(tasks, "calibrate")
    assert_same_maps(qmri.reconstruct(volume, checkpoint=tmp_path, **QUICK), unbroken)
    assert solved == [2, 4]

    next(tmp_path.glob("*/slice-2.npz")).write_bytes(b"PK")
    with pytest.warns(UserWarning, match="done again"):
        assert_same_maps(qmri.reconstruct(volume, checkpoint=tmp_path, **QUICK), unbroken)


def test_another_input_or_setting_is_refused(volume, tmp_path):
    interrupted(volume, tmp_path, 0, **QUICK)
    kspace = volume.kspace.copy()
    kspace[4, 0, 0, 16, 16] *= 1.001
    for scan, options, cause in [
        (replace(volume, kspace=kspace), QUICK, "input"),
        (replace(volume, tr_ms=13), QUICK, "sequence"),
        (volume, QUICK | {"mask": volume.truth["rho"] > 0}, "mask"),
        (volume, QUICK | {"prior": "tv"}, "prior was dictionary and is now tv"),
        (volume, QUICK | {"strength": 2}, r"strength was 1\.0 and is now 2\.0"),
    ]:
        with pytest.raises(qmri.InputError, match=f"cannot resume.*{cause}"):
            qmri.reconstruct(scan, checkpoint=tmp_path, **options)
    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 3}))
    with pytest.raises(qmri.InputError, match="upgrade"):
        qmri.reconstruct(volume, checkpoint=tmp_path, **QUICK)


def test_files_of_format_version_1_still_open(tmp_path):
    """The checkpoint has one finished slice, and one in its last run."""
    shutil.copytree(DATA / "v1/checkpoint", tmp_path / "checkpoint")
    scan, stored = qmri.load_scan(DATA / "v1/scan.npz"), qmri.load_maps(DATA / "v1/maps")
    fresh = qmri.reconstruct(scan, patch_size=2, **QUICK)
    # The second time, the checkpoint is of the present version, and holds slices of both.
    for _ in range(2):
        maps = qmri.reconstruct(scan, checkpoint=tmp_path / "checkpoint", patch_size=2, **QUICK)
        for name in ("rho", *stored.parameters):
            assert_array_equal(getattr(maps, name)[0], getattr(stored, name)[0])
            assert_array_equal(getattr(maps, name)[1], getattr(fresh, name)[1])
        (warning,) = (text for text in maps.warnings if "older method" in text)
        assert warning.startswith("Slice 0:")


@pytest.mark.parametrize(("blow", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_the_command_resumes_after_a_signal(volume, unbroken, command, tmp_path, blow, status):
    volume.save("scan.npz")
    line = "recon scan.npz --out maps --iterations 6 --no-report"
    # The third slice never ends, so the signal cannot come too late.
    code = (
        "import sys, time, signal; from qmri._study import tasks; from qmri._cli import main\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler); solve = tasks.solve\n"
        "hang = lambda: (open('hangs', 'w'), time.sleep(999))\n"
        "tasks.solve = lambda *a: hang() if a[2] == 2 else solve(*a)\n"
        "sys.exit(main())"
    )
    arguments = [sys.executable, "-c", code, *line.split()]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        while not (tmp_path / "hangs").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(blow)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status and not (tmp_path / "maps/maps.npz").exists()

    assert "unfinished run" in command(line)[2]
    assert "strength was" in command(f"{line} --resume --strength 2")[2]
    status, _, err = command(f"{line} --resume")
    assert status == 0 and "2 of 5 slices finished" in err
    assert_same_maps(qmri.load_maps("maps"), unbroken)
    assert not (tmp_path / "maps/qmri-checkpoint").exists()
