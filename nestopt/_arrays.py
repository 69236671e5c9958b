"""Array helpers: sums in double precision, and the size of round-off."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

T = TypeVar("T")
Operator = Callable[[NDArray], NDArray]

# A computed sum of many terms is trusted to this many units in the last place.
_ULPS = 16
# The number of single-precision products that `dot` sums at a time.
_RUN = 1024


class NotFiniteError(ArithmeticError):
    """The error for a NaN or an infinity. The driver turns it into a stop reason."""


def dot(a: NDArray, b: NDArray) -> float:
    """Σ aᵢbᵢ. Single precision is summed in short runs, and the runs in double."""
    a, b = np.ravel(a), np.ravel(b)
    if a.dtype != np.float32 or a.size <= _RUN:
        return float(np.dot(a.astype(float, copy=False), b))
    whole = a.size - a.size % _RUN
    runs = np.vecdot(a[:whole].reshape(-1, _RUN), b[:whole].reshape(-1, _RUN))
    return float(runs.sum(dtype=float)) + dot(a[whole:], b[whole:])


def norm(a: NDArray) -> float:
    return math.sqrt(dot(a, a))


def roundoff(*arrays: NDArray) -> float:
    """The relative error to allow in a quantity computed from these arrays."""
    floats = [np.finfo(a.dtype).eps for a in arrays if np.issubdtype(a.dtype, np.inexact)]
    return _ULPS * float(max(floats, default=np.finfo(float).eps))


def finite(value: float, name: str) -> float:
    """`value` as a float, or a `NotFiniteError` that names it."""
    if not math.isfinite(value):
        raise NotFiniteError(f"{name} is {value}")
    return float(value)


def unmasked(values: T, name: str) -> T:
    """`values`, or an error if any entry is masked.

    NumPy's conversions drop a mask in silence, and would use the values under it.
    """
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries: fill them, or leave them out")
    return values


def shaped_like(u: NDArray, array: NDArray, name: str) -> NDArray:
    """`array` in the dtype of `u`, or an error if it cannot stand in for `u`."""
    if np.shape(array) != u.shape:
        raise ValueError(f"{name} has shape {np.shape(array)}, but u has shape {u.shape}")
    if np.iscomplexobj(array):
        raise ValueError(f"{name} is complex, but u is real")
    return np.asarray(array, dtype=u.dtype)


def broadcast_bounds(bounds: tuple[ArrayLike, ArrayLike], u: NDArray) -> tuple[NDArray, NDArray]:
    """The lower and upper bounds in the shape and dtype of `u`."""
    checked = [unmasked(bound, "a bound") for bound in bounds]
    if any(map(np.iscomplexobj, checked)):
        raise ValueError("the bounds are complex, but u is real")
    lower, upper = (np.asarray(bound, dtype=u.dtype) for bound in checked)
    try:
        return np.broadcast_to(lower, u.shape), np.broadcast_to(upper, u.shape)
    except ValueError:
        raise ValueError(
            f"bounds of shapes {lower.shape} and {upper.shape} do not fit u of shape {u.shape}"
        ) from None
