"""What people who fit models need of `least_squares`."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator

import nestopt
from nestopt import StopReason, least_squares
from tests.support import mgh, nist

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-1.3 * T) + 0.02 * np.random.default_rng(0).normal(size=30)


def decay(u, y=Y):
    return u[0] * np.exp(-u[1] * T) - y


def decay_slopes(u):
    return np.exp(-u[1] * T)[:, None] * np.column_stack([T**0, -u[0] * T])


@pytest.mark.parametrize("start", [[1, 1], [0, 0], [-3, 50]])
def test_an_exact_fit_with_a_zero_parameter_converges(start):
    fit = least_squares(lambda p: p[0] * T + p[1] - 2 * T, start)
    assert fit.converged
    assert_allclose(fit.u, [2, 0], atol=1e-13)


def test_the_problems_of_more_garbow_and_hillstrom():
    solved = evaluations = 0
    for name, problem in mgh.PROBLEMS.items():
        for factor in mgh.FACTORS:
            fit = least_squares(problem.residual, problem.start(factor))
            if problem.solved_by(fit.u):
                assert fit.converged, (name, factor)
            else:
                assert not fit.converged or problem.stationary_at(fit.u), (name, factor)
            solved, evaluations = solved + problem.solved_by(fit.u), evaluations + fit.evaluations
    assert solved >= 97 and evaluations < 100_000


@pytest.mark.parametrize("seed", range(6))
def test_a_valley_that_leads_to_infinity_is_no_minimum(seed):
    start = 10 + 0.1 * np.random.default_rng(seed).standard_normal(2)
    fit = least_squares(mgh.PROBLEMS["Beale"].residual, start)
    assert fit.u[0] < -1e5
    assert fit.stop_reason is StopReason.STALLED


@pytest.mark.parametrize("distance", [44, 46, 48])
def test_a_difference_that_overshoots_into_an_explosion_is_not_believed(distance):
    # The width has next to no effect, until a long step makes it negative.
    def residual(u):
        return u[0] * T + np.exp(-u[1] * (T + distance) ** 2) - 2 * T - 1

    fit = least_squares(residual, [1, 0.023], max_iterations=0)
    assert not fit.converged
    assert np.abs(fit.jacobian[:, 1]).max() < 1e-10


def predation(seed):
    """The residual of a fit through an ODE solver at its default tolerances, and a start."""
    rng, times, truth = (
        np.random.default_rng(seed),
        np.linspace(0, 15, 40),
        np.array([1.5, 1, 3, 1]),
    )

    def solution(p, **options):
        def rates(t, n):
            return [n[0] * (p[0] - p[1] * n[1]), n[1] * (p[3] * n[0] - p[2])]

        found = (
            solve_ivp(rates, (0, 15), [1.0, 1.0], t_eval=times, **options).y if min(p) > 0 else []
        )
        return found if np.shape(found) == (2, 40) else np.full((2, 40), 1e3)

    data = solution(truth, rtol=1e-9) + 0.05 * rng.normal(size=(2, 40))
    return lambda p: (solution(p) - data).ravel(), truth * (1 + 0.07 * rng.choice([-1, 1], 4))


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_through_an_ode_solver_is_as_good_as_scipys(seed):
    residual, start = predation(seed)
    assert (
        least_squares(residual, start).objective
        <= 1.2 * scipy.optimize.least_squares(residual, start).cost
    )


@pytest.mark.parametrize("noise", [1e-9, 1e-6, 1e-4])
def test_a_rough_residual_converges_within_its_noise(noise):
    fit = least_squares(lambda u: decay(u) + noise * np.sin(1e12 * (u[0] + u[1] * (1 + T))), [1, 1])
    assert fit.converged, fit.message
    assert_allclose(fit.u, least_squares(decay, [1, 1]).u, atol=3e-3)


@pytest.mark.skipif(not nist.FOLDER.is_dir(), reason="the NIST data are absent")
@pytest.mark.parametrize("name", nist.MODELS)
def test_standard_errors_are_nists(name):
    case = nist.load(name)
    fit = least_squares(case.residual, case.starts[1])
    # The residual of Lanczos1 is a few hundred times its own round-off.
    assert_allclose(fit.standard_errors, case.deviations, rtol=1e-2 if name == "Lanczos1" else 5e-4)


@pytest.mark.parametrize("form", [None, np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
def test_losses_and_covariances_are_curve_fits(loss, form):
    y, options = Y + (np.arange(30) % 7 == 3), {"loss": loss, "f_scale": 0.1}
    calls = []
    jacobian = form and (lambda u: form(decay_slopes(u)))
    fit = least_squares(lambda u: calls.append(u) or decay(u, y), [1.9, 1.2], jacobian, **options)
    tight = {"method": "trf", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15} | options
    u, covariance = scipy.optimize.curve_fit(lambda t, *u: decay(u, 0), T, y, [1.9, 1.2], **tight)
    assert fit.converged and fit.evaluations == len(calls)
    assert_allclose(fit.u, u, rtol=1e-6)
    assert_allclose(fit.covariance, covariance, rtol=1e-4)
    assert_array_equal(fit.residual, decay(fit.u, y))


def test_fixed_and_undetermined_parameters_have_no_finite_error():
    def residual(u):
        return decay([u[0] + u[2], u[1]]) + u[3]

    fit = least_squares(residual, [1, 1, 1, 0], bounds=([-9, -9, -9, 0], [9, 9, 9, 0]))
    rate_error = least_squares(decay, [1, 1]).standard_errors[1]
    assert_allclose(fit.standard_errors, [np.inf, rate_error, np.inf, 0], rtol=1e-5)


def test_a_sparsity_pattern_saves_the_calls():
    size = 3000
    pattern = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(size, size))

    def residual(u):
        assert u.min() >= -1 and u.max() <= 0
        return mgh.broyden_tridiagonal(u)

    fit = least_squares(residual, -np.ones(size), bounds=(-1, 0), jac_sparsity=pattern)
    assert fit.converged and fit.evaluations < 100 and np.abs(fit.residual).max() < 1e-12
    assert_allclose(fit.jacobian.diagonal(), 3 - 4 * fit.u, rtol=1e-8)


@pytest.mark.parametrize("most", [1, 2, 9, 20])
def test_a_capped_fit_stops_in_time_and_can_be_resumed(most, tmp_path):
    calls, whole = [], least_squares(decay, [1, 3])
    fit = least_squares(lambda u: calls.append(u) or decay(u), [1, 3], max_evaluations=most)
    assert (
        fit.stop_reason is StopReason.OUT_OF_EVALUATIONS and fit.evaluations == len(calls) == most
    )
    nestopt.save_result(fit, tmp_path / "fit")
    rest = least_squares(decay, [1, 3], resume=nestopt.load_result(tmp_path / "fit"))
    assert rest.converged and rest.history[: len(fit.history)] == fit.history
    assert_allclose(rest.u, whole.u, rtol=1e-8)
    assert_allclose(least_squares(decay, [1, 3], resume=rest).covariance, whole.covariance, 1e-6)


@pytest.mark.parametrize("jacobian", [None, decay_slopes])
def test_masked_data_are_left_out(jacobian):
    keep = np.arange(30) % 4 > 0
    masked = np.ma.array(np.where(keep, Y, 1e6), mask=~keep)
    fit = least_squares(lambda u: decay(u, masked), [1, 1], jacobian)
    plain = least_squares(lambda u: decay(u)[keep], [1, 1])
    assert_allclose([fit.u, fit.standard_errors], [plain.u, plain.standard_errors], rtol=1e-6)
    assert_array_equal(fit.residual.mask, ~keep)


def test_a_value_that_numpy_masks_on_the_way_is_no_better_fit():
    assert least_squares(lambda u: np.ma.log(u * (1 + T)) - np.log(1 + T), 1e3).u == pytest.approx(
        1
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u0": np.ma.array([1, 1], mask=[0, 1])}, "u0 has masked"),
        ({"u0": None}, "needs a start"),
        ({"loss": "tukey"}, "one of linear, soft_l1"),
        ({"loss": lambda z: z}, "two derivatives"),
        ({"f_scale": 0}, "f_scale"),
        ({"jac_sparsity": np.eye(2)}, "30 residuals"),
        ({"max_evaluations": 0}, "at least 1"),
    ],
)
def test_bad_options_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        least_squares(**{"residual": decay, "u0": [1, 1], **change})
