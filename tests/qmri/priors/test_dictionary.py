"""The patch dictionary and its solver, against an explicit patch matrix."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import ndimage

import nestopt
from qmri._options import DEFAULTS
from qmri._priors.dictionary.prior import DictionaryPrior
from qmri._priors.dictionary.procrustes import by_pymanopt, by_svd
from tests.support import small_mri as mri


def explicit(prior, u, z):
    """h, R and dist(0, ∂g), from the matrices X, D and C."""
    coupling = penalty = squares = 0.0
    for image, d, coefficients in zip(u, z.dictionaries, z.coefficients, strict=True):
        x, c = (
            mri.patch_matrix(image, prior.patch_size),
            mri.as_matrix(coefficients, prior.patch_size),
        )
        coupling += np.sum((x - d @ c) ** 2) / 2
        penalty += prior.sparsity * np.abs(c).sum()
        turn = d.T @ (d @ c - x) @ c.T
        squares += np.sum(((turn - turn.T) / 2) ** 2)
        squares += np.sum(mri.coefficient_slope(d.T @ x - c, c, prior.sparsity) ** 2)
    return prior.weight * np.array([coupling, penalty, np.sqrt(squares)])


def distance(z, other):
    parts = z.dictionaries - other.dictionaries, z.coefficients - other.coefficients
    return np.hypot(*map(np.linalg.norm, parts))


class Denoising(nestopt.Problem):
    """½‖u − noisy‖² plus a prior."""

    def __init__(self, noisy, prior):
        self.noisy, self.prior = noisy, prior

    def prior_images(self, u):
        return u

    def misfit(self, u):
        residual = u - self.noisy
        return nestopt.LocalModel(np.sum(residual**2, dtype=float) / 2, residual, np.copy)

    def coupling(self, u, z):
        return self.prior.coupling(u, z)

    def regularizer(self, z):
        return self.prior.regularizer(z)

    def subgradient_distance(self, u, z):
        return self.prior.subgradient_distance(u, z)

    def distance(self, z, other):
        return self.prior.distance(z, other)


def checked_run(u, z, prior, solver):
    schedule = nestopt.InnerSchedule(scale=1e-9, max_steps=4)
    options = {"schedule": schedule, "max_iterations": 2, "tolerance": 0.0, "checks": "raise"}
    return nestopt.solve(Denoising(u, prior), u, z, solver, **options)


@pytest.mark.parametrize(
    ("shape", "size"), [((8, 8), 8), ((7, 10), 3), ((5, 4), 2), ((3, 3), 1), ((35, 5), 4)]
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-11), (np.float32, 1e-5)])
def test_prior_matches_the_patch_matrix(shape, size, dtype, tolerance, monkeypatch):
    monkeypatch.setenv("QMRI_THREADS", "2")
    prior = mri.dictionary_prior(patch_size=size)
    first, second = (mri.random_u(shape, seed).astype(dtype) for seed in (0, 1))
    z = mri.random_code(first, size)
    assert prior.regularizer(z) == pytest.approx(explicit(prior, first, z)[1], tolerance)
    # At the second point, the value and the gradient come from what was measured at the first.
    for u in (first, second):
        local = prior.coupling(u, z)
        gradient = np.zeros(u.shape)
        for m, d in enumerate(z.dictionaries):
            residual = mri.patch_matrix(u[m], size) - d @ mri.as_matrix(z.coefficients[m], size)
            for row, shift in zip(residual, np.ndindex(size, size), strict=True):
                gradient[m] += prior.weight * np.roll(row.reshape(shape), shift, (1, 0))
        assert mri.relative_error(local.gradient, gradient) < tolerance
        actual = local.value, prior.regularizer(z), prior.subgradient_distance(u, z)
        assert_allclose(actual, explicit(prior, u, z), rtol=tolerance)


def test_the_local_model_is_exact():
    prior, u, step = mri.dictionary_prior(), mri.random_u((5, 6)), mri.random_u((5, 6), 1)
    z = prior.best_code(u)
    local = prior.coupling(u, z)
    modelled = local.value + np.vdot(step, local.gradient + local.curvature(step) / 2)
    assert modelled == pytest.approx(explicit(prior, u + step, z)[0], rel=1e-12)


def test_a_dictionary_that_is_not_orthogonal_is_not_allowed():
    z = mri.random_code(mri.random_u((4, 4)), 3)
    stretched = replace(z, dictionaries=1.001 * z.dictionaries)
    assert mri.dictionary_prior().regularizer(stretched) == np.inf


@st.composite
def cases(draw, dtype=np.float64):
    """Any data, start, weights and step parameters."""
    positive = st.floats(-3, 3).map(lambda exponent: 10.0**exponent)
    shape = st.tuples(st.integers(1, 3), st.integers(3, 6), st.integers(3, 6))
    values = draw(arrays(float, shape, elements=st.integers(-999, 999).map(lambda n: n / 999)))
    u, size = (values * draw(positive)).astype(dtype), draw(st.integers(1, 3))
    prior = mri.dictionary_prior(draw(positive), draw(st.just(0.0) | positive), size)
    z = (
        prior.best_code(u)
        if draw(st.booleans())
        else mri.random_code(u, size, draw(st.integers(0, 99)))
    )
    return u, z, prior, mri.dictionary_learning(prior, draw(positive), draw(positive))


@given(cases())
def test_the_iteration_is_a_descent_sequence(case):
    u, z, prior, solver = case
    scale = prior.weight * (1 + prior.patch_size**2 * np.sum(u**2) + np.sum(z.coefficients**2))
    for _ in range(4):
        step = solver.step(mri.PLAIN, u, z, None)
        before, length = explicit(prior, u, z)[:2].sum(), distance(z, step.z)
        coupling, penalty, slope = explicit(prior, u, step.z)
        assert coupling + penalty <= before - step.sigma1 / 2 * length**2 + 1e-12 * (before + scale)
        assert slope <= step.sigma2 * length + 1e-11 * scale
        assert prior.distance(z, step.z) == pytest.approx(length, rel=1e-9)
        z = step.z


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@given(data=st.data())
def test_the_run_time_checks_pass(dtype, data):
    result = checked_run(*data.draw(cases(dtype)))
    assert result.stop_reason is not nestopt.StopReason.NOT_FINITE
    assert result.history[0].inner


@pytest.mark.parametrize(
    ("update", "inequality"),
    [
        (lambda target, start: -by_svd(target, start), "sufficient decrease"),
        (lambda target, start: 1.01 * by_svd(target, start), "sufficient decrease"),
        (lambda target, start: start, "gradient inequality"),
    ],
    ids=["farthest", "not orthogonal", "never moves"],
)
def test_a_broken_dictionary_update_is_caught(update, inequality):
    prior, u = mri.dictionary_prior(), mri.random_u((6, 7))
    solver = mri.dictionary_learning(prior, nearest_orthogonal=update)
    with pytest.raises(nestopt.ContractViolation, match=inequality):
        checked_run(u, prior.best_code(u), prior, solver)


def test_a_wrong_threshold_is_caught():
    prior, u = mri.dictionary_prior(), mri.random_u((6, 7))
    solver = mri.dictionary_learning(mri.dictionary_prior(sparsity=2 * prior.sparsity))
    with pytest.raises(nestopt.ContractViolation):
        checked_run(u, prior.best_code(u), prior, solver)


@pytest.mark.parametrize("size", [1, 2, 9, 16])
@pytest.mark.parametrize("target_sign", [1, -1])
@pytest.mark.parametrize("start_sign", [1, -1])
def test_pymanopt_finds_the_closed_form(size, target_sign, start_sign):
    target, start = np.random.default_rng(size).normal(size=(2, size, size))
    start = np.linalg.qr(start).Q
    target[0] *= target_sign * np.sign(np.linalg.det(target))
    start[0] *= start_sign * np.sign(np.linalg.det(start))
    found = by_pymanopt(target, start)
    assert np.linalg.det(found) == pytest.approx(target_sign)
    assert_allclose(found, by_svd(target, start), atol=1e-9)


@pytest.mark.parametrize("diagonal", [(-1, -2), (3, -1, -2), (-3, 2, 1), (-1, -2, -3)])
def test_pymanopt_leaves_a_stationary_start_that_is_not_the_best(diagonal):
    target = np.diag(diagonal).astype(float)
    assert_allclose(by_pymanopt(target, np.eye(len(target))), np.sign(target), atol=1e-9)


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_pymanopt_reaches_the_maximum_for_a_singular_target(rank):
    left, right = np.random.default_rng(rank).normal(size=(2, 4, rank))
    target = left @ right.T
    found = by_pymanopt(target, np.eye(4))
    assert_allclose(found.T @ found, np.eye(4), atol=1e-12)
    assert np.vdot(found, target) == pytest.approx(np.linalg.norm(target, "nuc"), rel=1e-10)


@pytest.mark.parametrize(("size", "inertia"), [(4, 1e-3), (8, 1.0)])
def test_both_updates_agree_on_the_ill_conditioned_targets_of_an_image(size, inertia):
    y, x = np.ogrid[-1:1:64j, -1:1:64j]
    head = 0.6 * (x**2 + 0.8 * y**2 < 0.7) + 0.3 * (np.hypot(x - 0.2, y) < 0.3)
    u = ndimage.gaussian_filter(head, 1.0)[None]
    prior = mri.dictionary_prior(45.0, 0.0045, size)
    conditions = []

    def both(target, start):
        conditions.append(np.linalg.cond(target))
        found = by_pymanopt(target, start)
        assert_allclose(found, by_svd(target, start), atol=1e-7)
        return found

    checked_run(
        u,
        prior.best_code(u),
        prior,
        mri.dictionary_learning(prior, inertia, nearest_orthogonal=both),
    )
    assert min(conditions) > 1e4


@pytest.mark.parametrize(("shape", "carries_on"), [((7, 6), True), ((5, 7, 6), False)])
def test_a_slice_starts_from_the_last_runs_atoms_and_a_volume_from_cosines(shape, carries_on):
    prior = DictionaryPrior.for_level(0.1, len(shape), DEFAULTS.as_dict())
    u = np.random.default_rng(0).normal(size=(3, *shape))
    first = prior.start(u)
    last = prior.solver().step(SimpleNamespace(prior_images=lambda u: u), u, first, None).z
    assert not np.allclose(last.dictionaries, first.dictionaries)
    expected = last if carries_on else first
    assert_allclose(prior.start(u, prior.learned(last)).dictionaries, expected.dictionaries)
