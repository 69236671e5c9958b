"""A scan of several slices, and a stack that is fully sampled along z."""

import numpy as np
import pytest

import qmri
from qmri import InputError, Scan
from qmri._slices import Slices

RNG = np.random.default_rng(0)
SEQUENCE = {"model": "multi-echo", "te_ms": [10, 20, 40, 80]}
POINTS = RNG.uniform(-1, 1, (4, 9, 2)) * (8, 10)


def noise(*shape):
    return RNG.normal(size=shape) + 1j * RNG.normal(size=shape)


def along_z(slices):
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(slices, 0), axis=0, norm="ortho"), 0)


def test_a_slice_has_its_own_data_and_shares_the_rest(tmp_path):
    kspace, coil_maps = noise(3, 4, 2, 6, 7), noise(3, 2, 6, 7)
    kspace[1], kspace[2, :, :, ::2] = 0, 0
    Scan(kspace=kspace, coil_maps=coil_maps, **SEQUENCE).save(tmp_path / "scan.npz")
    scan = qmri.load_scan(tmp_path / "scan.npz")
    assert (scan.slices, scan.frames, scan.coils, scan.shape) == (3, 4, 2, (6, 7))
    assert scan.slice(1) is None
    assert scan.slice(0).mask.all() and scan.slice(2).mask.mean() == 0.5
    assert np.array_equal(scan.slice(-1).kspace, kspace[2])
    assert np.array_equal(scan.slice(-1).coil_maps, coil_maps[2])


def test_slices_are_read_when_asked_for_and_a_bad_one_is_named():
    images, asked = noise(5, 4, 6, 7), []
    images[4, 0, 0, 0] = np.nan
    lazy = Slices(images.shape, images.dtype, lambda index: asked.append(index) or images[index])
    scan = Scan(images=lazy, **SEQUENCE)
    assert asked == [2]
    with pytest.raises(InputError, match="slice 4: images holds NaN"):
        scan.slice(4)


@pytest.mark.parametrize("count", [3, 4])
@pytest.mark.parametrize("layout", ["cartesian", "stack", "three columns"])
def test_a_stack_is_split_into_its_slices(count, layout):
    slices = noise(count, 4, 2, 6, 7) if layout == "cartesian" else noise(count, 4, 2, 9)
    keys = {"kspace": along_z(slices), "kz_encoded": True}
    if layout != "cartesian":
        keys |= {"trajectory": POINTS, "image_shape": (16, 20)}
    if layout == "three columns":
        kz = np.broadcast_to(np.tile(np.arange(count) - count // 2, 9)[:, None], (4, 9 * count, 1))
        keys["trajectory"] = np.concatenate([kz, np.repeat(POINTS, count, axis=1)], axis=2)
        keys["kspace"] = np.moveaxis(keys["kspace"], 0, -1).reshape(4, 2, -1)
        del keys["kz_encoded"]
    scan = Scan(**keys, **SEQUENCE)
    assert scan.slices == count
    for index in range(count):
        np.testing.assert_allclose(scan.slice(index).kspace, slices[index], atol=1e-12)
    assert layout == "cartesian" or np.array_equal(scan.slice(0).trajectory, POINTS)
