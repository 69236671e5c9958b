"""What goes into a method, and what comes out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from qmri._encodings.base import Encoding
from qmri._models import SignalModel

Progress = Callable[[int, int, float], object]


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The samples, how they were made, and the ranges that came with them."""

    model: SignalModel
    encoding: Encoding
    samples: NDArray
    ranges: Mapping[str, tuple[float, float]]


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
