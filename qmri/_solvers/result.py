"""What comes out of a method."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, kw_only=True)
class SliceResult:
    """`maps` and `std` are `(1 + parameters, *shape)`, density first. See `qmri.Maps`.

    `fields` holds the maps that were fitted beside the model's, each with its deviation.
    """

    maps: NDArray
    mask: NDArray = field(default_factory=lambda: np.empty(0))
    std: NDArray = field(default_factory=lambda: np.empty(0))
    fields: dict[str, tuple[NDArray, NDArray]] = field(default_factory=dict)
    residual: NDArray | None = None
    converged: bool
    stop_reason: str
    objective: list[float]
    stationarity: list[float]
    atoms: dict[str, NDArray] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
