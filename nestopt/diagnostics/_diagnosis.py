"""All the measurements of one run, and their summary."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nestopt._result import Result
from nestopt.diagnostics._inner import Constant, constants, step_bound
from nestopt.diagnostics._rate import Rate, fit_rate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The relative accuracy of the observed constants.
_ACCURACY = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnosis:
    """What `diagnose` measured. Print it for a summary.

    Attributes:
        result: the run.
        sigma1, sigma2: the observed constants beside the declared ones.
        inner_steps, inner_bound: `(iterations + 1,)`, the steps of each z-step and the most
            that the theory allows it.
        rate: the fitted convergence rate; None if the run is too short, or gains nothing.
    """

    result: Result[Any] = field(repr=False)
    sigma1: Constant = field(repr=False)
    sigma2: Constant = field(repr=False)
    inner_steps: NDArray = field(repr=False)
    inner_bound: NDArray = field(repr=False)
    rate: Rate | None

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw four panels on an empty `figure`, or on a new one that needs no display."""
        from nestopt.diagnostics._plot import draw

        counts = self.inner_steps, self.inner_bound
        return draw(figure, self.result, self.rate, (self.sigma1, self.sigma2), counts)

    def __str__(self) -> str:
        result = self.result
        reason = result.stop_reason.value if result.stop_reason else "still running"
        rows = {"run": f"{reason} at iteration {result.iterations}"}
        if result.message:
            rows["run"] += f" ({result.message})"
        if result.history:
            first = result.history[0]
            rows["J"] = f"{first.objective:.6g} → {result.objective:.6g}"
            rows["stationarity"] = f"{first.stationarity:.3g} → {result.stationarity:.3g}"
            rows["rate"] = _rate_line(self.rate)
        if result.iterations:
            rows["u-steps"] = _outer_line(result)
        if self.inner_steps.any():
            rows["inner steps"] = self._count_line()
            rows["σ₁"] = _constant_line(self.sigma1, sign=-1)
            rows["σ₂"] = _constant_line(self.sigma2, sign=1)
        return "\n".join(f"{name:<14}{text}" for name, text in rows.items())

    def _count_line(self) -> str:
        steps, bound = self.inner_steps, self.inner_bound
        busiest = int(steps.argmax())
        line = f"{steps.sum()}, of which {len(self.sigma1.observed)} measurable; "
        line += f"at most {steps[busiest]} in a z-step (its bound: {bound[busiest]:.4g})"
        over = np.count_nonzero(steps > bound * (1 + _ACCURACY))
        return line + (f"; OVER THE BOUND in {over} z-steps" if over else "")


def diagnose(result: Result[Any]) -> Diagnosis:
    """Measure a run from its history alone. It may be unfinished, failed or loaded from a file."""
    if not isinstance(result, Result):
        raise TypeError(f"diagnose takes a nestopt.Result, not a {type(result).__name__}")
    sigma1, sigma2 = constants(result)
    return Diagnosis(
        result=result,
        sigma1=sigma1,
        sigma2=sigma2,
        inner_steps=np.array([len(record.inner) for record in result.history], int),
        inner_bound=np.array([step_bound(record) for record in result.history], float),
        rate=fit_rate(result),
    )


def _rate_line(rate: Rate | None) -> str:
    if rate is None:
        return "not fitted: too few iterations made progress"
    return f"{rate} (iterations {rate.first} to {rate.last}, R² {rate.r_squared:.3f})"


def _outer_line(result: Result[Any]) -> str:
    records = result.history[1:]
    line = f"{sum(record.trials for record in records)} trials, "
    line += f"damping up to {max(record.damping for record in records):.3g}"
    extrapolations = sum(record.momentum > 0 for record in records)
    return line + (f", {extrapolations} extrapolated" if extrapolations else "")


def _constant_line(constant: Constant, sign: int) -> str:
    """The summary of the step closest to its promise. `sign` is the direction that breaks it."""
    if not len(constant.observed):
        return "no step stands clear of round-off"
    excess = sign * (constant.ratio - 1)
    worst = int(excess.argmax())
    line = f"observed {constant.observed[worst]:.4g}, declared {constant.declared[worst]:.4g}"
    line += " at the tightest step"
    broken = np.count_nonzero(excess > _ACCURACY)
    return line + (f"; BROKEN in {broken} steps" if broken else "")
