"""Each compiled kernel against NumPy or SciPy, in both precisions, and on one or two threads."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.interpolate import CubicSpline

from qmri._encodings.convolution import Convolution
from qmri._priors.dictionary import patch_kernels, penalty
from qmri._priors.dictionary.learning import DictionaryLearning
from qmri._priors.dictionary.terms import PatchDictionary
from qmri._problem import spline, voxel_kernels
from qmri._problem.blocks import multiply
from qmri._problem.polynomials import Polynomials, phasor
from qmri._threads import over_rows, thread_count
from tests.support import small_mri as mri

# Enough rows for two threads, in unequal shares.
NY, NX, RANK, SIZE = 35, 11, 4, 3


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setenv("QMRI_THREADS", "2")
    monkeypatch.setattr("qmri._threads._WORTH_SHARING", 0)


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


def test_turn_and_its_adjoint(draw):
    about, step, angle = draw(3, NY, NX), draw(3, NY, NX), draw(NY, NX)
    phase, images = draw(NY, NX) + 1j * draw(NY, NX), draw(3, NY, NX) + 1j * draw(3, NY, NX)
    turned = filled(images, voxel_kernels.turn, about, phase, step, angle)
    assert_close(turned, phase * (step + 1j * angle * about))
    total = step.copy()
    torque = filled(angle, voxel_kernels.turn_back, about, phase, images, total)
    assert_close(total, step + (images * phase.conj()).real)
    assert_close(torque, np.sum(about * (images * phase.conj()).imag, axis=0))


def test_phasor(draw):
    angle = 10 * draw(NY, NX)
    assert phasor(angle).dtype == (1j * angle).dtype
    assert_close(phasor(angle), np.exp(1j * angle))


@pytest.mark.parametrize("shape", [(NY, NX), (3, 9), (1, 4), (4, 9, 5)], ids=str)
def test_polynomials(draw, shape):
    image, weights = draw(*shape), draw(*shape) ** 2
    fields = Polynomials(shape, image.dtype)
    basis = np.array([fields.field(c).ravel() for c in np.eye(fields.size, dtype=image.dtype)])
    assert_close(basis @ basis.T, np.eye(fields.size))
    assert_close(fields.project(image), basis @ image.ravel())
    assert_close(fields.gram(weights), basis * weights.ravel() @ basis.T, image.dtype)
    covariance = draw(fields.size, fields.size)
    variance = np.sum(basis * (covariance @ basis), axis=0).reshape(shape)
    assert_close(fields.variance(covariance), variance, image.dtype)
    y, *_, x = np.indices(shape, image.dtype)
    cubic = 1 + y - 2 * x + x * y**2 - x**3
    assert_close(fields.field(fields.project(cubic)), cubic)


def test_gram_and_multiply(draw):
    jacobian, step = draw(NY, 3, RANK, NX), draw(3, NY, NX)
    blocks = filled(draw(NY, 3, 3, NX), voxel_kernels.gram, jacobian, 0.25)
    assert_close(blocks, np.einsum("ymkx,ynkx->ymnx", jacobian, jacobian) / 4)
    product = filled(step, voxel_kernels.multiply, blocks, step)
    assert_close(product, np.einsum("ymnx,nyx->myx", blocks, step))


@pytest.mark.parametrize("shape", [(NY, NX), (2, NY, NX)], ids=str)
def test_one_block_can_serve_all_voxels(draw, shape):
    matrix, images = draw(3, RANK), draw(RANK, *shape)
    assert_close(multiply(matrix[None, :, :, None], images), np.tensordot(matrix, images, 1))


def test_invert_works_on_the_free_maps_alone(draw):
    jacobian, free = draw(NY, 3, RANK, NX), draw(3, NY, NX) > -0.5
    blocks = np.ascontiguousarray(np.einsum("ymkx,ynkx->ymnx", jacobian, jacobian))
    expected = np.zeros(blocks.shape)
    for y, x in np.ndindex(NY, NX):
        face = np.ix_(free[:, y, x], free[:, y, x])
        expected[y, :, :, x][face] = np.linalg.inv((2 * blocks[y, :, :, x] + 0.5 * np.eye(3))[face])
    assert_close(filled(blocks, voxel_kernels.invert, 2 * blocks, 0.5, free), expected)


@pytest.mark.parametrize("shape", [(NY, NX), (1, 5), (5, 1), (3, 4, 5)])
def test_laplacian(draw, shape):
    maps = draw(3, *shape)
    expected = -np.array([ndimage.laplace(image, mode="constant") for image in maps])
    assert_close(voxel_kernels.laplacian(maps), expected)


@pytest.mark.parametrize("known", [0, 1])
def test_spline_is_scipys_not_a_knot_spline(draw, known):
    nodes, chain = draw(7, 9, RANK), draw(2, NY, NX)
    positions = (np.abs(draw(2, NY, NX)) % 1 * [[[6]], [[8]]]).astype(nodes.dtype)
    positions[:, 0, :2] = [[0, 6], [0, 8]]
    fitted = spline.fit(nodes).astype(nodes.dtype)
    arguments = fitted.ravel(), fitted.shape[:-1], fitted.shape[known:-1], positions, chain[known:]
    actual = filled(draw(NY, 3 - known, RANK, NX), spline.evaluate, *arguments)
    first, second = (CubicSpline(np.arange(n), np.eye(n)) for n in nodes.shape[:2])
    for row, (i, j, factor) in enumerate(
        [(0, 0, 1), *[(1, 0, chain[0]), (0, 1, chain[1])][known:]]
    ):
        weights = first(positions[0], i), second(positions[1], j)
        expected = factor * np.einsum("yxa,yxb,abk->kyx", *weights, nodes)
        assert_close(actual[:, row], expected.transpose(1, 0, 2))


@pytest.mark.parametrize(
    "extent", [(NY, NX), (NY, 1), (1, NX), (1, 1), (3, NY, 1), (3, 1, NX), (1, NY, NX)], ids=str
)
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_convolution(draw, extent, imaginary):
    shape, axes = (3, NY, NX)[-len(extent) :], range(1, len(extent) + 1)
    matrices = draw(*extent, RANK, RANK) + imaginary * draw(*extent, RANK, RANK)
    matrices += matrices.conj().mT
    images = draw(RANK, *shape) + 1j * draw(RANK, *shape)
    spectra = np.einsum("...kj,j...->k...", matrices, np.fft.fftn(images, axes=axes))
    triangles = matrices[..., *np.tril_indices(RANK)].mT
    assert_close(Convolution(triangles)(images), np.fft.ifftn(spectra, axes=axes))


def kernel_shape(rule, inertia, dtype):
    return np.array([rule.concavity, rule.tail, inertia], dtype)


def thresholded(analysis, previous, levels, shape):
    flat = [np.broadcast_to(a, analysis.shape) for a in (analysis, previous, levels)]
    out = np.full(analysis.size, np.nan, shape.dtype)
    penalty.threshold(*(a.astype(shape.dtype).ravel() for a in flat), shape, out)
    return out.reshape(analysis.shape)


def assert_sums(sums, analysis, old, new, levels, rule, dtype):
    expected = {
        penalty.RESIDUAL: np.sum((analysis - new) ** 2),
        penalty.PENALTY: mri.penalty_value(new, levels, rule).sum(),
        penalty.SLOPE: np.sum(mri.coefficient_slope(analysis - new, new, levels, rule) ** 2),
        penalty.STEP: np.sum((new - old) ** 2),
    }
    for column, total in expected.items():
        assert_close(sums[column], total, dtype)


@pytest.mark.parametrize("inertia", [0.0, 0.06, 2.0])
@pytest.mark.parametrize("name", penalty.THRESHOLDS)
def test_threshold_finds_the_least_cost_on_a_fine_grid(draw, name, inertia):
    rule, (analysis, previous), levels = penalty.THRESHOLDS[name], draw(2, 120), abs(draw(120))
    levels[:10], analysis[5:15] = 0, 0
    found = thresholded(analysis, previous, levels, kernel_shape(rule, inertia, levels.dtype))

    def cost(c):
        moves = (c - analysis) ** 2 + inertia * (c - previous) ** 2
        return moves / 2 + mri.penalty_value(c, levels.astype(float), rule)

    grid = np.arange(-2500, 2501)[:, None] / 500
    assert np.all(cost(found.astype(float)) <= cost(grid).min(axis=0) + 1e-9)
    assert_allclose(found, grid[cost(grid).argmin(axis=0), 0], atol=2e-3)


def test_the_thresholds_differ_in_the_bias_of_a_large_coefficient(draw):
    values = np.array([-9, -0.99, 0, 0.99, 9], draw(1).dtype)
    biases = {"soft": 1, "firm": penalty.THRESHOLDS["firm"].tail, "hard": 0}
    for name, bias in biases.items():
        shape = kernel_shape(penalty.THRESHOLDS[name], 0, values.dtype)
        assert_allclose(thresholded(values, 0, 1, shape), [bias - 9, 0, 0, 0, 9 - bias], rtol=1e-6)


@pytest.mark.parametrize("name", penalty.THRESHOLDS)
def test_measure_adds_to_its_sums(draw, name):
    rule, (analysis, old), levels = penalty.THRESHOLDS[name], draw(2, 200), abs(draw(200))
    new, sums = draw(200) * (draw(200) > 0), np.ones(4)
    levels[:20] = 0
    penalty.measure(analysis, old, new, levels, kernel_shape(rule, 0.5, new.dtype), sums)
    assert_sums(sums - 1, analysis, old, new, levels, rule, new.dtype)
    assert rule(new, levels) == pytest.approx(mri.penalty_value(new, levels, rule).sum(), 1e-6)


def wrapped(images, size=SIZE):
    padded = np.pad(images, ((0, 0), (0, 0), (0, size - 1)), mode="wrap")
    return patch_kernels.patch_rows(images.shape[1:], size), padded


@pytest.mark.parametrize("channels", [1, 3])
def test_correlate(draw, channels):
    images, coefficients = draw(channels, NY, NX), draw(NY, NX, channels * SIZE**2)
    actual = sum(over_rows(NY, patch_kernels.correlate, *wrapped(images), coefficients))
    expected = mri.stacked_patches(images, SIZE) @ mri.as_matrix(coefficients, SIZE).T
    assert_close(actual, expected, images.dtype)


@pytest.mark.parametrize("update", [True, False])
@pytest.mark.parametrize("name", penalty.THRESHOLDS)
# The last has so many atoms that a row is split into blocks.
@pytest.mark.parametrize(("channels", "size", "nx"), [(1, SIZE, NX), (3, SIZE, NX), (3, 8, 35)])
def test_sweep(draw, update, name, channels, size, nx):
    rule, atoms, images = penalty.THRESHOLDS[name], channels * size**2, draw(channels, NY, nx)
    dictionary, levels = draw(atoms, atoms), abs(draw(atoms))
    previous, stored = draw(NY, nx, atoms), np.maximum(draw(NY, nx, atoms), 0)
    patches, old = mri.stacked_patches(images, size), mri.as_matrix(previous, size)
    analysis, new = dictionary.T @ patches, mri.as_matrix(stored, size)
    if update:
        new = thresholded(analysis, old, levels[:, None], kernel_shape(rule, 2, float))
    shape, sums = kernel_shape(rule, 2, images.dtype), np.full((NY, 4), np.nan)
    arguments = *wrapped(images, size), dictionary, previous, stored, levels, shape, update, sums
    correlation = sum(over_rows(NY, patch_kernels.sweep, *arguments))
    assert_close(mri.as_matrix(stored, size), new, images.dtype)
    assert_close(correlation, patches @ new.T, images.dtype)
    assert_sums(sums.sum(axis=0), analysis, old, new, levels[:, None], rule, images.dtype)


@pytest.mark.parametrize("coupled", [True, False])
@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("shape", [(NY, NX), (5, 7, 4)], ids=str)
def test_the_patch_terms_are_those_of_explicit_patches_less_their_means(draw, shape, size, coupled):
    u, axes = draw(2, *shape), tuple(range(1, len(shape) + 1))
    prior = PatchDictionary(
        weight=3.0,
        sparsity=0.7,
        patch_size=size,
        dimensions=len(shape),
        coupled=coupled,
        free_means=True,
    )
    problem = SimpleNamespace(prior_images=np.asarray)
    z = DictionaryLearning(prior).step(problem, u, prior.best_code(u), None).z
    offsets = list(np.ndindex(*[size] * len(shape)))

    def centred_patches(images):
        patches = np.stack([np.roll(images, np.negative(at), axes) for at in offsets], axis=1)
        return patches - patches.mean(axis=1, keepdims=True)

    def adjoint(patches):
        return sum(np.roll(patches[:, i], at, axes) for i, at in enumerate(offsets))

    # A row's patches are stored in the order x = 0, p, 2p, …, 1, 1 + p, ….
    codes = z.coefficients[
        ..., np.argsort(np.argsort(np.arange(shape[-1]) % size, kind="stable")), :
    ]
    pairs = zip(prior.labelled_atoms(z, "ab").values(), codes, strict=True)
    coded = [np.tensordot(a.reshape(*a.shape[:2], -1), c, (0, -1)) for a, c in pairs]
    gap, local, step = (
        centred_patches(u) - np.concatenate(coded),
        prior.coupling(u, z),
        draw(*u.shape),
    )
    assert local.value == pytest.approx(3 * np.sum(gap**2) / 2, 1e-5)
    assert_close(local.gradient, 3 * adjoint(gap))
    assert_close(local.curvature(step), 3 * adjoint(centred_patches(step)))
    assert not local.curvature(np.full_like(u, 0.37)).any()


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
