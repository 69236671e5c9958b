"""The promises of both steps, over a run that carries their memory."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError, dot, finite, roundoff, shaped_like
from nestopt._checks import _FORMULAS, Checker, ContractViolation
from nestopt._problem import Subproblem, box
from nestopt._reference import CvxpyReference
from nestopt._result import InnerRecord
from nestopt._steps import DescentInnerSolver, InnerStep, ModelStep, OuterStep
from nestopt.testing._case import (
    Case,
    PropertyViolation,
    noise_like,
    rebuilt,
    require,
    unchanged,
    variables,
)

# The multiples of the final z from which a solver is started afresh.
_RESTARTS = (0.0, 1.0, 0.5, 0.9, 0.0, 1.0, 0.5, 0.9)


def check_inner_solver(
    solver: DescentInnerSolver[Any], case: Case, rng: np.random.Generator, steps: int
) -> None:
    problem, u, z, memory = case.problem, case.u, case.z, None
    checker = Checker(problem, "raise", 0)

    def g(u: NDArray, z: Any) -> float:
        return problem.coupling(u, z).value + float(problem.regularizer(z))

    def nearby(share: float) -> NDArray:
        other = np.asarray(np.clip(u + share * noise_like(u, rng), *box(problem, u)))
        return other if math.isfinite(problem.coupling(other, z).value) else u

    def checked_step(number: int, u: NDArray, z: Any, memory: Any) -> InnerStep[Any]:
        before = g(u, z)
        with unchanged(f"step {number}", u=u, z=z, memory=memory):
            step = solver.step(problem, u, z, memory)
        _require_constants(number, sigma1=step.sigma1, sigma2=step.sigma2)
        record = InnerRecord(
            length=finite(problem.distance(z, step.z), f"the length of step {number}"),
            before=before,
            after=g(u, step.z),
            slope=float(problem.subgradient_distance(u, step.z)),
            sigma1=float(step.sigma1),
            sigma2=float(step.sigma2),
        )
        with _as_property(number, _observed(record)):
            checker.inner(u, step.z, record, number)
        finite(record.after, f"g after step {number}")
        return step

    for number in range(1, steps + 1):
        # The driver keeps the memory when u moves, so the last third of the run is at another u.
        if number == steps - steps // 3 + 1:
            u = nearby(0.1)
        step = checked_step(number, u, z, memory)
        z, memory = step.z, step.memory
    # Fresh starts test the first step, which is the boldest. They lie between 0 and the solution,
    # where R pulls as hard as h, so that a solver which ignores R fails.
    for share in _RESTARTS[: steps // 2]:
        start = rebuilt(z, [share * x for x in variables(z)])
        try:
            allowed = math.isfinite(g(other := nearby(0.1), start))
        except NotFiniteError:  # As on a manifold, at 0.
            continue
        if allowed:
            checked_step(1, other, start, None)


def check_model_step(model_step: ModelStep, case: Case, steps: int, max_gap: float | None) -> None:
    problem, u, memory = case.problem, case.u, None
    checker = Checker(problem, "raise", 0)
    for number in range(1, steps + 1):
        with unchanged(f"step {number}", u=u, z=case.z, memory=memory):
            step = model_step.step(Subproblem(problem, u, case.z), memory)
        _require_constants(number, decrease=step.decrease)
        step = replace(step, u=shaped_like(u, step.u, "the u-step's result"))
        finite(float(np.abs(step.u).max()), f"u after step {number}")
        # A subproblem of our own, since the step may have written to the one that it was given.
        here = Subproblem(problem, u, case.z)
        with _as_property(number, f"It declared c = {step.decrease:.4g}"):
            checker.feasible(here, step.u)
            finite(here.at(step.u).value, f"f + h after step {number}")
            checker.outer(here, step, here.squared_distance(step.u))
        if step.damping and max_gap is not None:
            _check_against_reference(here, step, number, max_gap)
        u, memory = step.u.copy(), step.memory


def _check_against_reference(here: Subproblem, step: OuterStep, number: int, gap: float) -> None:
    require("cvxpy")
    qp, relative = here.damped(step.damping), roundoff(here.u)
    with warnings.catch_warnings():
        # An inaccurate reference is still feasible, so it can only be easier to match.
        warnings.simplefilter("ignore")
        best = CvxpyReference()(qp)

    def gain(d: NDArray) -> float:
        return -dot(qp.gradient + qp.product(d) / 2, d)

    # Models are compared by value: a flat one leaves its minimiser ill-determined.
    reached, possible = gain(np.asarray(step.u - here.u)), gain(best)
    uncertainty = np.asarray(relative * np.abs(here.u))
    slack = relative * abs(here.value) + dot(np.abs(qp.gradient), uncertainty)
    slack += abs(dot(uncertainty, qp.product(uncertainty)))
    if possible - reached > (gap + math.sqrt(relative)) * abs(possible) + slack:
        raise PropertyViolation(
            "reference solution",
            f"step {number} reports the damping {step.damping:.4g} and lowers that model by "
            f"{reached:.6g}, the reference by {possible:.6g}. If the step is inexact on "
            "purpose, raise max_gap or set it to None",
        )


def _require_constants(number: int, **constants: float) -> None:
    for name, value in constants.items():
        if not 0 < value < math.inf:
            raise PropertyViolation(
                "declared constants", f"{name} of step {number} is {value}, not positive and finite"
            )


def _observed(record: InnerRecord) -> str:
    if not (record.length**2):
        return "z did not move"
    sigma1 = 2 * (record.before - record.after) / record.length**2
    return (
        f"It declared σ₁ = {record.sigma1:.4g} and σ₂ = {record.sigma2:.4g}, "
        f"and achieved {sigma1:.4g} and {record.slope / record.length:.4g}"
    )


@contextmanager
def _as_property(number: int, remark: str) -> Iterator[None]:
    try:
        yield
    except ContractViolation as error:
        raise PropertyViolation(
            error.inequality,
            f"step {number} promises {_FORMULAS[error.inequality]}, "
            f"but {error.left!r} > {error.right!r}. {remark}",
        ) from None
