"""The arrays inside z, which may nest tuples, lists, dicts and dataclasses."""

import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import norm


def leaves(z: Any) -> list[NDArray]:
    """Every array and number in `z`, in a fixed order."""
    if isinstance(z, np.ndarray | np.generic | numbers.Number):
        return [np.asarray(z)]
    if isinstance(z, Mapping):
        parts = [z[key] for key in sorted(z, key=str)]
    elif isinstance(z, tuple | list):
        parts = list(z)
    elif dataclasses.is_dataclass(z):
        parts = [getattr(z, field.name) for field in dataclasses.fields(z) if field.compare]
    else:
        parts = []
    return [leaf for part in parts for leaf in leaves(part)]


def size(z: Any) -> float:
    """The Euclidean norm of all of `z`."""
    return math.hypot(*(_length(leaf) for leaf in leaves(z)))


def distance(z: Any, other: Any) -> float:
    """The Euclidean distance between two values of one structure."""
    mine, theirs = leaves(z), leaves(other)
    if not mine and z is not None and not isinstance(z, tuple | list | Mapping):
        raise TypeError(f"no arrays found in a {type(z).__name__}: override Problem.distance")
    shapes = [leaf.shape for leaf in mine], [leaf.shape for leaf in theirs]
    if shapes[0] != shapes[1]:
        raise ValueError(f"z changed shape, from {shapes[0]} to {shapes[1]}")
    # The float in result_type keeps booleans and unsigned integers from wrapping.
    differences = (
        np.subtract(a, b, dtype=np.result_type(a, b, 1.0))
        for a, b in zip(mine, theirs, strict=True)
    )
    return math.hypot(*map(_length, differences))


def _length(leaf: NDArray) -> float:
    return norm(np.abs(leaf) if np.iscomplexobj(leaf) else leaf)
