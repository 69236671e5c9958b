import numpy as np
import pytest

import nestopt
from nestopt import ContractViolation, ContractWarning, OuterStep, StopReason
from tests.support.problems import ProjectedGradient, ProximalGradient, SparseFit, run


class Rule(nestopt.ModelStep):
    def __init__(self, move):
        self.move = move

    def step(self, subproblem, memory):
        return OuterStep(self.move(subproblem), 1.0)


class Boastful(nestopt.ModelStep):
    """Descends, but declares `factor` times the decrease that it reached."""

    def __init__(self, factor):
        self.factor = factor

    def step(self, subproblem, memory):
        u = nestopt.LevenbergMarquardt().step(subproblem, None).u
        gain = subproblem.value - subproblem.at(u).value
        return OuterStep(u, self.factor * 2 * gain / subproblem.squared_distance(u))


class Idle(ProximalGradient):
    def step(self, problem, u, z, memory):
        return nestopt.InnerStep(z, 1.0, 1.0)


class Wandering(ProximalGradient):
    def step(self, problem, u, z, memory):
        return nestopt.InnerStep(2 * z, 1.0, 100.0)


BROKEN = [
    ("sufficient decrease", 0, {"solver": ProximalGradient(sigma1_factor=10)}),
    ("sufficient decrease", 0, {"solver": Wandering()}),
    ("gradient inequality", 0, {"solver": ProximalGradient(sigma2_factor=0.1)}),
    ("gradient inequality", 0, {"solver": Idle()}),
    ("descent condition", 1, {"model_step": Rule(lambda s: s.moved(0.1 * s.gradient))}),
    ("descent condition", 1, {"model_step": Boastful(2)}),
    ("feasibility", 1, {"model_step": Rule(lambda s: s.u + 5)}),
]
SHORT = {"max_iterations": 2, "schedule": nestopt.InnerSchedule(max_steps=2)}
each_broken = pytest.mark.parametrize(("inequality", "iteration", "broken"), BROKEN)


@each_broken
def test_raise_names_the_iteration_the_inequality_and_both_sides(inequality, iteration, broken):
    with pytest.raises(ContractViolation) as caught:
        run(SparseFit(), **broken, **SHORT)
    error = caught.value
    assert (error.inequality, error.iteration) == (inequality, iteration)
    assert error.left > error.right
    assert f"{inequality} violated in iteration {iteration}" in str(error)
    assert f"{error.left!r} > {error.right!r}" in str(error)
    assert error.result.stop_reason is StopReason.CONTRACT_VIOLATED
    assert len(error.result.history) == iteration and not error.result.converged


@each_broken
def test_warn_says_the_same_and_goes_on(inequality, iteration, broken):
    with pytest.raises(ContractViolation) as caught:
        run(SparseFit(), **broken, **SHORT)
    with pytest.warns(ContractWarning) as warned:
        result = run(SparseFit(), checks="warn", **broken, **SHORT)
    assert str(warned[0].message) == str(caught.value)
    assert result.iterations == 2


@each_broken
def test_off_is_silent(inequality, iteration, broken, recwarn):
    assert run(SparseFit(), checks="off", **broken, **SHORT).iterations == 2
    assert not recwarn


@pytest.mark.parametrize(("dtype", "excess"), [(np.float32, 1e-3), (np.float64, 1e-10)])
@pytest.mark.parametrize("inequality", ["sufficient decrease", "gradient inequality", "descent"])
def test_small_violations_are_caught(dtype, excess, inequality):
    # With no ℓ1 term the honest constants hold with equality.
    problem = SparseFit(dtype=dtype, beta=0.0)
    broken = {
        "sufficient decrease": {"solver": ProximalGradient(sigma1_factor=1 + excess)},
        "gradient inequality": {"solver": ProximalGradient(sigma2_factor=1 - excess)},
        "descent": {"model_step": Boastful(1 + excess)},
    }
    assert run(problem, model_step=Boastful(1), **SHORT).iterations == 2
    with pytest.raises(ContractViolation, match=inequality):
        run(problem, **broken[inequality], **SHORT)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("step", [nestopt.LevenbergMarquardt(damping=0.01), ProjectedGradient()])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"beta": 0.0, "noise": 0.0, "box": 10.0},
        {"beta": 1e-5, "noise": 1e-4, "box": 10.0},
        {"beta": 50.0},
    ],
    ids=["noisy", "exact fit", "close fit", "z is zero"],
)
@pytest.mark.parametrize("seed", range(2))
def test_no_false_alarm_at_round_off(dtype, step, options, seed):
    problem = SparseFit(seed, (4,), dtype, bend=0.0, weight=0.3, **options)
    result = run(problem, model_step=step, tolerance=0, max_iterations=2000)
    assert result.stop_reason in (StopReason.STALLED, StopReason.STATIONARY)
    assert result.stationarity < np.finfo(dtype).eps ** 0.5 * 10


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("seed", range(5))
def test_no_false_alarm_when_one_step_removes_nearly_all_of_g(dtype, seed):
    problem = SparseFit(seed, dtype=dtype, beta=0.0)
    result = run(problem, ProximalGradient(0.999), max_iterations=5)
    first = result.history[0].inner[0]
    assert first.after < 1e-5 * first.before and result.iterations == 5


@pytest.mark.parametrize("factor", [0.0, -1.0, np.inf, np.nan])
def test_an_empty_promise_is_refused(factor):
    with pytest.raises(ValueError, match="positive, finite sigma2"):
        run(SparseFit(), ProximalGradient(sigma2_factor=factor))


def test_a_u_step_cannot_hide_its_move_by_working_in_place():
    with pytest.raises(ValueError, match="in place"):
        run(SparseFit(), model_step=Rule(lambda s: np.negative(s.u, out=s.u)))


def test_leaving_the_box_is_named_even_where_f_is_undefined():
    class Fenced(SparseFit):
        def misfit(self, u):
            return super().misfit(np.where(u > 2, np.nan, u))

    with pytest.raises(ContractViolation, match="feasibility"):
        run(Fenced(), model_step=Rule(lambda s: s.u + 5))
