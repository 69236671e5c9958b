"""Every encoding against its definition, and virtual coils."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qmri import _encodings
from qmri._calibration import virtual_coils
from qmri._encodings.cartesian import Cartesian
from qmri._encodings.coils import Coils
from qmri._encodings.images import Images
from qmri._encodings.modulated import Modulated
from qmri._encodings.non_cartesian import NonCartesian
from tests.support.small_mri import random_complex, relative_error

FRAMES, SHAPES = 7, [(9, 14), (40, 11), (12, 5, 6)]


def scattered(shape, rng, crowding=1):
    trajectory = rng.uniform(-1, 1, (FRAMES, 60, len(shape))) ** crowding * np.array(shape) / 2
    # Points closer than this would count as one.
    return trajectory.round(5), rng.random((FRAMES, 60)) < 0.9


def dense_centre(shape, rng):
    mask = np.zeros((FRAMES, *shape), bool)
    mask[:, shape[0] // 2] = True
    mask[[0, 1], rng.integers(shape[0], size=FRAMES)[:2]] = True
    return Cartesian(mask).density_compensated()


def repeated(shape, rng):
    trajectory, mask = scattered(shape, rng)
    return NonCartesian(trajectory[np.arange(FRAMES) % 3], mask, shape)


ENCODINGS = {
    "points": lambda shape, rng: Cartesian(rng.random((FRAMES, *shape)) < 0.3),
    "dense centre": dense_centre,
    "images": lambda shape, rng: Images(FRAMES, shape),
    "scattered": lambda shape, rng: NonCartesian(*scattered(shape, rng), shape),
    "repeated": repeated,
    "crowded": lambda shape, rng: NonCartesian(
        *scattered(shape, rng, 5), shape
    ).density_compensated(),
}


def test_every_registered_encoding_has_a_case():
    made = (make(SHAPES[0], np.random.default_rng(0)) for make in ENCODINGS.values())
    assert set(map(type, made)) == set(_encodings.ENCODINGS)


@pytest.fixture(params=[(name, coils) for name in ENCODINGS for coils in (0, 3)], ids=str)
def encoding(request, shape):
    (name, coils), rng = request.param, np.random.default_rng(0)
    single = ENCODINGS[name](shape, rng)
    assert (np.min(single.weights) < 1) == (name in ("dense centre", "crowded"))
    return Coils(single, random_complex(rng, (coils, *shape))) if coils else single


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("real_basis", [True, False])
def test_forward_adjoint_and_normal_agree_with_the_definition(encoding, shape, real_basis):
    rng = np.random.default_rng(1)
    images, basis = random_complex(rng, (3, *shape)), random_complex(rng, (FRAMES, 3))
    basis = basis.real + 0j if real_basis else basis
    samples = encoding.forward(images, basis)
    series = np.tensordot(basis, images, 1).reshape(FRAMES, -1)
    picks = np.flatnonzero(rng.random(samples.shape[-1]) < 0.2)
    assert_allclose(encoding.forward(images, basis, picks), samples[..., picks], atol=1e-9)
    entries = encoding.entries(np.arange(samples.shape[-1]), np.nonzero(np.ones(shape)))
    direct = np.sum(entries * np.repeat(series, encoding.counts, axis=0), axis=-1)
    assert relative_error(samples, direct) < 1e-9
    other = random_complex(rng, samples.shape)
    assert_allclose(np.vdot(other, samples), np.vdot(encoding.adjoint(other, basis), images))
    expected = encoding.adjoint(encoding.weights * samples, basis)
    assert relative_error(encoding.normal(basis)(images.copy()), expected) < 1e-9
    single = encoding.normal(basis.astype(np.complex64))(images.astype(np.complex64))
    assert single.dtype == np.complex64
    assert relative_error(single, expected) < 3e-5


@pytest.mark.parametrize("name", ["dense centre", "images", "crowded"])
@pytest.mark.parametrize(("terms", "frames"), [(1, FRAMES), (1, 1), (3, 1), (2, FRAMES)])
def test_a_modulated_encoding_is_the_direct_sum_of_its_terms(name, terms, frames):
    rng, shape = np.random.default_rng(2), (9, 14)
    inner = ENCODINGS[name](shape, rng)
    picks, voxels = np.arange(inner.counts.sum()), np.nonzero(np.ones(shape))
    voxel_factors = random_complex(rng, (terms, frames, *shape))
    time_factors = random_complex(rng, (terms, len(picks))) if terms > 1 else None
    modulated = Modulated(inner, voxel_factors, time_factors)
    each_frame = np.broadcast_to(voxel_factors.reshape(terms, frames, -1), (terms, FRAMES, 9 * 14))
    factors = np.repeat(each_frame, inner.counts, axis=1)
    factors = factors if time_factors is None else factors * time_factors[:, :, None]
    expected = inner.entries(picks, voxels) * factors.sum(axis=0)
    assert_allclose(modulated.entries(picks, voxels), expected)
    for encoding in (modulated, Coils(modulated, random_complex(rng, (2, *shape)))):
        test_forward_adjoint_and_normal_agree_with_the_definition(encoding, shape, False)


@pytest.mark.parametrize("shape", [(24, 31)], ids=str)
def test_a_cropped_encoding_keeps_the_middle_of_k_space(encoding, shape):
    if not encoding.is_kspace:
        with pytest.raises(NotImplementedError):
            encoding.cropped((11, 12))
        return
    coarse, kept = encoding.cropped((11, 12))
    frames = [np.repeat(np.arange(FRAMES), each.counts) for each in (encoding, coarse)]
    assert coarse.shape == (11, 12) and np.array_equal(frames[0][kept], frames[1])
    assert_allclose(coarse.frequencies(), encoding.frequencies()[kept])
    assert kept[np.all(np.abs(encoding.frequencies()) <= 5, axis=1)].all()
    assert np.abs(coarse.frequencies()).max() <= 6


def test_a_crowded_middle_is_thinned_and_keeps_its_velocities_and_repeats(monkeypatch):
    monkeypatch.setattr("qmri._encodings.non_cartesian._MOST_COARSE_POINTS", 7)
    spoke = np.outer(np.arange(-20, 20) / 2, [0.6, 0.8])
    encoding = NonCartesian(np.stack([spoke] * 3), np.ones((3, 40), bool), (20, 20))
    coarse, kept = encoding.cropped((10, 10))
    assert coarse.counts.tolist() == [7, 7, 7]
    assert_allclose(coarse.frequencies(), encoding.frequencies()[kept])
    assert_allclose(coarse.velocities, np.tile([0.3, 0.4], (21, 1)), rtol=1e-5)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_the_non_cartesian_transform_is_the_fft_at_whole_frequencies(shape):
    image = random_complex(np.random.default_rng(0), shape)
    points = (np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2)[None].astype(
        float
    )
    encoding = NonCartesian(points, np.ones(points.shape[:2], bool), shape)
    expected = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image), norm="ortho"))
    assert relative_error(encoding.forward(image[None], np.ones((1, 1))), expected.ravel()) < 1e-9


def test_whitening_leaves_white_noise_and_drops_a_copied_channel():
    rng = np.random.default_rng(0)
    noise = random_complex(rng, (4, 4)) @ random_complex(rng, (4, 5000))
    noise = np.vstack([noise, noise[:1]])
    matrix, level = virtual_coils.whitener(noise)
    white = matrix @ noise
    assert_allclose(white @ white.conj().T / 5000, 2 * level**2 * np.eye(4), atol=1e-9)


def test_compression_finds_how_many_coils_hold_the_signal():
    rng = np.random.default_rng(0)
    signal = random_complex(rng, (10, 3)) @ random_complex(rng, (3, 4000))
    samples = signal + 0.05 * random_complex(rng, signal.shape)
    virtual = virtual_coils.compressor(samples, np.eye(10), None) @ samples
    assert len(virtual) == 3
    assert relative_error(virtual_coils.unmixer(samples, virtual) @ virtual, signal) < 0.03
    assert len(virtual_coils.compressor(samples, np.eye(10), 5)) == 5
