"""A slow and trusted solver of the u-step's quadratic program, by cvxpy."""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import NotFiniteError
from nestopt._box_qp import BoxQP

# Clarabel's tolerances, tried in turn because round-off can keep it from the tightest.
_ACCURACIES = (1e-13, 1e-11, 1e-9)


@dataclass(frozen=True, kw_only=True)
class CvxpyReference:
    """Solves a `BoxQP` with an interior-point method, in place of `ProjectedCG`.

    It builds the dense matrix, one product a column, so it refuses more than `max_size` unknowns.
    """

    max_size: int = 4000

    def __call__(self, qp: BoxQP) -> NDArray:
        shape, dtype, size = qp.gradient.shape, qp.gradient.dtype, qp.gradient.size
        if size > self.max_size:
            raise ValueError(
                f"the cvxpy reference forms a dense matrix: {size} unknowns are more than "
                f"its max_size of {self.max_size}"
            )
        units = np.eye(size, dtype=dtype)
        matrix = np.array([np.ravel(qp.product(unit.reshape(shape))) for unit in units], float)
        if not np.isfinite(matrix).all():
            raise NotFiniteError("a curvature product is not finite")
        gradient, lower, upper = (
            np.broadcast_to(array, shape).ravel().astype(float)
            for array in (qp.gradient, qp.lower, qp.upper)
        )
        step = np.zeros(size)
        loose = lower < upper
        if np.any(gradient[loose]):
            matrix = (matrix + matrix.T)[np.ix_(loose, loose)] / 2
            step[loose] = _solve(matrix, gradient[loose], lower[loose], upper[loose])
        return step.reshape(shape).astype(dtype)


def _solve(matrix: NDArray, gradient: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    try:
        import cvxpy
    except ImportError as error:
        raise ImportError("the reference solver needs cvxpy: pip install cvxpy") from error

    # A unit diagonal and a unit gradient make the solver's absolute tolerances relative.
    unit = 1 / np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    size = np.abs(unit * gradient).max()
    matrix, gradient = matrix * np.outer(unit, unit), unit * gradient / size
    unit = unit * size
    low, high = lower / unit, upper / unit
    # Bounds that no solution can reach would only spoil the interior point's scaling.
    reach = 2 * np.linalg.norm(gradient) / max(np.linalg.eigvalsh(matrix)[0], 1e-300)
    below, above = np.flatnonzero(low > -reach), np.flatnonzero(high < reach)

    x = cvxpy.Variable(len(gradient))
    limits = [x[below] >= low[below]] if below.size else []
    limits += [x[above] <= high[above]] if above.size else []
    objective = cvxpy.quad_form(x, cvxpy.psd_wrap(matrix)) / 2 + gradient @ x
    program = cvxpy.Problem(cvxpy.Minimize(objective), limits)
    for accuracy in _ACCURACIES:
        with contextlib.suppress(cvxpy.SolverError):
            limit = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
            program.solve(cvxpy.CLARABEL, **limit)
            break
    if x.value is None:
        raise ArithmeticError(f"cvxpy did not solve the subproblem: it is {program.status}")

    # An interior point never touches a bound, and stationarity is only measurable on it.
    pushed = x.value - (matrix @ x.value + gradient)
    inside = np.clip(x.value * unit, lower, upper)
    return np.where(pushed <= low, lower, np.where(pushed >= high, upper, inside))
