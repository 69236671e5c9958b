"""The axes of a table of signals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

_FEWEST_NODES, _MOST_NODES = 6, 200
# The share of a signal by which interpolation between the nodes may miss it.
_ACCURACY = 2e-3


@dataclass(frozen=True)
class Axis:
    """Evenly spaced `nodes`; if `logarithmic`, in log(value + shift), so that it can start at 0."""

    lower: float
    upper: float
    logarithmic: bool
    nodes: int = _FEWEST_NODES

    def spaced(self, spacing: float) -> "Axis":
        """With nodes at most `spacing` apart, if they are spaced in the logarithm."""
        if not self.logarithmic:
            return self
        return replace(self, nodes=max(math.ceil(self._span / spacing) + 1, _FEWEST_NODES))

    def resolving(self, signals: Callable[[NDArray], NDArray]) -> "Axis":
        """With enough nodes for `signals`, a function from values `(n,)` to `(n, anything)`."""
        axis = self
        while axis.nodes < _MOST_NODES:
            found = signals(axis.value(np.arange(2 * axis.nodes - 1) / 2))
            nodes, between = found[::2], found[3:-2:2]
            cubic = (9 * (nodes[1:-2] + nodes[2:-1]) - nodes[:-3] - nodes[3:]) / 16
            if np.linalg.norm(cubic - between) <= _ACCURACY * np.linalg.norm(between):
                break
            axis = replace(axis, nodes=min(axis.nodes * 3 // 2, _MOST_NODES))
        return axis

    def value(self, position: NDArray) -> NDArray:
        """The value at a position counted in nodes."""
        offset = position * (self._span / (self.nodes - 1))
        if self.logarithmic:
            value = (self.lower + self._shift) * np.exp(offset) - self._shift
        else:
            value = self.lower + offset
        return np.clip(value, self.lower, self.upper)

    def position(self, value: NDArray) -> tuple[NDArray, NDArray | float]:
        """The inverse of `value`, and its derivative."""
        rate, shifted = (self.nodes - 1) / self._span, value + self._shift
        if not self.logarithmic:
            return rate * (value - self.lower), rate
        return rate * np.log(shifted / (self.lower + self._shift)), rate / shifted

    def size(self, value: NDArray) -> NDArray:
        """What a relative change is relative to: the value or, if it can be negative, the range."""
        return value if self.logarithmic else np.full_like(value, self._span / 4)

    def line(self, count: int) -> NDArray:
        """`count` values from one end to the other."""
        return self.value(np.linspace(0, self.nodes - 1, count))

    @property
    def _shift(self) -> float:
        return 0.0 if self.lower > 0 else self.upper / 300

    @property
    def _span(self) -> float:
        if not self.logarithmic:
            return self.upper - self.lower
        return math.log((self.upper + self._shift) / (self.lower + self._shift))


def grid(lines: list[NDArray]) -> NDArray:
    """Every combination of one value from each line, `(lines, points)`."""
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))
