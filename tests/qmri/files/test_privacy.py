"""Nothing that identifies a patient gets from an input into an output."""

import base64
import gzip
import json
import re
import zipfile

import nibabel
import numpy as np
import pytest

from qmri import load_maps
from qmri._cli import main
from qmri._files.output.bids import save_bids
from tests.support import twix
from tests.support.image_series import (
    AFFINE,
    IDENTITY,
    TI_MS,
    inversion_series,
    recovering_disc,
    write_dicom,
)
from tests.support.mrd import fft

SECRETS = (
    *("Quillfeather", "Zebedee", "90817263", "19470319", "Ethelreda", "Oxenbridge", "55443322"),
    "3680043.99.717171",
)


def dicom_input(folder):
    write_dicom(folder, inversion_series(recovering_disc()))


def nifti_input(folder):
    folder.mkdir()
    for t, plane in enumerate(recovering_disc()[0]):
        image = nibabel.Nifti1Image(plane.T, AFFINE)
        for field in ("descrip", "aux_file", "db_name", "intent_name"):
            image.header[field] = "Quillfeather"
        comment = nibabel.nifti1.Nifti1Extension("comment", json.dumps(IDENTITY).encode())
        image.header.extensions.append(comment)
        image.to_filename(folder / f"Quillfeather_{t}.nii.gz")
        sidecar = IDENTITY | {"InversionTime": TI_MS[t] / 1000}
        (folder / f"Quillfeather_{t}.json").write_text(json.dumps(sidecar))


def unpacked(path):
    raw = path.read_bytes()
    yield path.name.encode() + raw
    if path.suffix == ".gz":
        yield gzip.decompress(raw)
    elif path.suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            yield from map(archive.read, archive.namelist())
    yield from map(base64.b64decode, re.findall(rb"base64,([\w+/=]+)", raw))


def secrets_in(folder):
    parts = [part for path in folder.rglob("*") if path.is_file() for part in unpacked(path)]
    # Without its zero bytes, text in NumPy's UTF-32 reads as ASCII.
    text = b" ".join(parts).replace(b"\0", b"").lower()
    return {secret for secret in SECRETS if secret.lower().encode() in text}


@pytest.mark.parametrize("write", [dicom_input, nifti_input])
def test_no_output_holds_an_identifier(tmp_path, write):
    scan, out = tmp_path / "Quillfeather_MRN90817263", tmp_path / "out"
    write(scan)
    assert secrets_in(scan) == set(SECRETS)
    assert main(["recon", str(scan), "--out", str(out), "--method", "blip"]) == 0
    maps = load_maps(out)
    save_bids(maps, out / "bids", "01")
    assert (out / "report.html").exists()
    assert secrets_in(out) == set()
    assert np.median(maps.t1_ms[maps.mask]) == pytest.approx(900, rel=0.05)
    np.testing.assert_allclose(nibabel.load(out / "T1map.nii.gz").affine, AFFINE, atol=1e-4)


def test_bipolar_siemens_echoes_give_their_decay_and_no_identifier(tmp_path, capsys):
    (y, x), te_ms = np.mgrid[-8:8, -8:8], np.arange(1, 7)[:, None, None] * 5
    odd = np.arange(6)[:, None, None] % 2
    phase = 2e-3 * np.pi * (10 + y) * te_ms + odd * (0.6 + 0.05 * x)
    kspace = fft((np.hypot(y, x) < 6) * np.exp(-te_ms / 40 + 1j * phase), 1, 2)[:, None]
    rows = twix.lines(kspace, CenterLin=8)
    rows[1::2] = twix.lines(kspace[..., ::-1], flags=["REFLECT"], CenterLin=8)[1::2]
    matrix = {"sKSpace.lBaseResolution": 16, "sKSpace.lPhaseEncodingLines": 16}
    text = twix.protocol(matrix, identity=" ".join(SECRETS), alTE=1000 * te_ms.ravel())
    scan, out = twix.write(tmp_path / "meas.dat", (text, rows)), tmp_path / "out"
    assert secrets_in(tmp_path) == set(SECRETS)
    assert main(["recon", str(scan), "--out", str(out), "--method", "blip"]) == 0
    (out / "console.txt").write_text("".join(capsys.readouterr()), encoding="utf-8")
    assert secrets_in(out) == set()
    assert np.median(load_maps(out).t2_ms[np.hypot(y, x) < 5]) == pytest.approx(40, rel=0.05)
