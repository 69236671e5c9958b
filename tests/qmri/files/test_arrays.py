import tracemalloc
from contextlib import suppress
from pathlib import Path

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qmri
from qmri._files._io import streams, unpacked
from qmri._files.arrays.companions import read_companion
from qmri._files.formats import read_content
from qmri._files.reader import Hints
from tests.support.array_files import (
    FORMATS,
    MAT_FORMATS,
    damaged,
    noise,
    read_mask,
    write_cfl,
    write_variables,
)
from tests.support.scans import scan_keys

SEQUENCE = {"model": "bssfp", "flip_angle_deg": 30.0, "tr_ms": 12.0}
VOLUME = noise(3, 5, 2, 6, 7)


def read(path, **hints):
    return read_content(path, Hints(**hints))


@pytest.mark.parametrize("name", FORMATS)
def test_our_names_are_read_in_any_letter_case(tmp_path, name):
    keys = scan_keys() | {"t1_range_ms": [100.0, 3000.0]}
    scan = qmri.load_scan(write_variables(tmp_path / name, **{k.upper(): keys[k] for k in keys}))
    for key in keys:
        np.testing.assert_array_equal(getattr(scan, key), getattr(qmri.Scan(**keys), key))


@pytest.mark.parametrize("name", FORMATS)
def test_what_lies_beside_the_data_follows_their_axes(tmp_path, name):
    mask, maps, b1 = noise(3, 5, 6, 7).real > 0, noise(3, 2, 6, 7), np.abs(noise(6, 7))
    path = write_variables(
        tmp_path / name,
        raw=VOLUME.transpose(4, 3, 0, 2, 1),
        mask=mask.transpose(3, 2, 0, 1),
        coil_maps=maps.transpose(3, 2, 0, 1),
        noise_samples=noise(2, 40).T,
        b1=b1.T,
        **SEQUENCE,
    )
    scan = qmri.load_scan(path, variable="RAW", axes="kx, ky, slices, coils, frames")
    for index in range(3):
        part = scan.slice(index)
        np.testing.assert_array_equal(part.kspace, VOLUME[index])
        np.testing.assert_array_equal(part.mask, mask[index])
        np.testing.assert_array_equal(part.coil_maps, maps[index])
        np.testing.assert_array_equal(part.noise_samples, noise(2, 40))
        np.testing.assert_array_equal(part.b1, b1)


@pytest.mark.parametrize("name", MAT_FORMATS)
def test_dropped_trailing_axes_and_a_mask_of_lines(tmp_path, name):
    lines = noise(5, 6).real > 0
    path = write_variables(tmp_path / name, kspace=VOLUME[0, :, 0].T, mask=lines.T)
    keys = read(path, axes="kx,ky,frames,coils,slices").keys
    np.testing.assert_array_equal(keys["kspace"], VOLUME[0, :, :1])
    np.testing.assert_array_equal(keys["mask"], np.repeat(lines[..., None], 7, axis=2))


@pytest.mark.parametrize("columns_first", [False, True])
def test_readouts_are_merged_alike_in_data_and_trajectory(tmp_path, columns_first):
    kspace, points = noise(5, 3, 4, 9), noise(5, 4, 9, 2).real
    path = write_variables(
        tmp_path / "v7.mat",
        kspace=kspace.T,
        trajectory=points.T if columns_first else points.transpose(2, 1, 0, 3),
        coil_maps=np.moveaxis(noise(3, 6, 7), 0, -1),
        mask=np.arange(4) > 0,
    )
    keys = read(path, axes="samples,spokes,coils,frames").keys
    np.testing.assert_array_equal(keys["kspace"], kspace.reshape(5, 3, 36))
    np.testing.assert_array_equal(keys["trajectory"], points.reshape(5, 36, 2))
    np.testing.assert_array_equal(keys["coil_maps"], noise(3, 6, 7))
    np.testing.assert_array_equal(keys["mask"], [np.arange(36) >= 9])


@pytest.mark.parametrize(
    ("real", "axes", "kind"),
    [
        (False, None, "kspace"),
        (True, None, "images"),
        (False, "frames,y,x", "images"),
        (True, "frames,ky,kx", "kspace"),
    ],
)
def test_a_lone_array_is_kspace_or_images(tmp_path, real, axes, kind):
    values = noise(5, 6, 7).real if real else noise(5, 6, 7)
    np.save(tmp_path / "a.npy", values)
    content = read(tmp_path / "a.npy", axes=axes)
    np.testing.assert_array_equal(content.keys[kind].squeeze(), values)
    assert bool(content.warnings) == (axes is None)


def test_coil_images_and_partitions_become_kspace_by_slice(tmp_path):
    def transform(values, axes):
        return np.fft.fftshift(
            np.fft.fftn(np.fft.ifftshift(values, axes), None, axes, "ortho"), axes
        )

    np.save(tmp_path / "images.npy", VOLUME)
    np.save(tmp_path / "kz.npy", transform(VOLUME, (0, 3, 4)))
    for name, axes in {"images": "z,t,coils,y,x", "kz": "kz,frames,coils,ky,kx"}.items():
        scan = qmri.load_scan(tmp_path / f"{name}.npy", axes=axes, **SEQUENCE)
        np.testing.assert_allclose(scan.slice(2).kspace, transform(VOLUME[2], (2, 3)), atol=1e-5)


