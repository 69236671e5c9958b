"""nestopt.testing catches each fault by name, and lets correct code through."""

import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import nestopt
from nestopt import parts, testing

A = np.array([[2.0, 1, 0], [0, 1, -1], [0.5, 0, 3]])
U, Z = np.array([1.0, -0.5, 2]), np.array([0.5, 0, -1])


def caught(name, assertion, *arguments, **options):
    with pytest.raises(testing.PropertyViolation, match=f"^{name} violated") as failure:
        assertion(*arguments, **options)
    assert failure.value.name == name
    return failure.value


@dataclass
class Lasso(nestopt.Problem):
    sign: float = 1
    bend: float = 1
    distance_factor: float = 1

    def misfit(self, u):
        r = A.astype(u.dtype) @ u - 1
        return nestopt.LocalModel(r @ r / 2, self.sign * A.T @ r, lambda d: A.T @ (A @ d))

    def coupling(self, u, z):
        return nestopt.LocalModel(self.bend * (u - z) @ (u - z) / 2, self.bend * (u - z), np.copy)

    def regularizer(self, z):
        return np.abs(z).sum()

    def subgradient_distance(self, u, z):
        return self.distance_factor * parts.L1().subgradient_distance(z, self.bend * (z - u))


@dataclass
class Ista(nestopt.DescentInnerSolver):
    length: float = 1
    sigma1: float = 1
    sigma2: float = 2

    def step(self, problem, u, z, memory):
        t = self.length / problem.lipschitz
        moved = problem.prox(z - t * problem.z_gradient(u, z), t)
        return nestopt.InnerStep(moved, self.sigma1 / t, self.sigma2 / t)


class Fista(Ista):
    def step(self, problem, u, z, memory):
        earlier, k = memory or (z, 0)
        step = super().step(problem, u, z + k / (k + 3) * (z - earlier), None)
        return replace(step, memory=(z, k + 1))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_correct_code_passes(dtype):
    testing.assert_problem(Lasso(), U.astype(dtype), Z.astype(dtype))
    testing.assert_inner_solver(Ista(), testing.problems(convex=True, dtype=dtype), examples=20)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("gradient", {"sign": -1}),
        ("gradient", {"sign": 1.1}),
        ("convexity", {"bend": -1}),
        ("subgradient distance", {"distance_factor": 0}),
        ("subgradient distance", {"distance_factor": 0.5}),
        ("subgradient distance", {"distance_factor": 2}),
    ],
)
def test_a_wrong_problem_is_caught(name, fault, dtype):
    caught(name, testing.assert_problem, Lasso(**fault), U.astype(dtype), Z.astype(dtype))


def test_a_wrong_adjoint_is_caught_at_the_given_start():
    jacobian = LinearOperator((3, 3), matvec=lambda d: A @ d, rmatvec=lambda r: A @ r)
    f = parts.Residual(lambda u: A @ u, lambda u: jacobian)
    problem = parts.FunctionProblem(f=f, h=parts.Residual(lambda u, z: u - z))
    case = caught("adjoint", testing.assert_problem, problem, U, Z).case
    assert np.array_equal(case.u, U) and np.array_equal(case.z, Z)


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("sufficient decrease", Ista(length=2.5, sigma1=1e-6, sigma2=100)),
        ("sufficient decrease", Ista(sigma1=1.5)),
        ("gradient inequality", Ista(length=0.5, sigma2=0.4)),
        ("declared constants", Ista(sigma1=0)),
    ],
)
def test_a_wrong_solver_is_caught_on_a_small_case(name, solver):
    case = caught(name, testing.assert_inner_solver, solver, testing.problems(convex=True)).case
    assert case.u.size == case.z.size == 1


def test_fista_is_caught_through_its_memory_whatever_it_declares():
    fista, cases = Fista(sigma1=1e-9, sigma2=1e9), testing.problems(convex=True)
    testing.assert_inner_solver(fista, cases, steps=1, examples=10)
    caught("sufficient decrease", testing.assert_inner_solver, fista, cases)


