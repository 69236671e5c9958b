import argparse

import nibabel
import numpy as np
import pytest
from scipy.io import savemat

import qmri
from qmri._cli import simulate
from qmri._errors import InputError

LABELS = np.pad([[46, 70, 70], [23, 46, 70]], [(1, 3), (2, 4)]).astype(np.int16)
T1_MS = np.select([LABELS == 23, LABELS == 46, LABELS == 70], [5012, 1545, 811])


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("labels.npy", LABELS)
    savemat("two.mat", {"axial": LABELS, "coronal": LABELS.T})
    volume = np.stack([0 * LABELS, LABELS]).T
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), "volume.nii.gz")


def run(arguments):
    parser = argparse.ArgumentParser()
    simulate.add_arguments(parser)
    simulate.run(parser.parse_args(f"--rate 2 --frames 3 --out scan.npz {arguments}".split()))
    return qmri.load_scan("scan.npz")


@pytest.mark.parametrize(
    "source", ["labels.npy", "two.mat --variable axial", "volume.nii.gz --slice 1"]
)
def test_every_label_format_gives_the_same_truth(source):
    np.testing.assert_array_equal(run(source).truth["t1_ms"], T1_MS)


@pytest.mark.parametrize("source", ["head.nii.gz", "head.npz", "head.mat"])
def test_a_label_volume_gives_a_3d_scan_with_its_affine(source):
    labels, affine = np.stack([LABELS, LABELS[::-1], 0 * LABELS]), np.diag([-1.0, 2, 3, 1])
    nibabel.save(nibabel.Nifti1Image(labels.T, affine), "head.nii.gz")
    np.savez("head.npz", labels=labels, affine=affine)
    savemat("head.mat", {"labels": labels, "affine": affine})
    scan = run(f"{source} --sampling radial-stack --partition-rate 2")
    same = qmri.simulate(source, rate=2, frames=3, sampling="radial-stack", partition_rate=2)
    np.testing.assert_array_equal(scan.truth["t1_ms"], [T1_MS, T1_MS[::-1], 0 * T1_MS])
    np.testing.assert_array_equal(scan.kspace, same.kspace)
    np.testing.assert_array_equal([scan.affine, same.affine], [affine, affine])


@pytest.mark.parametrize("source", ["out", "out/maps.npz"])
def test_saved_maps_are_air_outside_their_mask(source):
    ones = np.ones(LABELS.shape)
    times = {"t1_ms": 900 * ones, "t2_ms": 80 * ones}
    maps = qmri.Maps(rho=ones, parameters=times, mask=LABELS > 0, converged=True, stop_reason="")
    maps.save("out", report=False)
    np.testing.assert_array_equal(run(source).truth["t1_ms"], 900 * (LABELS > 0))


def test_flags_reach_the_simulation(tmp_path):
    (tmp_path / "angles.txt").write_text("10\n20\n40\n")
    scan = run(
        "--size 9 12 --flip-angle-deg angles.txt --tr-ms 8,9,10 --te-ms 3 --smooth-phase "
        "--scaled-times --sampling random --noise-std 2 --scale 5 --seed 4"
    )
    sequence = {"flip_angle_deg": [10, 20, 40], "tr_ms": [8, 9, 10], "te_ms": 3}
    measurement = {"rate": 2, "sampling": "random", "noise_std": 2, "scale": 5, "seed": 4}
    expected = qmri.simulate(
        size=(9, 12), phase_rad="smooth", scaled_times=True, **sequence, **measurement
    )
    np.testing.assert_array_equal(scan.kspace, expected.kspace)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "fisp", "ti_ms": 9, "inversion_efficiency": 0.9, "b1": 0.8, "b0_hz": 0},
        {"rf_phase_deg": 20, "slice_profile": 0.7, "b0_hz": "smooth", "partial_fourier": 0.7},
        {"sampling": "spiral", "readouts": 2, "coils": 2, "noise_correlation": 0.3},
        {"model": "multi-echo", "centre_rows": 2, "noise_samples": 30},
    ],
)
def test_each_argument_has_a_flag_of_its_name(options):
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in options.items())
    scan = run(f"labels.npy --with-coil-maps {flags}")
    expected = qmri.simulate(LABELS, rate=2, frames=3, with_coil_maps=True, **options)
    for key in ("kspace", "coil_maps", "noise_samples"):
        np.testing.assert_array_equal(getattr(scan, key), getattr(expected, key))


def test_a_known_map_may_come_from_a_file():
    np.testing.assert_array_equal(run("labels.npy --b0-hz labels.npy").b0_hz, LABELS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("46 1.5 900 80\n", "ascii"),
        ("label, rho, t1_ms, t2_ms\r\n\r\n46, 1.5, 900, 80 # grey\r\n", "utf-8-sig"),
        ("Gewebe\nName;T2_ms;T1_ms;Rho;Label\ngraue Hülle;80;900;1,5;46\n;;;;\n", "cp1252"),
        ("46\t1,5\t900\t80", "utf-16"),
    ],
)
def test_a_tissue_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "tissues.csv").write_bytes(text.encode(encoding))
    truth = run("labels.npy --tissues tissues.csv").truth
    for key, value in {"rho": 1.5, "t1_ms": 900, "t2_ms": 80}.items():
        np.testing.assert_array_equal(truth[key], value * (LABELS == 46))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.npy", "does not exist"),
        ("cut.mat", "cannot read cut.mat"),
        ("two.mat", "axial, coronal"),
        ("volume.nii.gz --slice 2", "--slice from 0 to 1"),
        ("labels.npy --tissues short.csv", "is not label, rho"),
        ("labels.npy --b1 two.mat", "expected one image"),
        ("--slice 1", "need a source"),
        ("scan.npz", "overwrite the source"),
        ("--out scan.mat", "must name a .npz"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(tmp_path, arguments, cause):
    (tmp_path / "cut.mat").write_bytes((tmp_path / "two.mat").read_bytes()[:200])
    (tmp_path / "short.csv").write_text("46,1,900")
    with pytest.raises(InputError, match=cause):
        run(arguments)
    assert not list(tmp_path.glob("scan.*"))
