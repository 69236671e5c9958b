"""Maps as a BIDS derivative data set."""

import json
import os
import shutil
import subprocess
import sysconfig
from dataclasses import replace

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qmri import Maps, load_maps
from qmri._errors import InputError
from qmri._files.output.bids import bids_files, bids_labels, check_label, save_bids
from tests.support.image_series import AFFINE

VALIDATOR = shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))


def some_maps(shape=(3, 4, 5), names=("t1_ms", "t2_ms"), affine=AFFINE):
    rng = np.random.default_rng(0)
    return Maps(
        rho=rng.random(shape) * 1j,
        parameters={name: rng.uniform(50, 2000, shape) for name in names},
        mask=rng.random(shape) > 0.3,
        affine=affine,
        converged=True,
        stop_reason="tolerance",
        settings={"method": "nested"},
    )


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


@pytest.mark.parametrize("shape", [(4, 5), (3, 4, 5)])
def test_maps_are_in_seconds_at_their_place(tmp_path, shape):
    maps = some_maps(shape)
    save_bids(maps, tmp_path, "01", "pre")
    shared = {tmp_path / "README", tmp_path / "dataset_description.json"}
    listed = {path for path in bids_files(tmp_path, "01", "pre") if "T2star" not in path.name}
    assert set(contents(tmp_path)) == listed | shared
    expected = {"T1map": maps.t1_ms / 1e3, "T2map": maps.t2_ms / 1e3, "M0map": abs(maps.rho)}
    folder = tmp_path / "sub-01/ses-pre/anat"
    for suffix, values in (expected | {"desc-body_mask": 1}).items():
        image = nibabel.load(folder / f"sub-01_ses-pre_{suffix}.nii.gz")
        assert_allclose(image.get_fdata().T, (values * maps.mask).reshape(-1, 4, 5), rtol=1e-6)
        assert_allclose(image.affine, AFFINE, atol=1e-5)
    assert json.loads((folder / "sub-01_ses-pre_T1map.json").read_text())["Units"] == "s"


def test_adding_keeps_other_subjects_other_maps_and_the_users_edits(tmp_path):
    save_bids(some_maps(), tmp_path, "01")
    path = tmp_path / "dataset_description.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"Authors": ["A"]}), "utf-8-sig")
    (tmp_path / "README").rename(tmp_path / "README.md")
    before = contents(tmp_path)
    save_bids(some_maps((4, 5)), tmp_path, "02")
    assert before.items() < contents(tmp_path).items()
    assert not (tmp_path / "README").exists()
    maps = some_maps(names=["t2_ms"])
    save_bids(maps, tmp_path, "01")
    t1, t2 = (tmp_path / f"sub-01/anat/sub-01_T{n}map.nii.gz" for n in "12")
    assert t1.read_bytes() == before[t1]
    assert_array_equal(nibabel.load(t2).dataobj, np.float32(maps.t2_ms * 1e-3 * maps.mask).T)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("dataset_description.json", '{"Name": "raw"}'),
        ("dataset_description.json", '{"GeneratedBy": [{"Name": "fMRIPrep"}]}'),
        ("dataset_description.json", "[not JSON"),
        ("thesis.tex", ""),
    ],
)
def test_the_folder_of_another_is_refused_untouched(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="derivatives"):
        save_bids(some_maps(), tmp_path, "01")
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_labels_that_differ_only_in_case_are_refused(tmp_path):
    save_bids(some_maps(), tmp_path, "a", "pre")
    for labels in (("A", "pre"), ("a", "PRE")):
        with pytest.raises(InputError, match="case"):
            save_bids(some_maps(), tmp_path, *labels)


@pytest.mark.parametrize(
    ("path", "labels"),
    [
        ("/d/sub-01/ses-pre/anat", ("01", "pre")),
        ("/sub-9/d/sub-A2_ses-1_inv-1_IRT1.nii.gz", ("A2", "1")),
        ("/ses-old/sub-01.npz", ("01", None)),
        ("/d/sub-01/../sub-02/scan.h5", ("02", None)),
        ("/d/sub-01/../scan.h5", (None, None)),
        ("/d/nosub-01/sub-0-1/scan.h5", (None, None)),
    ],
)
def test_labels_from_a_path(path, labels):
    assert bids_labels(path) == labels


@pytest.mark.parametrize("text", ["", "a_b", "a-b", "../x", "é", "01\n", "sub-"])
def test_bad_labels(tmp_path, text):
    with pytest.raises(InputError, match=r"--subject is .*letters and digits"):
        check_label("--subject", text)
    with pytest.raises(InputError):
        save_bids(some_maps(), tmp_path, "01", text)


@pytest.mark.parametrize(
    "record",
    [
        {"settings": {"gradient_echo": True}},
        {"warnings": ["The echoes are gradient echoes, so the T2 map holds T2*."]},
    ],
)
def test_the_t2_of_gradient_echoes_is_named_t2_star(tmp_path, record):
    maps = replace(some_maps(names=["t2_ms"]), **record)
    maps.save(tmp_path / "out", report=False)
    plain, star = (tmp_path / f"out/{name}.nii.gz" for name in ("T2map", "T2starmap"))
    assert plain.read_bytes() == star.read_bytes()
    save_bids(load_maps(tmp_path / "out"), tmp_path / "set", "01")
    names = sorted(path.name for path in (tmp_path / "set").rglob("*T2*"))
    assert names == ["sub-01_T2starmap.json", "sub-01_T2starmap.nii.gz"]


def test_a_label_may_come_with_its_key():
    assert check_label("--subject", "sub-01") == check_label("--subject", "01") == "01"


@pytest.mark.skipif(not VALIDATOR, reason="bids-validator-deno is absent")
def test_the_validator_finds_no_error(tmp_path):
    save_bids(some_maps(), tmp_path / "set", "01", "pre")
    save_bids(some_maps((4, 5), ["t1_ms", "inversion_factor"], None), tmp_path / "set", "02")
    save_bids(
        replace(some_maps(), settings={"gradient_echo": True}), tmp_path / "set", "01", "post"
    )
    settings = {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(tmp_path / "cache")}
    command = [VALIDATOR, tmp_path / "set", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    result = json.loads(run.stdout)
    assert [issue for issue in result["issues"]["issues"] if issue["severity"] == "error"] == []
    assert sorted(result["summary"]["subjects"]) == ["01", "02"]
    assert run.returncode == 0