def test_a_seed_repeats_its_failure():
    arguments = "gradient", testing.assert_problem, Lasso(sign=-1), U, Z
    assert str(caught(*arguments, seed=3)) == str(caught(*arguments, seed=3))


def test_writing_to_an_argument_is_caught_and_spares_the_caller():
    class InPlace(nestopt.DescentInnerSolver):
        def step(self, problem, u, z, memory):
            z[:] = parts.L1().prox(u, 1)
            return nestopt.InnerStep(z, 1, 1)

    z = Z.copy()
    failure = caught("unchanged arguments", testing.assert_inner_solver, InPlace(), Lasso(), U, z)
    assert "step 1 changed z" in str(failure) and np.array_equal(z, Z)


@pytest.mark.parametrize(
    ("name", "base", "members"),
    [
        ("prox", parts.L1, {"prox": lambda self, x, step: parts.L1().prox(x, 1.1 * step)}),
        ("prox", parts.L0, {"prox": lambda self, x, step: parts.L0().prox(x, step / 2)}),
        ("convexity", parts.L0, {"convex": True}),
        ("subgradient distance", parts.L1, {"subgradient_distance": lambda self, x, g: 0.0}),
    ],
)
def test_a_wrong_regularizer_is_caught(name, base, members):
    caught(name, testing.assert_regularizer, type("Wrong", (base,), members)())


@dataclass
class Altered(nestopt.ModelStep):
    alter: object

    def step(self, subproblem, memory):
        return self.alter(subproblem.u, nestopt.LevenbergMarquardt().step(subproblem, memory))


def halved(u, step):
    return replace(step, u=(u + step.u) / 2)


@pytest.mark.parametrize(
    ("name", "alter"),
    [
        ("descent condition", lambda u, step: replace(step, u=u + 3 * (step.u - u))),
        ("descent condition", lambda u, step: replace(step, decrease=1e3)),
        ("reference solution", halved),
        ("reference solution", lambda u, step: replace(step, u=u)),
        ("unchanged arguments", lambda u, step: np.copyto(u, step.u) or step),
    ],
)
def test_a_wrong_model_step_is_caught(name, alter):
    caught(name, testing.assert_model_step, Altered(alter), Lasso(), U, Z)


def test_leaving_the_box_is_caught():
    boxed = type("Boxed", (Lasso,), {"bounds": lambda self: (-2, 2)})()
    step = Altered(lambda u, step: replace(step, u=u + 5))
    caught("feasibility", testing.assert_model_step, step, boxed, U, Z)


@pytest.mark.parametrize("max_gap", [0.3, None])
def test_an_inexact_step_can_be_accepted(max_gap):
    testing.assert_model_step(Altered(halved), Lasso(), U, Z, max_gap=max_gap, examples=5)


@pytest.mark.parametrize("package", ["hypothesis", "cvxpy"])
def test_a_missing_package_gives_the_command(package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"needs {package}: pip install hypothesis cvxpy"):
        testing.assert_model_step(nestopt.LevenbergMarquardt())


def test_a_u_step_cannot_be_tested_without_a_u():
    with pytest.raises(TypeError, match="needs a start"):
        testing.assert_model_step(nestopt.LevenbergMarquardt(), Lasso(), None, Z)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((Lasso(),), "needs a start"), ((Lasso, U), "instance"), ((Lasso(), U * 1j, Z), "real")],
)
def test_a_wrong_call_is_explained(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        testing.assert_problem(*arguments)


def test_a_small_jump_under_a_steep_coupling_is_no_false_alarm():
    h = parts.Residual(lambda u, z: 30 * (u - z))
    problem = parts.FunctionProblem(h=h, regularizer=parts.L0(0.01))
    testing.assert_problem(problem, U.astype("f"), Z.astype("f"), examples=10)
