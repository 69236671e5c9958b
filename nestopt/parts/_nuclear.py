"""The nuclear norm, which makes a matrix low in rank."""

import math

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import roundoff
from nestopt.parts._calls import length
from nestopt.parts._regularizers import Regularizer


class NuclearNorm(Regularizer):
    """`weight` times the sum of a matrix's singular values."""

    convex = True

    def __init__(self, weight: float = 1.0):
        if np.ndim(weight) or np.iscomplexobj(weight) or not 0 <= weight < math.inf:
            raise ValueError("the weight of NuclearNorm must be one finite number, not negative")
        self.weight = float(weight)
        # A solver asks next about the result of the prox, whose factors are then known.
        self._latest: tuple[NDArray, tuple[NDArray, NDArray, NDArray]] | None = None

    def value(self, x: NDArray) -> float:
        known = self._known_factors(x)
        sizes = np.linalg.svd(_matrix(x), compute_uv=False) if known is None else known[1]
        return self.weight * float(sizes.sum())

    def prox(self, x: NDArray, step: float) -> NDArray:
        left, sizes, right = _factors(x, float(step) * self.weight)
        sizes = sizes - float(step) * self.weight
        result = ((left * sizes) @ right).astype(np.result_type(x, 1.0))
        self._latest = result.copy(), (left, sizes, right)
        return result

    def subgradient_distance(self, x: NDArray, gradient: NDArray) -> float:
        """∂R is weight·(UVᴴ + W), for any W normal to U and V with a spectral norm up to 1."""
        left, _, right = self._known_factors(x) or _factors(x, roundoff(x) * length(x))
        normal = gradient - left @ (left.conj().T @ gradient)
        normal -= normal @ right.conj().T @ right
        gram = (
            normal.conj().T @ normal if len(normal) > normal.shape[1] else normal @ normal.conj().T
        )
        excess = np.sqrt(np.maximum(np.linalg.eigvalsh(gram), self.weight**2)) - self.weight
        return math.hypot(length(gradient - normal + self.weight * left @ right), length(excess))

    def _known_factors(self, x: NDArray) -> tuple[NDArray, NDArray, NDArray] | None:
        latest = self._latest
        return latest[1] if latest is not None and np.array_equal(latest[0], x) else None


def _factors(x: NDArray, least: float) -> tuple[NDArray, NDArray, NDArray]:
    """U, the singular values and Vᴴ, for the singular values above `least`."""
    left, sizes, right = np.linalg.svd(_matrix(x), full_matrices=False)
    rank = int(np.sum(sizes > least))
    return left[:, :rank], sizes[:rank], right[:rank]


def _matrix(x: NDArray) -> NDArray:
    if np.ndim(x) != 2:
        raise ValueError(f"NuclearNorm needs a matrix, not a block of shape {np.shape(x)}")
    return np.asarray(x, np.result_type(x, float))
