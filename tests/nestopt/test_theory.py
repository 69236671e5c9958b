"""What the convergence theory promises, on random problems."""

import math
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nestopt import InnerSchedule, LevenbergMarquardt, LocalModel, Subproblem
from tests.support.problems import ProximalGradient, SparseFit, run, trajectory

problems = st.builds(
    SparseFit,
    st.integers(0, 10_000),
    st.sampled_from([(), (3,), (2, 4)]),
    st.sampled_from([np.float32, np.float64]),
    bend=st.floats(0, 5),
    noise=st.floats(0, 10),
    weight=st.floats(0.01, 100),
    beta=st.floats(0, 3),
    box=st.sampled_from([0.0, 0.25, 1.0, np.inf]),
)
solvers = st.builds(ProximalGradient, st.floats(0.1, 0.9))
schedules = st.builds(InnerSchedule, scale=st.floats(0.01, 10), decay=st.floats(0.51, 2))
steps = st.builds(
    LevenbergMarquardt,
    damping=st.floats(1e-3, 10),
    growth=st.floats(2, 10),
    sufficient_decrease=st.floats(0.05, 0.95),
    warm_start=st.booleans(),
)


@given(problems, solvers, schedules, steps)
def test_j_never_rises_and_iterates_stay_feasible(problem, solver, schedule, step):
    states = trajectory(
        problem, solver, schedule=schedule, model_step=step, max_iterations=10, checks="off"
    )
    lower, upper = problem.bounds()
    assert all(np.all((lower <= state.u) & (state.u <= upper)) for state in states)
    values = [problem.objective(state.u, state.z) for state in states]
    slack = 32 * np.finfo(problem.u0.dtype).eps * values[0]
    assert all(after <= before + slack for before, after in pairwise(values))


@given(problems, solvers, schedules)
def test_inner_steps_are_bounded_by_the_decrease(problem, solver, schedule):
    for record in run(problem, solver, schedule=schedule, max_iterations=5).history:
        first, last = record.inner[0], record.inner[-1]
        gain = first.before - last.after + 16 * np.finfo(problem.u0.dtype).eps * first.before
        assert len(record.inner) <= 2 * max(gain, 0) / (first.sigma1 * record.accuracy**2) + 1


@given(problems, steps)
def test_backtracking_ends_once_the_damping_covers_the_models_error(problem, step):
    start = Subproblem(problem, np.asarray(np.clip(problem.u0, *problem.bounds())), problem.z0)
    # f's Hessian is at most ‖A‖²·max φ′² + max|Aᵀr|·max|φ″|; r is bounded along any trial step.
    size = float(np.linalg.norm(problem.a, 2))
    stretch = size * (1 + problem.bend)
    residual = math.sqrt(2 * start.misfit.value) + 2 * size * problem.bend * start.u.size**0.5
    error = stretch**2 + size * residual * problem.bend
    enough = error / (1 - step.sufficient_decrease)
    taken = step.step(start, None)
    assert taken.trials <= max(math.ceil(math.log(enough / step.damping, step.growth)), 0) + 1
    assert math.isclose(taken.damping, step.damping * step.growth ** (taken.trials - 1))


class NoCurvature(SparseFit):
    """f = 50u², with a model that is off by exactly (L/2)d² for L = 100."""

    def misfit(self, u):
        return LocalModel(50 * u**2, 100 * u, np.zeros_like)


def test_backtracking_takes_the_first_damping_that_passes_and_can_remember_it():
    problem = NoCurvature(shape=(), weight=1e-6, box=np.inf)
    # The condition holds from λ = L/(2 − σ) = 66.7, which 64 just misses.
    cold = run(problem, max_iterations=2, model_step=LevenbergMarquardt()).history[1:]
    assert [(record.damping, record.trials) for record in cold] == [(512, 4), (512, 4)]
    warm = run(problem, max_iterations=2, model_step=LevenbergMarquardt(warm_start=True))
    assert [(record.damping, record.trials) for record in warm.history[1:]] == [(512, 4), (512, 2)]
