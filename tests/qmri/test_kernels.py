"""Each compiled kernel against NumPy or SciPy, in both precisions, and on one or two threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.interpolate import CubicSpline

from qmri._encodings.convolution import Convolution
from qmri._priors import patch_kernels
from qmri._problem import spline, voxel_kernels
from qmri._threads import over_rows, thread_count
from tests.support import small_mri as mri

# Enough rows for two threads, in unequal shares.
NY, NX, RANK, SIZE = 35, 11, 4, 3


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("QMRI_THREADS", "2")


@pytest.fixture(params=[np.float64, np.float32])
def draw(request):
    rng = np.random.default_rng(0)
    return lambda *shape: rng.normal(size=shape).astype(request.param)


def assert_close(actual, expected, dtype=None):
    assert actual.shape == expected.shape
    assert mri.relative_error(actual, expected) < 200 * np.finfo(dtype or actual.dtype).eps


def filled(out, kernel, *arguments):
    out = np.full_like(out, np.nan, order="C")
    over_rows(NY, kernel, *arguments, out)
    return out


def test_push_and_pull(draw):
    jacobian, step, phase = draw(NY, 3, RANK, NX), draw(3, NY, NX), np.exp(1j * draw(NY, NX))
    images = draw(RANK, NY, NX) + 1j * draw(RANK, NY, NX)
    for maps in (1, 3):
        pushed = filled(images, voxel_kernels.push, jacobian, phase, step[:maps])
        assert_close(pushed, phase * np.einsum("ymkx,myx->kyx", jacobian[:, :maps], step[:maps]))
    pulled = filled(step, voxel_kernels.pull, jacobian, phase, images)
    assert_close(pulled, np.einsum("ymkx,kyx->myx", jacobian, (images * phase.conj()).real))


def test_gram_and_multiply(draw):
    jacobian, step = draw(NY, 3, RANK, NX), draw(3, NY, NX)
    blocks = filled(draw(NY, 3, 3, NX), voxel_kernels.gram, jacobian, 0.25)
    assert_close(blocks, np.einsum("ymkx,ynkx->ymnx", jacobian, jacobian) / 4)
    product = filled(step, voxel_kernels.multiply, blocks, step)
    assert_close(product, np.einsum("ymnx,nyx->myx", blocks, step))


def test_invert_works_on_the_free_maps_alone(draw):
    jacobian, free = draw(NY, 3, RANK, NX), draw(3, NY, NX) > -0.5
    blocks = np.ascontiguousarray(np.einsum("ymkx,ynkx->ymnx", jacobian, jacobian))
    expected = np.zeros(blocks.shape)
    for y, x in np.ndindex(NY, NX):
        face = np.ix_(free[:, y, x], free[:, y, x])
        expected[y, :, :, x][face] = np.linalg.inv((blocks[y, :, :, x] + 0.5 * np.eye(3))[face])
    assert_close(filled(blocks, voxel_kernels.invert, blocks, 0.5, free), expected)


@pytest.mark.parametrize("shape", [(NY, NX), (1, 5), (5, 1)])
def test_laplacian(draw, shape):
    maps = draw(3, *shape)
    expected = -np.array([ndimage.laplace(image, mode="constant") for image in maps])
    assert_close(voxel_kernels.laplacian(maps), expected)


def test_spline_is_scipys_not_a_knot_spline(draw):
    nodes, chain = draw(7, 9, RANK), draw(2, NY, NX)
    positions = (np.abs(draw(2, NY, NX)) % 1 * [[[6]], [[8]]]).astype(nodes.dtype)
    positions[:, 0, :2] = [[0, 6], [0, 8]]
    fitted = spline.fit(nodes).astype(nodes.dtype)
    arguments = fitted.ravel(), fitted.shape[:-1], positions, chain
    actual = filled(draw(NY, 3, RANK, NX), spline.evaluate, *arguments)
    first, second = (CubicSpline(np.arange(n), np.eye(n)) for n in nodes.shape[:2])
    for row, (i, j, factor) in enumerate([(0, 0, 1), (1, 0, chain[0]), (0, 1, chain[1])]):
        weights = first(positions[0], i), second(positions[1], j)
        expected = factor * np.einsum("yxa,yxb,abk->kyx", *weights, nodes)
        assert_close(actual[:, row], expected.transpose(1, 0, 2))


@pytest.mark.parametrize("extent", [(NY, NX), (NY, 1), (1, NX), (1, 1)], ids=str)
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_convolution(draw, extent, imaginary):
    shape = extent[0], RANK, RANK, extent[1]
    matrices = draw(*shape) + imaginary * draw(*shape)
    images = draw(RANK, NY, NX) + 1j * draw(RANK, NY, NX)
    everywhere = np.broadcast_to(matrices, (NY, RANK, RANK, NX))
    expected = np.fft.ifft2(np.einsum("ykjx,jyx->kyx", everywhere, np.fft.fft2(images)))
    assert_close(Convolution(matrices)(images), expected)


def wrapped(image):
    return np.pad(image, (0, SIZE - 1), mode="wrap")[None]


def test_correlate(draw):
    image, coefficients = draw(NY, NX), draw(NY, NX, SIZE**2)
    actual = sum(over_rows(NY, patch_kernels.correlate, wrapped(image), coefficients))
    assert_close(
        actual, mri.patch_matrix(image, SIZE) @ mri.as_matrix(coefficients, SIZE).T, image.dtype
    )


@pytest.mark.parametrize("update", [True, False])
def test_sweep(draw, update):
    image, dictionary = draw(NY, NX), draw(SIZE**2, SIZE**2)
    previous, stored = draw(NY, NX, SIZE**2), np.maximum(draw(NY, NX, SIZE**2), 0)
    patches, old = mri.patch_matrix(image, SIZE), mri.as_matrix(previous, SIZE)
    analysis = dictionary.T @ patches
    new = mri.soft((analysis + 2 * old) / 3, 0.75 / 3) if update else mri.as_matrix(stored, SIZE)
    weights, sums = np.array([0.75, 2], image.dtype), np.full((NY, 4), np.nan)
    arguments = wrapped(image), dictionary, previous, stored, weights, update, sums
    correlation = sum(over_rows(NY, patch_kernels.sweep, *arguments))
    assert_close(mri.as_matrix(stored, SIZE), new, image.dtype)
    assert_close(correlation, patches @ new.T, image.dtype)
    expected = {
        patch_kernels.RESIDUAL: np.sum((analysis - new) ** 2),
        patch_kernels.PENALTY: 0.75 * np.abs(new).sum(),
        patch_kernels.SLOPE: np.sum(mri.coefficient_slope(analysis - new, new, 0.75) ** 2),
        patch_kernels.STEP: np.sum((new - old) ** 2),
    }
    for column, total in expected.items():
        assert_close(sums[:, column].sum(), total, image.dtype)


def test_synthesize(draw):
    dictionary, coefficients = draw(SIZE**2, SIZE**2), draw(NY, NX, SIZE**2)
    patches = (dictionary.T @ mri.as_matrix(coefficients[2:7], SIZE)).reshape(SIZE, SIZE, 5, NX)
    expected = np.zeros((1, 5 + SIZE - 1, NX + SIZE - 1))
    for y, x in np.ndindex(SIZE, SIZE):
        expected[0, y : y + 5, x : x + NX] += patches[x, y]
    assert_close(patch_kernels.synthesize(2, 7, dictionary, coefficients, SIZE), expected)


def test_threads_share_the_rows_in_order():
    assert thread_count() == 2
    assert over_rows(NY, lambda first, last: (first, last)) == [(0, 32), (32, NY)]
    assert over_rows(3, lambda first, last: (first, last)) == [(0, 3)]


def test_one_thread_and_two_give_the_same_result(draw, monkeypatch):
    dtype, mask = draw(1).dtype.type, mri.sampling_mask("random", (NY, NX))
    u, step = mri.random_u((NY, NX)).astype(dtype), draw(3, NY, NX)
    samples = mri.exact_samples(mri.random_u((NY, NX), 1), mask)

    def run(threads):
        monkeypatch.setenv("QMRI_THREADS", threads)
        prior = mri.dictionary_prior()
        problem = mri.qmri_problem(mask, samples, prior=prior, dtype=dtype)
        z = mri.dictionary_learning(prior).step(problem, u, mri.random_code(u, SIZE), None).z
        misfit, coupling = problem.misfit(u), problem.coupling(u, z)
        data = misfit.value, misfit.gradient, misfit.curvature(step)
        return data, (coupling.value, coupling.gradient, z.dictionaries, z.coefficients)

    (data, prior), (shared_data, shared_prior) = run("1"), run("2")
    for alone, shared in zip(data, shared_data, strict=True):
        assert_allclose(shared, alone, rtol=0, atol=50 * np.finfo(dtype).eps * np.abs(alone).max())
    for alone, shared in zip(prior, shared_prior, strict=True):
        assert_close(np.asarray(shared), np.asarray(alone), dtype)
