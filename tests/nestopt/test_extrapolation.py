from itertools import pairwise

import numpy as np
import pytest

import nestopt
from tests.support.problems import ProximalGradient, SparseFit, run, trajectory


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(4))
def test_j_falls_as_promised_and_u_stays_in_the_box(seed, dtype):
    problem = SparseFit(seed, dtype=dtype, bend=2.0, weight=20.0)
    states = trajectory(problem, extrapolate=True, max_iterations=50)
    assert any(record.momentum for record in states[-1].history)
    slack = 32 * np.finfo(dtype).eps * states[0].objective
    for old, new in pairwise(states):
        promised = new.history[-1].damping / 4 * new.history[-1].u_step ** 2
        assert problem.objective(new.u, new.z) <= old.objective - promised + slack
        assert new.u.dtype == dtype
        assert np.all((new.u >= -1) & (new.u <= 1.5))


@pytest.mark.parametrize("seed", range(2))
def test_a_strong_coupling_takes_far_fewer_iterations_to_the_same_minimum(seed):
    problem, solver = SparseFit(seed, weight=30.0), ProximalGradient(0.95)
    plain = run(problem, solver, extrapolate=False)
    fast = run(problem, solver, extrapolate=True)
    assert plain.converged
    assert fast.converged
    assert fast.iterations < plain.iterations / 3
    np.testing.assert_allclose(fast.u, plain.u, atol=1e-4)


def test_the_momentum_grows_until_a_restart_and_then_starts_again():
    history = run(SparseFit(weight=30.0), ProximalGradient(0.95), extrapolate=True).history
    streak, restarts = 1, 0
    assert history[1].momentum == 0
    for record in history[2:]:
        assert record.momentum in (0, streak / (streak + 3))
        streak = streak + 1 if record.momentum else 1
        restarts += not record.momentum
    assert 0 < restarts < len(history) / 4


def test_a_nan_at_the_extrapolated_point_is_only_a_restart():
    problem, allowed = SparseFit(), []
    plain, misfit = run(problem, max_iterations=8), problem.misfit
    problem.misfit = lambda u: allowed.append(u.tobytes()) or misfit(u)
    run(problem, max_iterations=8)
    undefined = nestopt.LocalModel(np.nan, np.zeros(6), np.zeros_like)
    problem.misfit = lambda u: misfit(u) if u.tobytes() in allowed else undefined
    assert run(problem, max_iterations=8, extrapolate=True).history == plain.history


def test_a_run_that_cannot_move_stalls_at_once():
    class Stay(nestopt.ModelStep):
        def step(self, subproblem, memory):
            return nestopt.OuterStep(subproblem.u, 1.0)

    result = run(SparseFit(), model_step=Stay(), extrapolate=True)
    assert result.stop_reason is nestopt.StopReason.STALLED
    assert not any(record.momentum for record in result.history)
