from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nestopt
from nestopt import InnerSchedule, LevenbergMarquardt, StopReason
from tests.support.problems import ProximalGradient, SparseFit, run, soft, trajectory


@pytest.mark.parametrize("shape", [(), (1,), (5,), (2, 3), (2, 1, 3)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-3), (np.float64, 1e-7)])
def test_converges_to_a_stationary_point_in_the_shape_and_type_given(shape, dtype, tolerance):
    problem = SparseFit(1, shape, dtype)
    result = run(problem, tolerance=tolerance)
    assert result.converged and result.stop_reason is StopReason.STATIONARY
    u, z = result.u, result.z
    assert isinstance(u, np.ndarray) and u.shape == shape and u.dtype == z.dtype == dtype
    gradient = problem.misfit(u).gradient + problem.coupling(u, z).gradient
    assert_allclose(np.clip(u - gradient, *problem.bounds()), u, atol=2 * tolerance)
    best_z = soft(problem.b @ u.ravel(), problem.beta / problem.weight)
    assert_allclose(z, best_z, atol=tolerance)
    assert result.objective == pytest.approx(problem.objective(u, z))


def test_solve_shows_the_callback_what_iterate_yields():
    problem, seen = SparseFit(), []
    result, states = run(problem, callback=seen.append), trajectory(problem)
    assert result is seen[-1]
    assert [state.history for state in seen] == [state.history for state in states]
    assert [state.iterations for state in states] == list(range(len(states)))
    assert all(state.stop_reason is None and not state.converged for state in states[:-1])


def test_each_z_step_ends_at_its_first_step_shorter_than_eta():
    result = run(SparseFit(), schedule=InnerSchedule(scale=0.01, decay=0.6), max_iterations=8)
    assert len(result.history[0].inner) > 3
    for k, record in enumerate(result.history, 1):
        *earlier, last = (step.length for step in record.inner)
        assert record.accuracy == pytest.approx(0.01 * k**-0.6)
        assert last < record.accuracy <= min(earlier, default=np.inf)


@pytest.mark.parametrize("schedule", [InnerSchedule(max_steps=1), InnerSchedule(scale=np.inf)])
def test_one_step_is_plain_alternation_iterate_by_iterate(schedule):
    problem = SparseFit()
    u, z = problem.u0, problem.z0
    for state in trajectory(
        problem, schedule=schedule, model_step=LevenbergMarquardt(), max_iterations=10
    ):
        z = ProximalGradient().step(problem, u, z, None).z
        assert_array_equal(state.u, u)
        assert_array_equal(state.z, z)
        u = LevenbergMarquardt().step(nestopt.Subproblem(problem, u, z), None).u
    assert state.iterations == 10


def test_the_callback_stops_the_run():
    result = run(SparseFit(), callback=lambda state: np.int64(state.iterations) == 2)
    assert result.stop_reason is StopReason.STOPPED_BY_USER
    assert result.iterations == 2 and not result.converged


def test_a_callback_that_returns_a_count_does_not_stop_the_run():
    assert run(SparseFit(), callback=lambda state: 12).converged


@pytest.mark.parametrize("limit", [0, 3])
def test_out_of_iterations(limit):
    result = run(SparseFit(), max_iterations=limit)
    assert result.stop_reason is StopReason.OUT_OF_ITERATIONS
    assert result.iterations == limit and not result.converged


def test_a_wrong_gradient_stalls_and_does_not_converge():
    class Uphill(SparseFit):
        def misfit(self, u):
            model = super().misfit(u)
            return nestopt.LocalModel(model.value, -model.gradient, model.curvature)

    result = run(Uphill(weight=0.01, beta=0.001))
    assert result.stop_reason is StopReason.STALLED and not result.converged


