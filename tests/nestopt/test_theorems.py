"""Each theorem of the method, with its constants, on a problem that meets its assumptions."""

import math

import numpy as np
import pytest

import nestopt
from nestopt import InnerSchedule, LevenbergMarquardt
from nestopt.diagnostics import diagnose
from tests.support.problems import ProximalGradient, SparseFit, run, trajectory

PAPER_STEP = nestopt.LevenbergMarquardt()
ONE_STEP = InnerSchedule(max_steps=1)
seeds = pytest.mark.parametrize("seed", range(3))


def minimum(problem):
    step = LevenbergMarquardt(damping=1e-3)
    result = run(problem, ProximalGradient(0.99), model_step=step, tolerance=1e-9)
    assert result.converged
    return result


@seeds
def test_j_never_rises(seed):
    problem = SparseFit(seed, bend=4.0)
    states = trajectory(problem, max_iterations=30, checks="off")
    values = np.array([problem.objective(state.u, state.z) for state in states])
    assert np.diff(values).max() <= 1e-14 * values[0]
    assert values[-1] < values[0]


@seeds
def test_the_squared_steps_sum_to_no_more_than_the_fall_in_j(seed):
    problem = SparseFit(seed, bend=4.0)
    history = run(problem, max_iterations=60, checks="off").history
    outer = sum(0.5 * record.damping / 2 * record.u_step**2 for record in history)
    inner = sum(step.sigma1 / 2 * step.length**2 for record in history for step in record.inner)
    assert 0 < outer + inner <= problem.objective(problem.u0, problem.z0) - history[-1].objective


@seeds
def test_the_inner_loop_ends_within_its_bound(seed):
    schedule = InnerSchedule(scale=0.02)
    result = run(SparseFit(seed), ProximalGradient(0.1), schedule=schedule, max_iterations=40)
    diagnosis = diagnose(result)
    assert diagnosis.inner_steps.max() > 10
    assert np.all(diagnosis.inner_steps <= diagnosis.inner_bound)


def test_backtracking_ends_after_finitely_many_trials():
    problem = SparseFit(1, bend=4.0, noise=3.0, box=3.0)
    step = LevenbergMarquardt(damping=1e-3, growth=2.0)
    history = run(problem, model_step=step, max_iterations=15).history
    # ‖∇²f‖ ≤ ‖A‖²·max φ′² + ‖A‖·‖r‖·max|φ″|, and |φ| ≤ 4.5 + 4 in the box.
    size = np.linalg.norm(problem.a, 2)
    residual = size * 8.5 * math.sqrt(6) + np.linalg.norm(problem.y)
    enough = ((5 * size) ** 2 + 4 * size * residual) / (1 - step.sufficient_decrease)
    assert 1 < max(record.trials for record in history) <= math.log2(enough / 1e-3) + 2
    assert all(record.u_step > 0 for record in history[1:])


@seeds
def test_the_best_stationarity_of_n_iterations_is_of_order_one_over_root_n(seed):
    problem = SparseFit(seed, bend=0.0)
    history = run(problem, schedule=ONE_STEP, model_step=PAPER_STEP, max_iterations=60).history
    assert {record.damping for record in history[1:]} == {1.0}
    # s² ≤ 2λ²‖Δu‖² + (2w²‖B‖² + σ₂²)‖Δz‖², and J falls by (λ/4)‖Δu‖² + (σ₁/2)‖Δz‖².
    step = history[0].inner[0]
    cross = problem.weight * np.linalg.norm(problem.b, 2)
    constant = max(8, (2 * cross**2 + step.sigma2**2) / (step.sigma1 / 2))
    best = np.minimum.accumulate([record.stationarity for record in history[1:]])
    fall = history[0].objective - history[-1].objective
    assert np.all(best <= np.sqrt(constant * fall / np.arange(1, len(best) + 1)))


@seeds
def test_convergence_is_linear_at_the_spectral_radius_near_a_well_conditioned_minimum(seed):
    problem = SparseFit(seed, bend=0.0, beta=0.0, box=np.inf)
    a, b, w = problem.a, problem.b, problem.weight
    # The errors obey u⁺ = H⁻¹(u + wBᵀz) and z⁺ = (z + Bu⁺)/2.
    u_rows = np.linalg.solve(a.T @ a + w * b.T @ b + np.eye(6), np.hstack([np.eye(6), w * b.T]))
    z_rows = (np.eye(14)[6:] + b @ u_rows) / 2
    radius = np.abs(np.linalg.eigvals(np.vstack([u_rows, z_rows]))).max()
    rate = diagnose(run(problem, schedule=ONE_STEP, model_step=PAPER_STEP, tolerance=1e-10)).rate
    assert rate.kind == "linear"
    assert 1 - rate.value == pytest.approx(1 - radius, rel=0.03)


def test_convergence_is_only_sublinear_at_a_degenerate_minimum():
    class Quartic(SparseFit):
        def misfit(self, u):
            return nestopt.LocalModel(np.sum(u**4) / 2, 2 * u**3, lambda d: 4 * u**2 * d)

    problem = Quartic(weight=0.0, beta=0.0)
    rate = diagnose(
        nestopt.solve(
            problem, np.ones(6), problem.z0, None, model_step=PAPER_STEP, max_iterations=400
        )
    ).rate
    # u′ = −2u³ gives u ~ k^(−1/2), so the gradient falls as k^(−3/2).
    assert (rate.kind, rate.value) == ("sublinear", pytest.approx(1.5, abs=0.05))


@pytest.mark.parametrize("bend", [0.0, 0.3])
def test_solutions_are_stable_in_the_data(bend):
    problem = SparseFit(bend=bend)
    solution, data = minimum(problem).u, problem.y
    direction = np.random.default_rng(1).normal(size=len(data))
    # The modulus of the strongly convex case, with the least slope of φ.
    modulus = 1 / (np.linalg.svd(problem.a, compute_uv=False)[-1] * (1 - bend))
    for size in (1e-1, 1e-3, 1e-5):
        problem.y = data + size * direction / np.linalg.norm(direction)
        assert 0 < np.linalg.norm(minimum(problem).u - solution) <= modulus * size


def test_the_residual_vanishes_with_the_noise_and_the_weights():
    rng = np.random.default_rng(2)
    truth, noise = rng.uniform(-1, 1, 6), rng.normal(size=15)
    errors = []
    for level in (1e-1, 1e-2, 1e-4, 1e-6):
        problem = SparseFit(weight=level, beta=level / 5)
        problem.y = problem.a @ problem.phi(truth) + level * noise / np.linalg.norm(noise)
        u = minimum(problem).u
        # A minimiser does no worse than the truth, whose J tends to 0.
        at_truth = level**2 / 2 + problem.regularizer(problem.b @ truth)
        assert problem.misfit(u).value <= at_truth
        errors.append(np.linalg.norm(u - truth))
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 1e-5