@pytest.mark.parametrize("name", MAT_FORMATS)
def test_a_workspace_may_hold_anything_else(tmp_path, name):
    path = write_variables(
        tmp_path / name,
        series=np.abs(noise(5, 6, 7)),
        Mask=np.eye(6, 7),
        seq=SEQUENCE,
        TE=3.0,
        b1=np.zeros((0, 0)),
        notes="Jane Doe",
    )
    scan = qmri.load_scan(path)
    said = " ".join(scan.notes + scan.warnings)
    assert (scan.images.shape, scan.tr_ms, scan.b1) == ((5, 6, 7), 12, None)
    for words in ("data are series", "seq.tr_ms", f"--mask {name}:Mask", "te_ms is missing"):
        assert words in said
    assert "Jane" not in said


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({}, "first, second: name the data with --variable"),
        ({"variable": "frist"}, "is first meant"),
        ({"variable": "first", "axes": "frmes,ky,kx"}, "is frames meant"),
        ({"variable": "first", "axes": "ky,kx"}, "one name for each axis"),
        ({"variable": "first", "axes": "frames,ky,y"}, "each axis once"),
        ({"variable": "first", "axes": "frames,ky,x"}, "or of images"),
        ({"variable": "first", "axes": "frames,coils,samples"}, "--trajectory"),
        (
            {"variable": "first", "axes": "t,ky,kx", "overrides": {"trajectory": 0}},
            "must be samples",
        ),
    ],
)
def test_unclear_hints_are_refused(tmp_path, hints, cause):
    path = write_variables(tmp_path / "v7.mat", first=noise(5, 6, 7), second=noise(5, 6, 7))
    with pytest.raises(qmri.InputError, match=f"v7.mat.*{cause}"):
        read(path, **hints)


@pytest.mark.parametrize("name", ["stored.npz", "packed.npz", "v73.mat"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_volume_takes_the_memory_of_a_few_slices(tmp_path, monkeypatch, name, order):
    monkeypatch.setattr(unpacked, "_BLOCK_BYTES", 2**16)
    monkeypatch.setattr(streams, "_OUTPUT_BYTES", 2**16)
    volume = np.asarray(np.arange(40 * 2**13, dtype=float).reshape(40, 8, 32, 32), order=order)
    path = write_variables(tmp_path / name, images=volume, unused=volume)
    read(path)
    tracemalloc.start()
    try:
        slices = read(path).keys["images"]
        assert all(np.array_equal(slices[z], volume[z]) for z in (20, *range(40), 3))
        assert tracemalloc.get_traced_memory()[1] < volume.nbytes / 3
    finally:
        tracemalloc.stop()


def test_a_companion_is_the_same_in_every_format(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    maps = noise(3, 2, 6, 7)
    np.save("a.npy", maps)
    write_variables(Path("stored.npz"), Coil_Maps=maps, other=VOLUME)
    write_variables(Path("v73.mat"), s={"csm": maps.T}, other=VOLUME)
    write_cfl(Path("b"), maps.transpose(3, 2, 0, 1))
    nibabel.save(nibabel.Nifti1Image(maps.transpose(3, 2, 0, 1), np.eye(4)), "c.nii")
    for address in ("a.npy", "stored.npz", "v73.mat:csm:x,y,coils,slices", "b", "b.hdr", "c.nii"):
        np.testing.assert_array_equal(read_companion("coil_maps", Path(address)), maps)
    with pytest.raises(qmri.InputError, match=r"v73\.mat:VARIABLE"):
        read_companion("coil_maps", Path("v73.mat"))


def test_a_body_mask_holds_for_one_slice_or_for_all(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    body = noise(3, 6, 7).real > 0
    write_variables(Path("v7.mat"), roi=body.T, mask=body[0])
    write_variables(Path("stored.npz"), body=body)
    write_cfl(Path("b"), body.T)
    for address in ("v7.mat:roi:x,y,slices", "stored.npz", "b.cfl"):
        np.testing.assert_array_equal(read_mask(Path(address), (3, 6, 7)), body, strict=True)
    np.testing.assert_array_equal(read_mask(Path("v7.mat"), (3, 6, 7)), [body[0]] * 3)
    with pytest.raises(qmri.InputError, match="name its axes"):
        read_mask(Path("v7.mat:roi"), (3, 6, 7))


@pytest.mark.parametrize("name", ["a.npy", "stored.npz", "packed.npz", "v6.mat", "v7.mat"])
def test_any_bytes_give_content_or_our_error(tmp_path, name):
    path, kspace = tmp_path / name, noise(2, 1, 1, 2, 2)
    if name == "a.npy":
        np.save(path, kspace)
    else:
        write_variables(path, kspace=kspace, model="fisp", mask=[True], seq={"tr_ms": 1.0})

    @given(damaged(path.read_bytes()), st.sampled_from([None, "kx,ky,slices"]))
    def check(content, axes):
        path.write_bytes(content)
        with suppress(qmri.InputError):
            keys = read(path, axes=axes).keys
            assert np.asarray(keys.get("kspace", 0)).nbytes <= kspace.nbytes

    check()
