"""One assertion for each kind of class."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nestopt._problem import Problem
from nestopt._steps import DescentInnerSolver, ModelStep
from nestopt.parts import FunctionProblem, OnManifold, Regularizer, Smooth
from nestopt.parts._calls import length
from nestopt.testing._case import Case, require
from nestopt.testing._nonsmooth import check_prox, check_subgradient_distance
from nestopt.testing._problems import problems
from nestopt.testing._search import search
from nestopt.testing._smooth import check_smooth_terms
from nestopt.testing._starts import starts
from nestopt.testing._steps import check_inner_solver, check_model_step

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

Source: TypeAlias = "Problem[Any] | SearchStrategy[Case]"


def assert_problem(
    problem: Source, u: ArrayLike | None = None, z: Any = None, *, examples: int = 50, seed: int = 0
) -> None:
    """Check a problem's gradients, adjoints, convexity in u, subgradient distance and proxes.

    Args:
        problem, u, z: a problem with a start to search around, or only a strategy of `Case`s.
        examples: how many cases to try.
        seed: the same seed gives the same cases.

    Raises:
        PropertyViolation: names the property, and holds the simplest case found.
    """
    search(_check_problem, _cases(problem, u, z), examples, seed)


def assert_regularizer(
    regularizer: Regularizer | OnManifold,
    x: ArrayLike = (-2.0, -0.5, 0.0, 1.0),
    *,
    examples: int = 50,
    seed: int = 0,
) -> None:
    """Check that a regulariser's value, prox, subgradient distance and `convex` flag agree.

    `x` gives the shape, type and size of the arrays to try. The rest is as in `assert_problem`.
    """
    _require_instance(regularizer, Regularizer, OnManifold)
    x = np.asarray(x, np.result_type(np.asarray(x), 1.0))
    h = Smooth(
        lambda u, z: length(u - z) ** 2 / 2,
        u_gradient=lambda u, z: u - z.real,
        z_gradient=lambda u, z: z - u,
        curvature=1.0,
    )
    z = regularizer.prox(x.copy(), 1e-3) if isinstance(regularizer, Regularizer) else x
    cases = starts(FunctionProblem(h=h, regularizer=regularizer), x.real, z)
    search(_check_regularizers, cases, examples, seed)


def assert_inner_solver(
    solver: DescentInnerSolver[Any],
    problem: "Source | None" = None,
    u: ArrayLike | None = None,
    z: Any = None,
    *,
    steps: int = 20,
    examples: int = 50,
    seed: int = 0,
) -> None:
    """Check that a solver keeps both promises, with its own σ₁ and σ₂, for `steps` steps a case.

    The problem's subgradient distance is checked too, since the second promise rests on it. With
    no problem, the cases are `problems()`. The rest is as in `assert_problem`.
    """
    _require_instance(solver, DescentInnerSolver)
    _require_steps(steps)

    def check(case: Case, rng: np.random.Generator) -> None:
        check_subgradient_distance(case, rng)
        check_inner_solver(solver, case, rng, steps)

    search(check, _cases(problems() if problem is None else problem, u, z), examples, seed)


def assert_model_step(
    step: ModelStep,
    problem: "Source | None" = None,
    u: ArrayLike | None = None,
    z: Any = None,
    *,
    max_gap: float | None = 1e-6,
    steps: int = 4,
    examples: int = 50,
    seed: int = 0,
) -> None:
    """Check that a u-step stays in the box and descends as it declares, for `steps` steps a case.

    A step that reports a damping must also solve that damped model as well as cvxpy does. With no
    problem, the cases are `problems()`. The rest is as in `assert_problem`.

    Args:
        max_gap: the share of the model's best decrease that the step may miss, beyond round-off.
            None leaves cvxpy out.
    """
    _require_instance(step, ModelStep)
    _require_steps(steps)
    if max_gap is not None and not max_gap >= 0:
        raise ValueError(f"max_gap must be None or at least 0, not {max_gap}")
    if u is None and isinstance(problem, Problem):
        raise TypeError("a u-step needs a start: pass u and z after the problem")
    cases = _cases(problems() if problem is None else problem, u, z)
    search(lambda case, _: check_model_step(step, case, steps, max_gap), cases, examples, seed)


def _check_problem(case: Case, rng: np.random.Generator) -> None:
    check_smooth_terms(case, rng)
    _check_regularizers(case, rng)


def _check_regularizers(case: Case, rng: np.random.Generator) -> None:
    if isinstance(case.problem, FunctionProblem):
        for key, x in case.problem._split(case.z).items():
            if isinstance(penalty := case.problem._penalties[key], Regularizer):
                check_prox(penalty, x, rng)
    check_subgradient_distance(case, rng)


def _cases(problem: Any, u: ArrayLike | None, z: Any) -> Any:
    if isinstance(problem, require("hypothesis").strategies.SearchStrategy):
        if u is not None or z is not None:
            raise TypeError("a start needs its problem, and a strategy brings its own starts")
        return problem
    _require_instance(problem, Problem)
    if u is None and z is None:
        raise TypeError("a problem needs a start: pass u and z after it")
    return starts(problem, u, z)


def _require_instance(value: Any, *kinds: type) -> None:
    if not isinstance(value, kinds):
        raise TypeError(f"expected an instance of {kinds[0].__name__}, not {value!r}")


def _require_steps(steps: int) -> None:
    if steps < 1:
        raise ValueError(f"steps must be at least 1, not {steps}")
