"""The law that the stationarity follows at the end of a run."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._arrays import roundoff
from nestopt._result import Result

_FEWEST_POINTS = 5


@dataclass(frozen=True, kw_only=True)
class Rate:
    """A fit to the best stationarity up to iteration k.

    Attributes:
        kind, value, scale: "linear" is scale·value^k, and "sublinear" is scale·k^(−value).
        first, last: the iterations that were fitted, both included.
        r_squared: the share of the logarithm's variance that the fit explains.
    """

    kind: Literal["linear", "sublinear"]
    value: float
    scale: float
    first: int
    last: int
    r_squared: float

    def __call__(self, iteration: ArrayLike) -> NDArray:
        """The fitted stationarity at these iterations."""
        k = np.asarray(iteration, float)
        return self.scale * (self.value**k if self.kind == "linear" else k**-self.value)

    def __str__(self) -> str:
        if self.kind == "sublinear":
            return f"sublinear, k^−{self.value:.3g}"
        # A slow rate shows only in the digits after the nines.
        digits = 3 - math.ceil(math.log10(max(1 - self.value, 1e-15)))
        return f"linear, ×{self.value:.{digits}g} an iteration"


def fit_rate(result: Result[Any]) -> Rate | None:
    """The better of the two laws, or None if the run is too short or gains nothing."""
    if not result.history:
        return None
    best = np.minimum.accumulate([record.stationarity for record in result.history])
    remaining = np.array([record.objective for record in result.history]) - result.objective
    flat = remaining <= roundoff(result.u) * abs(result.objective)
    # The floor that round-off sets says nothing of the method.
    above_floor = np.flatnonzero((best > 0) & ~(flat & (best <= 10 * best[-1])))
    last = int(above_floor.max(initial=0))
    k = np.arange(max(last // 3, 1), last + 1)
    if len(k) < _FEWEST_POINTS or best[k[0]] == best[last]:
        return None
    logarithm = np.log(best[k])
    linear, sublinear = (_line(x, logarithm) for x in (k, np.log(k)))
    is_linear = linear[2] >= sublinear[2]
    slope, intercept, r_squared = linear if is_linear else sublinear
    return Rate(
        kind="linear" if is_linear else "sublinear",
        value=math.exp(slope) if is_linear else -slope,
        scale=math.exp(intercept),
        first=int(k[0]),
        last=last,
        r_squared=r_squared,
    )


def _line(x: NDArray, y: NDArray) -> tuple[float, float, float]:
    """The slope, intercept and R² of a least-squares line."""
    slope, intercept = np.polyfit(x, y, 1)
    unexplained = np.var(y - slope * x) / max(np.var(y), np.finfo(float).tiny)
    return float(slope), float(intercept), float(1 - unexplained)
