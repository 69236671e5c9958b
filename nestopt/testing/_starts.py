"""Starts around a given one."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._arrays import NotFiniteError
from nestopt._problem import Problem, box
from nestopt.parts import FunctionProblem, OnManifold
from nestopt.parts._function_problem import by_block
from nestopt.testing._case import Case, noise_like, rebuilt, require, variables

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

# How far u or z moves, as a share of the radius.
_SHARES = (0.0, 0.01, 0.1, 0.3, 1.0)


def starts(
    problem: Problem[Any], u: ArrayLike | None, z: Any = None, *, radius: float = 1.0
) -> "SearchStrategy[Case]":
    """A Hypothesis strategy of `Case`s around (u, z), which shrink towards (u, z) itself.

    Each entry moves by about `radius` times its own size, or less, and some entries of z become 0.
    u stays in the box and where f and h are finite. An array of z moves only if R is then finite.
    """
    st = require("hypothesis").strategies
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a nestopt.Problem, not a {type(problem).__name__}")
    if not 0 <= radius < math.inf:
        raise ValueError(f"radius must be finite and not negative, not {radius}")
    start = np.empty(0) if u is None else np.asarray(u)
    if (
        start.dtype.kind not in "iuf"
        or not (start.size or u is None)
        or not np.isfinite(start).all()
    ):
        raise ValueError("the start u must be one or more finite real numbers")
    start = start.astype(np.float32 if start.dtype == np.float32 else float)
    lower, upper = box(problem, start)
    if not np.all(lower <= upper):
        raise ValueError("the box is empty: it needs lower ≤ upper, and no NaN")
    centre = Case(problem, np.asarray(np.clip(start, lower, upper)), rebuilt(z, variables(z)))
    if not _defined(centre):
        raise ValueError("f or h is not finite at the start")

    def nearby(u_share: float, z_share: float, seed: int) -> Case:
        rng = np.random.default_rng(seed)
        u_step = radius * u_share * noise_like(centre.u, rng)
        moved = np.asarray(np.clip(centre.u + u_step, lower, upper))
        with np.errstate(all="ignore"):
            case = Case(problem, moved, _moved_z(centre, radius * z_share, rng))
            return case if _defined(case) else centre

    shares = st.sampled_from(_SHARES)
    return st.builds(nearby, shares, shares, st.integers(0, 999))


def _defined(case: Case) -> bool:
    problem, z = case.problem, rebuilt(case.z, variables(case.z))
    try:
        return math.isfinite(
            problem.misfit(case.u.copy()).value + problem.coupling(case.u.copy(), z).value
        )
    except NotFiniteError:
        return False


def _moved_z(centre: Case, reach: float, rng: np.random.Generator) -> Any:
    problem, arrays = centre.problem, variables(centre.z)
    if not reach:
        return centre.z
    penalties: list[Any] = [None] * len(arrays)
    if isinstance(problem, FunctionProblem) and len(by_block(centre.z)) == len(arrays):
        penalties = [problem._penalties[key] for key in by_block(centre.z)]
    for index, penalty in enumerate(penalties):
        for candidate in _candidates(arrays[index], penalty, reach, rng):
            trial = [*arrays[:index], candidate, *arrays[index + 1 :]]
            if math.isfinite(problem.regularizer(rebuilt(centre.z, trial))):
                arrays = trial
                break
    return rebuilt(centre.z, arrays)


def _candidates(
    x: NDArray, penalty: Any, reach: float, rng: np.random.Generator
) -> Iterator[NDArray]:
    """Arrays near x, of which the later ones keep more of the usual constraints."""
    step = reach * noise_like(x, rng)
    if isinstance(penalty, OnManifold):
        yield penalty._retract(x, penalty._tangent(x, step))
        return
    moved = np.asarray((x + step) * (rng.random(x.shape) >= min(reach, 0.3)))
    yield moved
    if penalty is not None:
        yield penalty.prox(moved.copy(), 1e-3)
    yield np.abs(moved)
    if x.ndim >= 2:
        left, _, right = np.linalg.svd(x + step, full_matrices=False)
        yield left @ right
    if x.ndim:
        yield (x + step) / np.linalg.norm(x + step, axis=max(x.ndim - 2, 0), keepdims=True)
    yield x * (1 - min(reach, 1) * rng.random(x.shape))
