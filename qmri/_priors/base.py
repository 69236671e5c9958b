"""What every prior provides, and the prior that does nothing."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt import LocalModel


class Prior(ABC):
    """h(u, z) + R(z), for u `(maps, ny, nx)`. The methods are those of `nestopt.Problem`."""

    @property
    def stiffness(self) -> float:
        """The diagonal of h's curvature in u."""
        return 0.0

    @abstractmethod
    def start(self, u: NDArray) -> Any:
        """A first z."""

    @abstractmethod
    def coupling(self, u: NDArray, z: Any) -> LocalModel:
        """h near u."""

    @abstractmethod
    def regularizer(self, z: Any) -> float: ...

    @abstractmethod
    def subgradient_distance(self, u: NDArray, z: Any) -> float: ...

    @abstractmethod
    def distance(self, z: Any, other: Any) -> float: ...

    @abstractmethod
    def gain(self, u: NDArray, z: Any) -> float:
        """How much a Newton step on each part of z would lower h + R: 0 if z is stationary."""


class NoPrior(Prior):
    """h = R = 0, and z is None."""

    def start(self, u: NDArray) -> None:
        return None

    def coupling(self, u: NDArray, z: None) -> LocalModel:
        return LocalModel(0.0, lambda: np.zeros_like(u), np.zeros_like)

    def regularizer(self, z: None) -> float:
        return 0.0

    def subgradient_distance(self, u: NDArray, z: None) -> float:
        return 0.0

    def distance(self, z: None, other: None) -> float:
        return 0.0

    def gain(self, u: NDArray, z: None) -> float:
        return 0.0
