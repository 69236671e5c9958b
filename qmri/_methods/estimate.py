"""What goes into a method, and what comes out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from qmri._encodings.base import Encoding
from qmri._models import Parameter, SignalModel

Progress = Callable[[int, int, float], object]


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The samples, how they were made, and the ranges that came with them."""

    model: SignalModel
    encoding: Encoding
    samples: NDArray
    ranges: Mapping[str, tuple[float, float]]
    noise_std: float | None = None

    @property
    def parameters(self) -> list[Parameter]:
        """The model's parameters, in the ranges that were given."""
        limits = {p.name: (p.lower, p.upper) for p in self.model.parameters} | dict(self.ranges)
        return [
            replace(p, lower=limits[p.name][0], upper=limits[p.name][1])
            for p in self.model.parameters
        ]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`maps` is `(1 + parameters, ny, nx)`, density first. The rest is as in `qmri.Maps`."""

    maps: NDArray
    converged: bool
    stop_reason: str
    objective: list[float]
    stationarity: list[float]
    atoms: dict[str, NDArray] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