@pytest.mark.parametrize("method", ["regularizer", "subgradient_distance", "misfit", "coupling"])
def test_a_nan_ends_the_run_on_the_last_good_iterate(method):
    problem = SparseFit()
    states = nestopt.iterate(problem, problem.u0, problem.z0, ProximalGradient())
    good = [next(states) for _ in range(3)][-1]
    model = nestopt.LocalModel(np.nan, problem.u0, lambda d: d)
    setattr(problem, method, lambda *_: model if method in ("misfit", "coupling") else np.nan)
    (last,) = states
    assert last.stop_reason is StopReason.NOT_FINITE and not last.converged
    assert "nan" in last.message and "iteration 3" in last.message
    assert_array_equal(last.u, good.u)
    assert last.history == good.history


def test_the_callers_arrays_are_unchanged_even_when_the_start_is_clipped():
    problem = SparseFit(box=0.1)
    u0, z0 = problem.u0.copy(), problem.z0.copy()
    first = trajectory(problem)[0]
    assert_array_equal(first.u, np.clip(u0, *problem.bounds()))
    assert_array_equal(problem.u0, u0)
    assert_array_equal(problem.z0, z0)


def test_without_an_inner_solver_z_stays():
    problem = SparseFit()
    result = nestopt.solve(problem, [0] * 6, problem.z0, None, max_iterations=3)
    assert_array_equal(result.z, problem.z0)
    assert result.objective < result.history[0].objective and result.u.dtype == float


def test_a_structured_z_runs_as_its_flat_form_does():
    @dataclass
    class Parts:
        head: np.ndarray
        rest: dict

    def pack(z):
        return Parts(z[:4].reshape(2, 2), {"pair": (z[4:7], float(z[7])), "label": "codes"})

    def flat(z):
        return np.hstack([z.head.ravel(), *z.rest["pair"]])

    plain = SparseFit()

    class Structured(nestopt.Problem):
        bounds, misfit = plain.bounds, plain.misfit

        def coupling(self, u, z):
            return plain.coupling(u, flat(z))

        def regularizer(self, z):
            return plain.regularizer(flat(z))

        def subgradient_distance(self, u, z):
            return plain.subgradient_distance(u, flat(z))

    class Solver(ProximalGradient):
        def step(self, problem, u, z, memory):
            step = super().step(plain, u, flat(z), memory)
            return replace(step, z=pack(step.z))

    result, expected = nestopt.solve(Structured(), plain.u0, pack(plain.z0), Solver()), run(plain)
    assert_array_equal(flat(result.z), expected.z)
    assert result.history[0].inner[0].length == pytest.approx(expected.history[0].inner[0].length)


def test_the_default_distance_handles_complex_unsigned_and_boolean_parts():
    z, other = (np.array([3j]), np.uint8([0]), True), (np.array([0j]), np.uint8([4]), False)
    assert SparseFit().distance(z, other) == pytest.approx(26**0.5)
    with pytest.raises(ValueError, match="changed shape"):
        SparseFit().distance(np.zeros(2), np.zeros(3))
    with pytest.raises(TypeError, match="override"):
        SparseFit().distance(object(), object())


@pytest.mark.parametrize(
    ("u0", "box", "options", "cause"),
    [
        ([np.nan], 1, {}, "NaN"),
        ([1j], 1, {}, "complex"),
        ([], 1, {}, "u0 is empty"),
        ([0], -1, {}, "box is empty"),
        ([0], np.ones(3), {}, "do not fit"),
        ([0], 1, {"checks": "maybe"}, "checks must be"),
        ([0], 1, {"tolerance": -1}, "negative"),
    ],
)
def test_bad_input_is_refused_before_the_first_iteration(u0, box, options, cause):
    with pytest.raises(ValueError, match=cause):
        nestopt.iterate(SparseFit(shape=(1,), box=box), u0, np.zeros(3), None, **options)


def test_a_schedule_that_is_not_square_summable_is_refused():
    with pytest.raises(ValueError, match="decay"):
        InnerSchedule(decay=0.5)
