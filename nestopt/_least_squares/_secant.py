"""The curvature Σ rᵢ∇²rᵢ that Gauss-Newton leaves out, learned from the steps.

Without it a fit crawls wherever the residual stays large.
Reference: Dennis, Gay and Welsch, ACM Trans. Math. Softw. 7 (1981).
"""

import numpy as np
from numpy.typing import NDArray


def updated(matrix: NDArray, step: NDArray, bending: NDArray, turning: NDArray) -> NDArray:
    """The nearest matrix that takes `step` to `bending`, (J⁺ − J)ᵀr⁺.

    `turning` is the change of the gradient.
    """
    along = turning @ step
    if not along > 0:
        return matrix
    # The term shrinks with the residual, faster than updates could follow.
    if (known := abs(step @ matrix @ step)) > (seen := abs(step @ bending)):
        matrix = matrix * (seen / known)
    missing, unit = bending - matrix @ step, turning / along
    new = matrix + np.outer(missing, unit) + np.outer(unit, missing - (missing @ step) * unit)
    return new if np.isfinite(new).all() else np.zeros_like(new)


def as_rows(matrix: NDArray, scale: NDArray) -> NDArray:
    """Rows B for which BᵀB is the positive part of `matrix`, in the parameters' `scale`."""
    values, vectors = np.linalg.eigh(
        np.nan_to_num(matrix / scale / scale[:, None], posinf=0, neginf=0)
    )
    return (vectors * np.sqrt(np.maximum(values, 0))).T[values > 0] * scale
