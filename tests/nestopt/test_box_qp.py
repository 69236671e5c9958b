from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nestopt import BoxQP, CvxpyReference, LevenbergMarquardt, ProjectedCG
from tests.support.problems import SparseFit, trajectory

SIZE = 30


def random_qp(seed, condition=100.0, *, pinned=False, blocks=False, dtype=float):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    matrix = ((basis * np.geomspace(1, 1 / condition, SIZE)) @ basis.T).astype(dtype)
    lower, upper = -rng.uniform(0, 1, SIZE), rng.uniform(0, 1, SIZE)
    lower[:3], upper[3:6], lower[6:9], upper[8:11] = 0, 0, -np.inf, np.inf
    if pinned:
        lower[-5:] = upper[-5:] = 0
    in_block = np.kron(np.eye(SIZE // 3), np.ones((3, 3)))

    def preconditioner(free):
        kept = matrix * in_block * np.outer(free, free) + np.diag(~free.ravel())
        inverse = np.linalg.inv(kept)
        return lambda residual: (inverse @ residual.ravel()).reshape(residual.shape)

    return BoxQP(
        gradient=(matrix @ rng.normal(size=SIZE)).reshape(-1, 3).astype(dtype),
        product=lambda d: (matrix @ d.ravel()).reshape(d.shape),
        lower=lower.reshape(-1, 3).astype(dtype),
        upper=upper.reshape(-1, 3).astype(dtype),
        preconditioner=preconditioner if blocks else None,
    )


def value(qp, d):
    return np.vdot(d, qp.gradient + qp.product(d) / 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("variant", [{}, {"pinned": True}, {"blocks": True, "pinned": True}])
@pytest.mark.parametrize(
    ("condition", "solver"),
    [(10, ProjectedCG()), (1e3, ProjectedCG(tolerance=1e-10)), (1e6, ProjectedCG(tolerance=1e-13))],
)
def test_agrees_with_the_reference_on_active_bounds(seed, variant, condition, solver):
    qp = random_qp(seed, condition, **variant)
    step = solver(qp)
    assert_allclose(step, CvxpyReference()(qp), rtol=0, atol=1e-6)
    assert np.all((qp.lower <= step) & (step <= qp.upper))
    active = ((step == qp.lower) | (step == qp.upper)) & (step != 0)
    assert 0 < active.sum() < SIZE


@pytest.mark.parametrize("blocks", [False, True])
def test_single_precision_stays_single_and_close(blocks):
    step = ProjectedCG()(random_qp(0, blocks=blocks, dtype=np.float32))
    assert step.dtype == np.float32
    assert_allclose(step, ProjectedCG()(random_qp(0)), atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("budget", [1, 2, 5])
def test_a_solve_cut_short_is_a_feasible_descent_step(seed, budget):
    qp = random_qp(seed, 1e4, blocks=True)
    step = ProjectedCG(max_products=budget)(qp)
    assert value(qp, step) < 0
    assert np.all((qp.lower <= step) & (step <= qp.upper))


def test_a_large_single_precision_problem_matches_its_closed_form():
    rng = np.random.default_rng(0)
    diagonal, gradient = rng.uniform([[1], [-9]], 9, (2, 200_001)).astype(np.float32)
    bound = np.ones_like(gradient)
    qp = BoxQP(gradient=gradient, product=lambda d: diagonal * d, lower=-bound, upper=bound)
    assert_allclose(ProjectedCG()(qp), np.clip(-gradient / diagonal, -1, 1), atol=1e-4)


@pytest.mark.parametrize("solver", [ProjectedCG(), CvxpyReference()])
def test_no_step_from_a_solution(solver):
    assert not solver(replace(random_qp(0), gradient=np.zeros((10, 3)))).any()


def test_the_reference_refuses_what_it_cannot_hold():
    with pytest.raises(ValueError, match="max_size"):
        CvxpyReference(max_size=SIZE - 1)(random_qp(0))


@pytest.mark.parametrize("shape", [(), (2, 4)])
def test_the_reference_stands_in_for_the_fast_solver_in_a_whole_solve(shape):
    problem = SparseFit(3, shape, weight=0.5, box=0.5)
    fast = trajectory(problem, tolerance=1e-5, model_step=LevenbergMarquardt())
    step = LevenbergMarquardt(qp_solver=CvxpyReference())
    slow = trajectory(problem, tolerance=1e-5, model_step=step)
    assert slow[-1].converged and np.isin(slow[-1].u, problem.bounds()).any()
    for mine, theirs in zip(fast, slow, strict=True):
        assert_allclose(mine.u, theirs.u, rtol=0, atol=1e-6)
