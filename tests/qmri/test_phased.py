"""The problem with an unknown phase, against the exact frame-by-frame operator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestopt import Subproblem, testing
from qmri._problem.coordinates import from_maps, to_maps
from tests.support import small_mri as mri

SHAPE, NOISE = (8, 9), 0.5
MAPS, TRUTH = mri.random_u(SHAPE), mri.random_u(SHAPE, 1)
PHASE = np.exp(1j * np.random.default_rng(5).normal(size=SHAPE))


def scan(kind="random"):
    mask = mri.sampling_mask(kind, SHAPE)
    return mask, mri.exact_samples(TRUTH, mask, PHASE)


def case(kind="random", **options):
    problem = mri.phased_problem(*scan(kind), phase=PHASE, **{"noise": NOISE} | options)
    return problem, mri.phased_point(problem, MAPS)


def directions(u):
    return np.random.default_rng(7).normal(size=(2, u.size)).astype(u.dtype)


def exact_samples(problem, u):
    linear = from_maps(mri.COORDINATES, to_maps(problem.coordinates, problem.maps(u)))
    return mri.exact_samples(linear, scan()[0], problem.phase(u))


def test_a_start_has_the_given_maps_and_phase():
    problem, u = case()
    maps = to_maps(mri.COORDINATES, MAPS)
    assert_allclose(to_maps(problem.coordinates, problem.maps(problem.start(maps))), maps)
    assert_allclose(problem.phase(problem.start(maps)), PHASE)
    assert_allclose(np.abs(problem.phase(u)), 1)
    assert mri.relative_error(problem.phase(u), PHASE) > 0.1


@pytest.mark.parametrize("smoothness", [0.0, 0.3])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_misfit_is_that_of_the_exact_operator(dtype, smoothness):
    problem, u = case(dtype=dtype, smoothness=smoothness)
    residual = (exact_samples(problem, u) - scan()[1]) / NOISE
    steps = (np.diff(problem.maps(u), axis=axis, prepend=0, append=0) for axis in (1, 2))
    expected = np.sum(np.abs(residual) ** 2) + smoothness * sum(np.sum(s**2) for s in steps)
    misfit = problem.misfit(u)
    assert misfit.value == pytest.approx(expected / 2, rel=2e-5)
    assert misfit.gradient.dtype == misfit.curvature(directions(u)[0]).dtype == dtype


@pytest.mark.parametrize("moved", range(4), ids=["rho", "t1", "t2", "phase"])
@pytest.mark.parametrize("smoothness", [0.0, 0.3])
def test_gradient_passes_the_taylor_test(moved, smoothness):
    problem, u = case(smoothness=smoothness)
    f, step = problem.misfit, directions(u)[0] * (np.arange(u.size) // PHASE.size == moved)
    value, slope = f(u).value, np.vdot(f(u).gradient, step)
    assert mri.taylor_order(lambda h: f(u + h * step).value - value - h * slope, 1e-4) > 1.95


def test_curvature_is_the_gauss_newton_product_of_the_exact_operator():
    problem, u = case()
    step, other = directions(u)

    def slope(d):
        above, below = (exact_samples(problem, u + h * d) for h in (1e-6, -1e-6))
        return (above - below) / 2e-6 / NOISE

    expected = np.vdot(slope(other), slope(step + other)).real
    actual = np.vdot(other, problem.misfit(u).curvature(step + other))
    assert actual == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("exact", [True, False])
def test_smoothness_adds_its_own_curvature(exact):
    (smooth, u), (plain, _) = (case(smoothness=s, exact_curvature=exact) for s in (0.3, 0.0))
    added = smooth.misfit(u).curvature(u) - plain.misfit(u).curvature(u)
    assert np.vdot(u, added) / 2 == pytest.approx(smooth.misfit(u).value - plain.misfit(u).value)


@pytest.mark.parametrize("smoothness", [0.0, 0.3])
@pytest.mark.parametrize("exact", [True, False])
def test_operators_are_symmetric_and_positive(exact, smoothness):
    problem, u = case(smoothness=smoothness, exact_curvature=exact)
    (step, other), misfit = directions(u), problem.misfit(u)
    free = (u > 0.4) | (np.arange(u.size) >= MAPS.size)
    inverse = problem.preconditioner(misfit, problem.coupling(u, None), 0.5, free)
    for operator in (misfit.curvature, inverse):
        assert np.vdot(other, operator(step)) == pytest.approx(
            np.vdot(operator(other), step), 1e-10
        )
        assert np.vdot(step, operator(step)) > 0


def test_paper_curvature_is_exact_only_when_fully_sampled():
    def error(kind):
        (paper, u), (exact, _) = (case(kind, exact_curvature=flag) for flag in (False, True))
        step = directions(u)[0]
        return mri.relative_error(paper.misfit(u).curvature(step), exact.misfit(u).curvature(step))

    assert error("full") < 1e-10
    assert 0.01 < error("random") < 1


def test_the_preconditioner_inverts_the_damped_paper_curvature():
    problem, u = case(exact_curvature=False, prior=mri.dictionary_prior())
    misfit, coupling = problem.misfit(u), problem.coupling(u, problem.prior.start(problem.maps(u)))
    inverse = problem.preconditioner(misfit, coupling, 0.5, np.ones(u.size, bool))
    step = directions(u)[0]
    product = misfit.curvature(step) + coupling.curvature(step) + 0.5 * step
    assert mri.relative_error(inverse(product), step) < 1e-10


def test_stationarity_counts_standard_deviations_from_the_solution():
    def stationarity(noise, brightness):
        problem, _ = case("full", noise=noise)
        u = problem.start(to_maps(mri.COORDINATES, TRUTH))
        problem.maps(u)[0] *= brightness
        return problem.stationarity(Subproblem(problem, u, None), 0.0)

    distance = 0.01 * np.linalg.norm(scan("full")[1]) / np.sqrt(PHASE.size)
    for noise in (1e-2, 1e-3):
        assert stationarity(noise, 1.01) == pytest.approx(distance / noise, rel=0.01)
        assert stationarity(noise, 1.0) < 0.01 * distance / noise


@pytest.mark.parametrize("smoothness", [0.0, 0.3])
@pytest.mark.parametrize("exact", [True, False])
def test_the_problem_keeps_its_contract(exact, smoothness):
    testing.assert_problem(*case("rows", smoothness=smoothness, exact_curvature=exact), examples=4)
