"""Consoles with other encodings, and jobs with a limit on their memory."""

import io
import sys

import pytest

from qmri import _limits
from qmri._cli import main


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("ascii", "Muller+/-pi"), ("cp1252", "Müller±pi"), ("cp437", "Müller±π")],
)
def test_output_is_readable_in_any_encoding(monkeypatch, encoding, name):
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["recon", "--help"]) == 0
    assert main(["info", "Müller±π脑\udcff.npz"]) == 2
    sys.stderr.seek(0)
    assert f"{name}\\u8111\\udcff.npz" in sys.stderr.read()


@pytest.mark.parametrize(
    ("line", "top", "limit", "unlimited", "held"),
    [
        ("0::/job/step", "", "memory.max", "max", "anon"),
        ("4:memory:/job/step", "memory", "memory.limit_in_bytes", 2**63, "total_rss"),
    ],
)
def test_the_limit_of_an_ancestor_cgroup_counts(
    tmp_path, monkeypatch, line, top, limit, unlimited, held
):
    job = tmp_path / top / "job"
    (job / "step").mkdir(parents=True)
    (job / "step" / limit).write_text(f"{unlimited}\n")
    (job / limit).write_text(f"{2**40 + 1234}\n")
    (job / "memory.stat").write_text(f"cache 99\n{held} {2**40}\n")
    (tmp_path / "own").write_text(f"7:pids:/other\n{line}\n")
    monkeypatch.setattr(_limits, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(_limits, "_CGROUP_ROOT", tmp_path)
    assert _limits.free_memory() == 1234
