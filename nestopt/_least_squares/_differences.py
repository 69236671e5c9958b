"""Finite differences that stay in the box, and choose their own steps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import Operator, norm

_RETRIES, _TOO_CURVED = 8, 1e-2


@dataclass(frozen=True)
class _Column:
    """The first and second derivative of the residual, from a parabola through three points."""

    step: float
    slope: NDArray
    bend: NDArray

    def errors(self, noise: NDArray) -> tuple[float, float]:
        """Estimates of the slope's relative error, from round-off and from truncation."""
        change, uncertainty = self.step * norm(self.slope), norm(noise[self.slope != 0])
        second = self.step * self.step * norm(self.bend)
        if not math.isfinite(change + second):
            return 0.0, math.inf
        if change == 0:
            return math.inf, 0.0
        curved = max(second - 4 * uncertainty, 0) / change
        truncation = curved * curved / 6
        # An exponential's `curved` stays below 2 however long the step, while its error explodes.
        return uncertainty / change, truncation if curved < 1.5 else max(truncation, 1.0)


def forward_differences(
    function: Operator,
    u: NDArray,
    value: NDArray,
    lower: NDArray,
    upper: NDArray,
    eps: float,
    sizes: NDArray,
) -> NDArray:
    """A rougher Jacobian for half the calls. A column that is in doubt comes from `differences`."""
    steps = math.sqrt(eps) * np.where(u == 0, 1, np.abs(u))
    ends = np.clip(u + np.where(u + steps <= upper, steps, -steps), lower, upper)
    changes = np.zeros((value.size, u.size))
    for j in np.flatnonzero(ends != u):
        changes[:, j] = function(np.where(np.arange(u.size) == j, ends, u)) - value
    matrix = changes / np.where(ends == u, 1, ends - u)
    noise = eps * (np.abs(value) + np.nan_to_num(np.abs(matrix), posinf=0) @ np.abs(u))
    lengths = np.hypot.reduce(changes, axis=0, initial=0)
    uncertainty = np.hypot.reduce(noise[:, None] * (changes != 0), axis=0, initial=0)
    sure = (lengths > eps**-0.25 * uncertainty) & (lengths < np.inf) & (sizes == np.abs(u))
    if not sure.all():
        # Equal bounds keep the other parameters still.
        box = np.where(sure, u, lower), np.where(sure, u, upper)
        matrix[:, ~sure] = differences(function, u, value, *box, eps, noise, sizes)[:, ~sure]
    return matrix


def differences(
    function: Operator,
    u: NDArray,
    value: NDArray,
    lower: NDArray,
    upper: NDArray,
    eps: float,
    noise: NDArray | float = 0.0,
    sizes: NDArray | None = None,
) -> NDArray:
    """The (m, n) Jacobian at a flat `u`, where `function` is `value`, with precision `eps`.

    `noise` is any further error of each value, and `sizes` stand in for |u| in the first steps.
    A column is zero if its parameter is fixed, or if its effect is lost in round-off.
    """

    def column(j: int, step: float) -> _Column:
        below, above = u[j] - lower[j], upper[j] - u[j]
        step = max(step, 4 * np.spacing(abs(u[j])))
        stencils = [(step, -step)] if step <= min(below, above) else []
        for room, sign in sorted([(above, 1), (below, -1)], reverse=True):
            if room > 0:
                stencils.append((sign * min(step, room / 2), sign * min(2 * step, room)))
        # The later stencils serve at the edge of the residual's domain.
        for stencil in stencils:
            ends = np.clip(u[j] + np.array(stencil), lower[j], upper[j])
            # In a box two numbers wide, only the far point differs from u.
            ends[ends == u[j]] = ends[1]
            a, b = ends - u[j]
            near, far = (function(np.where(np.arange(u.size) == j, end, u)) - value for end in ends)
            half_bend = (far / b - near / a) / (b - a) if a != b else np.zeros_like(value)
            slope = near / a - a * half_bend
            if np.isfinite(slope).all():
                break
        return _Column(float(abs(a)), slope, 2 * half_bend)

    loose = np.flatnonzero(lower < upper).tolist()
    sizes = np.abs(u) if sizes is None else sizes
    columns = {j: column(j, eps ** (1 / 3) * (sizes[j] or 1)) for j in loose}
    # A step from `sizes` may be far too long, and its slope would then pass for huge round-off.
    for j in np.flatnonzero((sizes > np.abs(u)) & (u != 0) & (lower < upper)).tolist():
        if columns[j].errors(noise + eps * np.abs(value))[1] > _TOO_CURVED:
            columns[j] = column(j, eps ** (1 / 3) * abs(u[j]))
    terms = sum(np.nan_to_num(np.abs(c.slope * u[j]), posinf=0) for j, c in columns.items())
    noise = noise + eps * (np.abs(value) + terms)
    matrix = np.zeros((value.size, u.size))
    for j, best in columns.items():
        # |u| is a poor guide for a parameter that is near zero, or far from it like a date.
        latest = best
        for _ in range(_RETRIES):
            rounding, truncation = latest.errors(noise)
            if rounding + truncation <= 30 * eps ** (2 / 3):
                break
            balance = (rounding / max(2 * truncation, eps)) ** (1 / 3)
            factor = min(max(balance, 1e-3), 1e3)
            # Beyond the parameter's own size, a difference is no derivative.
            too_long = factor > 1 and u[j] and latest.step * factor > max(abs(u[j]), 1)
            if 0.5 < factor < 2 or too_long:
                break
            latest = column(j, latest.step * factor)
            if sum(latest.errors(noise)) < sum(best.errors(noise)):
                best = latest
            elif sum(best.errors(noise)) < 1:
                break
        if sum(best.errors(noise)) < 1 or not np.isfinite(best.slope).all():
            matrix[:, j] = best.slope
    return matrix
