"""Robust losses, with SciPy's names and formulas."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rho = Callable[[NDArray], Any]


def _huber(z: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0, -0.5 / root**3)


# ρ(z) and its first two derivatives.
_LOSSES: dict[str, Rho] = {
    "soft_l1": lambda z: (2 * z / (np.sqrt(1 + z) + 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5),
    "huber": _huber,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
}


class Loss:
    """A robust loss, as a map from r to a residual with ½‖·‖² = ½·scale²·Σρ((r/scale)²)."""

    def __init__(self, loss: str | Rho, scale: float):
        if not callable(loss) and loss not in ("linear", *_LOSSES):
            names = ", ".join(["linear", *_LOSSES])
            raise ValueError(f"loss must be a function or one of {names}, not {loss!r}")
        if not 0 < scale < math.inf:
            raise ValueError(f"f_scale must be positive and finite, not {scale}")
        self._rho, self._scale = loss if callable(loss) else _LOSSES.get(loss), scale

    def __call__(self, r: NDArray) -> NDArray:
        return r if self._rho is None else r * self._terms(r)[0]

    def slopes(self, r: NDArray) -> NDArray | None:
        """The derivative of the transformed residual in r; None if it is 1."""
        if self._rho is None:
            return None
        shrinkage, slope, _ = self._terms(r)
        return slope / shrinkage

    def weights(self, r: NDArray) -> NDArray | None:
        """The factors on the Jacobian's rows that make JᵀJ the Gauss-Newton matrix of the cost."""
        if self._rho is None:
            return None
        _, slope, bend = self._terms(r)
        return np.sqrt(np.maximum(slope + 2 * bend * (r / self._scale) ** 2, np.finfo(float).eps))

    def _terms(self, r: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """√(ρ(z)/z), ρ′(z) and ρ″(z), for z = (r/scale)²."""
        assert self._rho is not None
        z = (r / self._scale) ** 2
        terms = np.asarray(self._rho(z.copy()), float)
        if terms.shape != (3, z.size) or np.any(terms[0] < 0):
            raise ValueError("a loss must return ρ(z) ≥ 0 and its two derivatives, in shape (3, m)")
        value, slope, bend = terms
        shrinkage = np.sqrt(np.divide(value, z, out=slope.copy(), where=value > 0))
        return np.where(np.isfinite(r), shrinkage, np.nan), slope, bend
