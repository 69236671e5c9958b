"""The seeded search for a case that breaks a property, and its shrinking."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nestopt._arrays import NotFiniteError
from nestopt.testing._case import Case, PropertyViolation, rebuilt, require, unchanged, variables

Check = Callable[[Case, np.random.Generator], None]


def search(check: Check, cases: Any, examples: int, seed: int) -> None:
    """Raise the `PropertyViolation` of the simplest case found, if `check` fails on any."""
    hypothesis = require("hypothesis")
    if examples < 1:
        raise ValueError(f"examples must be at least 1, not {examples}")
    failures: list[PropertyViolation] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        database=None,
        deadline=None,
        phases=(hypothesis.Phase.generate, hypothesis.Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(cases, hypothesis.strategies.integers(0, 99))
    def run(case: Case, probes: int) -> None:
        failure = _attempt(check, case, np.random.default_rng([seed, probes]))
        # Shrinking must not slip from the property that broke to another.
        if failure and (not failures or failure.name == failures[0].name):
            failures.append(failure)
            raise failure

    try:
        run()
    except (PropertyViolation, hypothesis.errors.Flaky):
        # A solver with state of its own may not fail twice alike, but it did fail.
        if not failures:
            raise
    if failures:
        raise PropertyViolation(failures[-1].name, failures[-1].args[1], failures[-1].case)


def _attempt(check: Check, case: Case, rng: np.random.Generator) -> PropertyViolation | None:
    if not isinstance(case, Case):
        raise TypeError(f"the strategy must give Case objects, not a {type(case).__name__}")
    mine = Case(case.problem, np.array(case.u), rebuilt(case.z, variables(case.z)))
    try:
        # Probes may leave a function's domain, which the checks see from its value.
        with np.errstate(all="ignore"), unchanged("a method of the problem", u=mine.u, z=mine.z):
            check(mine, rng)
    except PropertyViolation as failure:
        if failure.name == "unchanged arguments" and isinstance(failure.__context__, type(failure)):
            inner = failure.__context__
            failure = inner if inner.name == failure.name else failure
        return PropertyViolation(failure.name, failure.args[1], case)
    except NotFiniteError as error:
        return PropertyViolation("finite values", str(error), case)
    return None
