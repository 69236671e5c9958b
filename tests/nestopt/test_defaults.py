"""`solve` with no settings, in any units and on problems of every shape."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nestopt
from nestopt import parts, testing
from tests.support import user_problems

Y = np.array([1.0, -2.0, 0.0])
POWERS = st.floats(-9, 9)


def shrinkage(u_unit=1.0, z_unit=1.0, j_unit=1.0, *, start=0.0, offset=0.0, penalty=parts.L1):
    root = j_unit**0.5
    problem = parts.FunctionProblem(
        f=parts.Residual(lambda u: root * (u / u_unit - offset - Y)),
        h=parts.Residual(lambda u, z: root * (u / u_unit - offset - z / z_unit)),
        regularizer=penalty(0.05 * j_unit / z_unit),
    )
    u0, z0 = np.full(3, (start + offset) * u_unit), np.full(3, start * z_unit)
    return nestopt.solve(problem, u0, z0, parts.ProximalGradient())


@cache
def usual_iterations(start):
    return shrinkage(start=start).iterations


@settings(max_examples=20)
@given(POWERS, POWERS, POWERS, st.sampled_from([0.0, 1.0]))
@example(-6, -6, -12, 0.0)
@example(-9, -9, -18, 0.0)
@example(9, 9, 18, 0.0)
@example(0, 0, -2, 0.0)
def test_units_change_neither_the_answer_nor_much_of_the_work(u_power, z_power, j_power, start):
    result = shrinkage(10.0**u_power, 10.0**z_power, 10.0**j_power, start=start)
    assert result.converged, result.message
    assert_allclose(result.z / 10.0**z_power, [0.9, -1.9, 0], atol=1e-5)
    assert result.iterations <= 2 * usual_iterations(start)


@pytest.mark.parametrize("change", [{"start": 1e8}, {"offset": 1e4}], ids=str)
def test_a_far_start_or_an_offset_does_not_end_the_run_early(change):
    result = shrinkage(**change)
    assert result.converged, result.message
    assert_allclose(result.z, [0.9, -1.9, 0], atol=1e-4)


def test_a_solution_at_the_origin_and_a_start_at_the_solution_converge():
    h = parts.Residual(lambda u, z: u - z)
    problem = parts.FunctionProblem(f=parts.Residual(lambda u: u), h=h)
    for start in (Y, 0 * Y):
        result = nestopt.solve(problem, start, start, parts.ProximalGradient())
        assert result.converged and np.abs(result.u).max() < 1e-9


def test_timid_steps_are_no_convergence():
    class Timid(nestopt.DescentInnerSolver):
        def step(self, problem, u, z, memory):
            return nestopt.InnerStep(z - 1e-9 * problem.z_gradient(u, z), 1e9, 1e9)

    problem = parts.FunctionProblem(h=parts.Residual(lambda u, z: z - Y))
    assert not nestopt.solve(problem, None, np.ones(3), Timid(), max_iterations=20).converged


def test_a_given_tolerance_is_absolute():
    problem = parts.FunctionProblem(h=parts.Residual(lambda u, z: 1e-4 * (u - z)))
    result = nestopt.solve(problem, Y, 0 * Y, None, tolerance=1e-6)
    assert result.converged and result.iterations == 0


@pytest.mark.parametrize("make", user_problems.TASKS)
def test_a_new_users_problem_reaches_its_peers_objective(make):
    task, values = make(size=100 if make is user_problems.phase_retrieval else 20), []
    result = nestopt.solve(*task.arguments)
    task.peer(values.append)
    assert result.converged, result.message
    assert result.objective == pytest.approx(min(values), rel=1e-7)


def test_a_smooth_f_may_be_concave_at_the_start():
    f = parts.Smooth(lambda u: np.sum((u**2 - 1) ** 2), u_gradient=lambda u: 4 * u * (u**2 - 1))
    problem = parts.FunctionProblem(f=f, h=parts.Residual(lambda u, z: 0.1 * (u - z)))
    result = nestopt.solve(problem, [0.1, -0.2], np.zeros(2), parts.ProximalGradient())
    assert result.converged
    assert_allclose(result.u, [1, -1], atol=1e-5)


def test_a_problem_with_no_u_is_verified_saved_and_resumed(tmp_path):
    table = np.outer([3.0, 1, 2], Y) + np.eye(3)
    h = parts.Smooth(lambda u, z: np.sum((z - table) ** 2) / 2, z_gradient=lambda u, z: z - table)
    problem = parts.FunctionProblem(h=h, regularizer=parts.NuclearNorm(1.5))
    arguments = problem, None, np.zeros((3, 3)), parts.ProximalGradient()
    testing.assert_problem(*arguments[:3], examples=5)
    nestopt.save_result(nestopt.solve(*arguments, max_iterations=2), tmp_path / "run")
    result = nestopt.solve(*arguments, resume=nestopt.load_result(tmp_path / "run"))
    left, sizes, right = np.linalg.svd(table)
    assert result.converged and result.u.size == 0
    assert_allclose(result.z, (left * np.maximum(sizes - 1.5, 0)) @ right, atol=1e-5)
    with pytest.raises(ValueError, match="u_gradient"):
        nestopt.solve(problem, Y, *arguments[2:])


def without_its_formula(kind):
    return type("Bare", (kind,), {"subgradient_distance": parts.Regularizer.subgradient_distance})


@pytest.mark.parametrize("kind", [parts.L1, parts.L0, parts.GroupL2, parts.Box, parts.NuclearNorm])
def test_a_value_and_a_prox_are_enough(kind):
    rng, exact, bare = np.random.default_rng(0), kind(0.5), without_its_formula(kind)(0.5)
    gradient = rng.normal(size=(4, 3))
    for x in (exact.prox(rng.normal(size=(4, 3)), step) for step in (0.01, 2.0, 100.0)):
        expected = exact.subgradient_distance(x, gradient)
        assert bare.subgradient_distance(x, gradient) == pytest.approx(expected, rel=1e-4)
    testing.assert_regularizer(bare, gradient, examples=5)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_regulariser_with_no_formula_converges(unit):
    result = shrinkage(unit, unit, unit**2, penalty=without_its_formula(parts.L1))
    assert result.converged
    assert_allclose(result.z / unit, [0.9, -1.9, 0], atol=1e-5)


def test_masked_entries_are_refused():
    masked, solver = np.ma.array(Y, mask=[0, 1, 0]), parts.ProximalGradient()
    plain = parts.FunctionProblem(h=parts.Residual(lambda u, z: u - z))
    hiding = parts.FunctionProblem(h=parts.Residual(lambda u, z: masked - z))
    for arguments in (plain, masked, Y), (plain, Y, masked), (hiding, Y, Y):
        with pytest.raises(ValueError, match="masked"):
            nestopt.solve(*arguments, solver)


class BlindToR(nestopt.DescentInnerSolver):
    """Proximal gradient steps whose line search asks only that h falls."""

    def __init__(self, first, remembers):
        self.first, self.remembers = first, remembers

    def step(self, problem, u, z, memory):
        length, gradient = memory or self.first, problem.z_gradient(u, z)
        for _ in range(60):
            moved = problem.prox(z - length * gradient, length)
            fall = problem.coupling(u, z).value - problem.coupling(u, moved).value
            if fall >= 1e-4 / (2 * length) * np.sum((moved - z) ** 2):
                break
            length /= 2
        else:
            moved, length = (
                problem.prox(z - gradient / problem.lipschitz / 2, 0.5 / problem.lipschitz),
                0.5 / problem.lipschitz,
            )
        sigmas = 1e-4 / length, 1 / length + problem.lipschitz
        return nestopt.InnerStep(moved, *sigmas, memory=length if self.remembers else None)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("remembers", [True, False])
def test_a_line_search_that_ignores_r_is_caught(seed, remembers):
    with pytest.raises(testing.PropertyViolation, match="sufficient decrease"):
        testing.assert_inner_solver(
            BlindToR(1.0, remembers), testing.problems(convex=True), seed=seed
        )
