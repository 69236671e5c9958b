import weakref
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import qmri
from qmri._slices import Slices
from tests.support.volumes import QUICK, assert_same_maps, head_volume


def test_slices_share_one_scale_and_their_weights(volume, unbroken):
    assert unbroken.rho.shape == unbroken.mask.shape == unbroken.std["t1_ms"].shape == (5, 32, 32)
    runs = unbroken.settings["slices"][2:]
    for weight in ("prior_weight", "sparsity_weight"):
        assert [run[weight] for run in runs] == pytest.approx([runs[0][weight]] * 3, rel=1e-4)
    for index in (2, 3, 4):
        body = volume.truth["rho"][index] > 0
        ratio = np.median(unbroken.rho[index][body] / volume.truth["rho"][index][body])
        assert ratio == pytest.approx(1, abs=0.03)
        assert np.mean(unbroken.mask[index] != body) < 0.03
    assert unbroken.errors(volume.truth)["t2_ms"] < 0.2


def test_a_slice_of_zeros_or_of_noise_is_empty(unbroken):
    assert [run["stop_reason"] for run in unbroken.settings["slices"][:2]] == ["empty"] * 2
    assert not unbroken.mask[:2].any() and not unbroken.t1_ms[:2].any()


def test_the_record_of_a_volume_is_that_of_its_slices(unbroken):
    assert not unbroken.converged and np.all(np.diff(unbroken.objective) <= 0)
    (warning,) = (text for text in unbroken.warnings if "did not converge" in text)
    assert warning.startswith("Slices 2 to 4")


def test_a_volume_is_saved_in_three_dimensions(unbroken, tmp_path):
    unbroken.save(tmp_path, report=False)
    assert_same_maps(qmri.load_maps(tmp_path), unbroken)
    stored = nibabel.load(tmp_path / "T1map.nii.gz").get_fdata().T
    np.testing.assert_allclose(stored, unbroken.t1_ms * unbroken.mask / 1e3, rtol=1e-6)


@pytest.mark.parametrize("options", [{"preset": "paper16"}, {"method": "lm"}, {"method": "blip"}])
def test_every_method_takes_a_volume(options):
    scan = head_volume([0, 1], frames=30, rate=4, scaled_times=True)
    maps = qmri.reconstruct(scan, **QUICK, **options)
    assert maps.errors(scan.truth)["rho"] < 0.25 and maps.mask[0].mean() < 0.05


def test_a_stack_of_stars_gives_its_slices_and_takes_a_mask_for_all():
    scan = head_volume([1, 0.6], size=16, model="multi-echo", sampling="radial", readouts=24)
    along_z = np.fft.fft(np.fft.ifftshift(scan.kspace, 0), axis=0, norm="ortho")
    stack = replace(scan, kspace=np.fft.fftshift(along_z, 0), kz_encoded=True)
    maps = qmri.reconstruct(stack, mask=scan.truth["rho"][0] > 0, **QUICK)
    assert maps.errors(scan.truth)["rho"] < 0.15
    assert np.array_equal(maps.mask[1], scan.truth["rho"][0] > 0)


def test_only_a_few_slices_are_held_at_a_time():
    one, alive, most = head_volume([1], size=16, model="multi-echo", sampling="images"), [], []

    def read(_):
        alive.append(weakref.ref(images := one.images.copy()))
        most.append(sum(each() is not None for each in alive))
        return images

    lazy = Slices((10, *one.images.shape), one.images.dtype, read)
    maps = qmri.reconstruct(replace(one, images=lazy, truth=None), method="blip", iterations=1)
    assert maps.mask.any(axis=(1, 2)).all() and max(most) <= 4
