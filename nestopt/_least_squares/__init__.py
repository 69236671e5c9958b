"""Nonlinear least squares in a box, as a `Problem` for the ordinary driver."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._driver import solve
from nestopt._least_squares._fit import Fit
from nestopt._least_squares._step import GeodesicStep
from nestopt._result import Result


def least_squares(
    residual: Callable[[NDArray], ArrayLike],
    u0: ArrayLike,
    jacobian: Callable[[NDArray], Any] | None = None,
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
    *,
    tolerance: float = 1e-8,
    max_iterations: int = 2000,
    callback: Callable[[Result[None]], object] | None = None,
) -> Result[None]:
    """Minimise ½‖residual(u)‖² over lower ≤ u ≤ upper, in double precision.

    Args:
        residual: u ↦ m real numbers, in any shape. It is only called inside the box.
        u0: the start: n real numbers, in any shape. It is copied, and clipped to the box.
        jacobian: u ↦ the (m, n) derivative of the flattened residual, as an array, a SciPy sparse
            matrix or a `LinearOperator`. With None it is a dense matrix of finite differences.
        bounds: (lower, upper), each broadcast to the shape of u. Equal bounds fix a parameter.
        tolerance: the stationarity that counts as converged. It has no unit: it is the norm of
            the cosines between the residual and the Jacobian's columns.
        max_iterations: the most steps to take.
        callback: sees the result of every iteration, and stops the run by returning True.
    """
    if not callable(residual) or not (jacobian is None or callable(jacobian)):
        raise TypeError("residual and jacobian must be functions of u")
    start = np.asarray(u0)
    start = start if np.iscomplexobj(start) else start.astype(float)
    problem = Fit(residual, jacobian, _pair(bounds), start, tolerance)
    # Trial points may overflow. They are refused, so a warning would only be noise.
    with np.errstate(all="ignore"):
        return solve(
            problem,
            start,
            None,
            None,
            model_step=GeodesicStep(problem),
            tolerance=tolerance,
            max_iterations=max_iterations,
            callback=callback,
        )


def _pair(bounds: tuple[ArrayLike, ArrayLike]) -> tuple[NDArray, NDArray]:
    try:
        lower, upper = (np.array(bound) for bound in bounds)
    except (TypeError, ValueError):
        raise ValueError("bounds must be a pair (lower, upper)") from None
    if lower.dtype.kind not in "iuf" or upper.dtype.kind not in "iuf":
        raise ValueError("bounds must be real numbers: use ±numpy.inf for no bound")
    return lower, upper
