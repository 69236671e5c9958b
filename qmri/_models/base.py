"""What every signal model provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Parameter:
    """A map that a model fits: its name, with the unit, and its range unless a scan gives one."""

    name: str
    lower: float
    upper: float


class SignalModel(ABC):
    """The signal of a voxel of unit density in each frame. Set `parameters`, and write `signal`."""

    parameters: tuple[Parameter, ...]

    @abstractmethod
    def signal(self, *values: NDArray) -> NDArray:
        """Signals `(points, frames)`, from one array `(points,)` for each parameter, in order."""

    def derivatives(self, *values: NDArray) -> NDArray:
        """Derivatives `(parameters, points, frames)` of `signal`; by default, by differences."""
        slopes = []
        for index, parameter in enumerate(self.parameters):
            value = np.asarray(values[index], dtype=float)
            width = 1e-5 * np.maximum(np.abs(value), 1e-3 * (parameter.upper - parameter.lower))
            above = self.signal(*values[:index], value + width, *values[index + 1 :])
            below = self.signal(*values[:index], value - width, *values[index + 1 :])
            slopes.append((above - below) / (2 * width[:, None]))
        return np.stack(slopes)
