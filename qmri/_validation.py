"""Checks of single inputs. Each returns the value in its one internal form, or names the fault."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from qmri._errors import InputError


def numbers(name: str, value: ArrayLike, *, kinds: str = "iuf") -> NDArray:
    """A finite array, not copied, whose dtype is of one of NumPy's `kinds`."""
    try:
        values = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array of numbers with rows of one length") from None
    if values.dtype.kind not in kinds:
        found = "text" if values.dtype.kind in "SU" else values.dtype.name
        raise InputError(f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, not {found}")
    if values.size == 0:
        raise InputError(f"{name} is empty: its shape is {values.shape}")
    finite = np.isfinite(values)
    if not finite.all():
        first = tuple(map(int, np.unravel_index(np.argmin(finite), values.shape)))
        where = f", first at index {first}" if first else ""
        raise InputError(f"{name} holds NaN or infinite values{where}")
    return values


def floating(values: NDArray, least: DTypeLike = np.float32) -> NDArray:
    """A contiguous array, in single precision if that holds the values and else in double."""
    dtype = np.result_type(values.dtype, least)
    if np.finfo(dtype).bits > 64:
        dtype = np.dtype(complex if dtype.kind == "c" else float)
    return np.ascontiguousarray(values, dtype)


def complex_numbers(name: str, value: ArrayLike) -> NDArray:
    return floating(numbers(name, value, kinds="iufc"), np.complex64)


def binary(name: str, value: ArrayLike) -> NDArray:
    """A boolean array, from one of booleans or of zeros and ones."""
    values = numbers(name, value, kinds="biuf")
    if values.dtype.kind == "b":
        return values
    ones = values == 1
    if np.count_nonzero(ones) != np.count_nonzero(values):
        raise InputError(f"{name} must hold only 0 and 1, or false and true")
    return ones


def per_frame(name: str, value: ArrayLike) -> NDArray:
    """A number `()` or a vector `(n,)`, from a row or a column too. Times are not negative."""
    values = np.squeeze(numbers(name, value)).astype(float)
    if values.ndim > 1:
        raise InputError(f"{name} must be a number or one value a frame, not shape {values.shape}")
    if name == "tr_ms" and values.min() <= 0:
        raise InputError(f"tr_ms must be positive, but holds {values.min():g}")
    if name.endswith("_ms") and values.min() < 0:
        raise InputError(f"{name} must not be negative, but holds {values.min():g}")
    return values


def one_number(name: str, value: ArrayLike) -> float:
    values = numbers(name, value)
    if values.size != 1:
        raise InputError(f"{name} has {values.size} values; expected one number")
    return float(values.item())


def whole(name: str, value: object, *, least: int = 1) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value}")
    return int(value)


def vector(name: str, value: ArrayLike) -> NDArray:
    """A vector `(n,)`, from a number, a row or a column too."""
    values = np.squeeze(numbers(name, value)).astype(float)
    if values.ndim > 1:
        raise InputError(f"{name} has shape {values.shape}; expected one list of numbers")
    return values.ravel()


def time_range(name: str, value: ArrayLike) -> tuple[float, float]:
    values = numbers(name, value).ravel()
    if values.size != 2:
        raise InputError(f"{name} must be two numbers, lower and upper, but has {values.size}")
    lower, upper = map(float, values)
    if not 0 <= lower < upper:
        raise InputError(f"{name} must have 0 <= lower < upper, but is {lower:g} to {upper:g}")
    return lower, upper


def noise_level(name: str, value: ArrayLike) -> float:
    if (level := one_number(name, value)) < 0:
        raise InputError(f"{name} must not be negative, but is {level:g}")
    return level


def diffusivity(name: str, value: ArrayLike) -> float:
    if not 0 <= (found := one_number(name, value)) <= 0.1:
        raise InputError(f"{name} is {found:g}; expected mm²/s, in which water has about 0.002")
    return found


def voxel_to_world(name: str, value: ArrayLike) -> NDArray:
    matrix = numbers(name, value).astype(float)
    if matrix.shape != (4, 4):
        raise InputError(f"{name} must have shape (4, 4), not {matrix.shape}")
    if not np.allclose(matrix[3], (0, 0, 0, 1)) or np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise InputError(f"{name} must be invertible, with the last row 0, 0, 0, 1")
    return matrix
