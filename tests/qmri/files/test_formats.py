"""A new format is one module, and one line in `FORMATS`. Others are told their converter."""

import h5py
import numpy as np
import pytest

import qmri
from qmri._cli import main
from qmri._files.formats import FORMATS, Format

READER = """
import json

import numpy as np

from qmri._files._io.disk import reading
from qmri._files.reader import Content


def read(path, hints):
    with reading(path):
        record = json.loads(path.read_text())
        images = np.array(record[hints.variable or "pixels"])
    keys = {"images": images, "model": "multi-echo", "te_ms": record["echo_times"]}
    return Content(keys, notes=["This is a toy."])
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    (tmp_path / "toy_format.py").write_text(READER)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(FORMATS, "toy", Format("toy_format", (".toy",), ("variable",)))
    path = tmp_path / "scan.TOY"
    path.write_text(
        '{"echo_times": [10, 20], "pixels": [[[4, 8]], [[2, 6]]], "other": [[[9, 7]], [[5, 3]]]}'
    )
    return path


def test_load_scan_reads_a_new_format_with_its_hints_and_the_overrides(path):
    scan = qmri.load_scan(path)
    np.testing.assert_array_equal(scan.images, [[[4, 8]], [[2, 6]]])
    assert (list(scan.te_ms), scan.notes) == ([10, 20], ("This is a toy.",))
    scan = qmri.load_scan(path, variable="other", te_ms=[30, 60])
    assert (scan.images[0, 0, 0], list(scan.te_ms)) == (9, [30, 60])


def test_the_commands_read_a_new_format(path, capsys):
    assert main(["info", str(path)]) == 0
    assert "Ready to reconstruct." in capsys.readouterr().out


def test_the_errors_know_a_new_format(path):
    with pytest.raises(qmri.InputError, match="--axes means nothing for this format"):
        qmri.load_scan(path, axes="x,y,frames")
    with pytest.raises(qmri.InputError, match=r"not in a known format.*\.toy"):
        qmri.load_scan(path.rename(path.with_suffix(".other")))


@pytest.mark.parametrize(
    ("name", "converter"),
    [
        ("P12345.7", "ge_to_ismrmrd"),
        ("scan.lab", "philips_to_ismrmrd"),
        ("raw_001.list", "philips_to_ismrmrd"),
        ("scan.PAR", "dcm2niix"),
        ("rawdata.job0", "bruker_to_ismrmrd"),
        ("fid", "bruker_to_ismrmrd"),
        ("procpar", "nmrglue"),
    ],
)
def test_another_vendors_file_or_folder_is_told_its_converter(tmp_path, name, converter):
    (tmp_path / name).write_bytes(bytes(200))
    for given in (tmp_path / name, tmp_path):
        with pytest.raises(qmri.InputError, match=converter):
            qmri.load_scan(given)


def test_a_scan_archive_is_told_its_converter(tmp_path):
    with h5py.File(tmp_path / "ScanArchive_1.h5", "w") as file:
        file["Header/Index"] = file["Data/Acquisition"] = [0]
    with pytest.raises(qmri.InputError, match="ge_to_ismrmrd"):
        qmri.load_scan(tmp_path / "ScanArchive_1.h5")
