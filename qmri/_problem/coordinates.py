"""How the unknown u relates to the maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri._grid import along_first


@dataclass(frozen=True)
class Coordinate:
    """One map, between `lower` and `upper`, as `unit`·u. The prior and the metric act on u."""

    lower: float
    upper: float
    unit: float

    def value(self, u: NDArray) -> tuple[NDArray, NDArray]:
        """The map, and its derivative in u."""
        return self.unit * u, np.full_like(u, self.unit)

    def of(self, value: NDArray) -> NDArray:
        """The inverse of `value`."""
        return value / self.unit


@dataclass(frozen=True)
class RootCoordinate(Coordinate):
    """A map as `unit`·u². Long times are measured less well, and the root evens that out."""

    def value(self, u: NDArray) -> tuple[NDArray, NDArray]:
        return self.unit * u * u, 2 * self.unit * u

    def of(self, value: NDArray) -> NDArray:
        return np.sqrt(value / self.unit)


def to_maps(coordinates: Sequence[Coordinate], u: NDArray) -> NDArray:
    """The maps `(maps, *shape)`, in the box even after rounding."""
    pairs = zip(coordinates, u, strict=True)
    return np.stack([np.clip(c.value(x)[0], c.lower, c.upper) for c, x in pairs])


def from_maps(coordinates: Sequence[Coordinate], maps: NDArray) -> NDArray:
    return np.stack([c.of(x) for c, x in zip(coordinates, maps, strict=True)])


def box(coordinates: Sequence[Coordinate], dimensions: int) -> tuple[NDArray, NDArray]:
    """The bounds on u, in a shape that broadcasts to it."""
    lower, upper = from_maps(coordinates, np.array([[c.lower, c.upper] for c in coordinates])).T
    return along_first(lower, dimensions), along_first(upper, dimensions)
