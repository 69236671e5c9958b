"""Property-based verification of problems, regularisers and solvers, with one call for each."""

from nestopt.testing._assertions import (
    assert_inner_solver,
    assert_model_step,
    assert_problem,
    assert_regularizer,
)
from nestopt.testing._case import Case, PropertyViolation
from nestopt.testing._problems import problems
from nestopt.testing._starts import starts

__all__ = [
    "Case",
    "PropertyViolation",
    "assert_inner_solver",
    "assert_model_step",
    "assert_problem",
    "assert_regularizer",
    "problems",
    "starts",
]
