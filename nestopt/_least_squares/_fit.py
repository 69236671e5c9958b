"""The least-squares `Problem`, and its measure of stationarity."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nestopt._arrays import NotFiniteError, dot, norm
from nestopt._box_qp import unblocked
from nestopt._least_squares._differences import differences
from nestopt._least_squares._jacobians import Jacobian, as_jacobian
from nestopt._problem import LocalModel, Problem
from nestopt._subproblem import Subproblem, box

_PROBE_FACTORS = (*(2.0**-k for k in range(1, 13)), 1e-6, 0.0, 2.0, 16.0, -1.0)
_MAX_PROBED_ALONE = 16
_VALLEY_DAMPINGS = (1e-8, 1e-14)
_VALLEY_LENGTHS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4)


class Fit(Problem[None]):
    """f = ½‖r(u)‖², with no h and no z. Steps are measured by `scale`, which the step updates."""

    def __init__(
        self,
        residual: Callable[[NDArray], ArrayLike],
        jacobian: Callable[[NDArray], Any] | None,
        limits: tuple[NDArray, NDArray],
        start: NDArray,
        tolerance: float,
    ):
        self._residual, self._jacobian, self._limits, self.start = residual, jacobian, limits, start
        self._tolerance = tolerance
        self.scale = np.ones(start.size)
        self.eps = float(np.finfo(float).eps)
        self._first: NDArray | None = None

    @cached_property
    def flat_box(self) -> tuple[NDArray, NDArray]:
        lower, upper = box(self, self.start)
        return lower.ravel(), upper.ravel()

    def residual(self, u: NDArray) -> NDArray:
        """The flat residual. Both ways go through copies: the function may write to either."""
        r = np.asarray(self._residual(u.reshape(self.start.shape).copy()))
        if np.iscomplexobj(r):
            raise ValueError("the residual is complex: stack its real and imaginary parts")
        if r.size == 0 or r.dtype.kind not in "biuf":
            raise ValueError(f"the residual must be one or more real numbers, not {r!r}")
        if r.dtype == np.float32:
            self.eps = float(np.finfo(np.float32).eps)
        r = r.astype(float)
        if self._first is None:
            self._first = r
        if r.shape != self._first.shape:
            raise ValueError(f"the residual changed shape, from {self._first.shape} to {r.shape}")
        return r.ravel()

    def jacobian(self, u: NDArray, r: NDArray) -> Jacobian:
        if self._jacobian is None:
            matrix = differences(self.residual, u, r, *self.flat_box, self.eps)
        else:
            matrix = self._jacobian(u.reshape(self.start.shape).copy())
        return as_jacobian(matrix, (r.size, u.size))

    def misfit(self, u: NDArray) -> "Point":
        at_start = self._first is None
        point = Point(self, u.ravel())
        if at_start and not np.isfinite(point.r).all():
            raise NotFiniteError("the residual holds NaN or infinity")
        return point

    def coupling(self, u: NDArray, z: None) -> LocalModel:
        return LocalModel(0.0, np.zeros_like(u), np.zeros_like)

    def regularizer(self, z: None) -> float:
        return 0.0

    def subgradient_distance(self, u: NDArray, z: None) -> float:
        return 0.0

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return self._limits

    def metric(self, d: NDArray) -> NDArray:
        return self.scale.reshape(d.shape) ** 2 * d

    def stationarity(self, point: Subproblem, slope: float) -> float:
        here = point.misfit
        assert isinstance(here, Point) and self._first is not None
        # A root at the origin has no size of its own to set the round-off, so the start sets it.
        pairs = (here.u, self.start), (here.r, self._first)
        at_origin = all(np.abs(a).max() <= self.eps**2 * np.abs(b).max() for a, b in pairs)
        if at_origin or not here.r.any():
            return 0.0
        if not here.cosines <= self._tolerance:
            return here.cosines
        return 1.0 if here.on_plateau else max(here.cosines, here.valley_fall())


class Point(LocalModel):
    """The Gauss-Newton model at a flat `u`. The Jacobian is formed when it is first needed."""

    def __init__(self, fit: Fit, u: NDArray):
        self.fit, self.u, self.r = fit, u, fit.residual(u)
        self.value = dot(self.r, self.r) / 2

    # Methods in place of stored closures: a reference cycle would keep old Jacobians alive.
    def _gradient(self) -> NDArray:
        return self.jacobian.adjoint(self.r).reshape(self.fit.start.shape)

    def _diagonal(self) -> NDArray:
        return self.jacobian.norms.reshape(self.fit.start.shape) ** 2

    def curvature(self, d: NDArray) -> NDArray:
        return self.jacobian.adjoint(self.jacobian.forward(d.ravel())).reshape(d.shape)

    @cached_property
    def jacobian(self) -> Jacobian:
        return self.fit.jacobian(self.u, self.r)

    @cached_property
    def noise(self) -> NDArray:
        """The round-off in each residual."""
        return self.fit.eps * (np.abs(self.r) + self.jacobian.forward_size(self.u))

    @cached_property
    def value_noise(self) -> float:
        return 16 * dot(np.abs(self.r), self.noise)

    @cached_property
    def cosines(self) -> float:
        """The norm of the cosines between r and each unblocked column, less their round-off."""
        jacobian, largest = self.jacobian, np.abs(self.r).max()
        r = self.r / largest
        slopes = jacobian.adjoint(r)
        clear = np.maximum(np.abs(slopes) - 2 * jacobian.adjoint_size(self.noise / largest), 0)
        counted = unblocked(self.u, slopes, *self.fit.flat_box) & (jacobian.norms > 0)
        return norm(clear[counted] / jacobian.norms[counted]) / norm(r)

    def valley_fall(self) -> float:
        """√(share of f) that a short search gains along nearly cancelling columns.

        Each cosine is small anywhere on the floor of a narrow valley, even if that floor slopes.
        """
        jacobian, (lower, upper) = self.jacobian, self.fit.flat_box
        scale = np.where(jacobian.norms > 0, jacobian.norms, 1)
        fall = 0.0
        for damping in _VALLEY_DAMPINGS:
            step = jacobian.solver(scale, damping, lower - self.u, upper - self.u)(self.r)
            promised = -dot(self.r, jacobian.forward(step))
            for length in _VALLEY_LENGTHS:
                if length * promised > self.value_noise:
                    there = Point(self.fit, np.clip(self.u + length * step, lower, upper))
                    fall = max(fall, self.value - self.value_noise - there.value)
        return math.sqrt(fall / self.value) if fall else 0.0

    @cached_property
    def on_plateau(self) -> bool:
        """Whether a zero column hides a way down, or nothing at all responds to a change of u."""
        if self.way_down is not None:
            return True
        lower, upper = self.fit.flat_box
        loose = lower < upper
        if not loose.any() or self.jacobian.norms[loose].any():
            return False
        reach = 1e-3 * np.where(self.u == 0, 1, np.abs(self.u))
        nearby = [np.clip(self.u + side * reach, lower, upper) for side in (-1, 1)]
        return not all(Point(self.fit, u).value > self.value for u in nearby if any(u != self.u))

    @cached_property
    def way_down(self) -> NDArray | None:
        """A better point that differs only in parameters whose columns are zero."""
        best, lowest = None, self.value - self.value_noise
        for u in self._probes():
            value = Point(self.fit, u).value
            if math.isfinite(value) and value < lowest:
                best, lowest = u, value
        return best

    def _probes(self) -> Iterator[NDArray]:
        lower, upper = self.fit.flat_box
        flat = np.flatnonzero((self.jacobian.norms == 0) & (lower < upper))
        groups = [[j] for j in flat] if flat.size <= _MAX_PROBED_ALONE else [list(flat)]
        for group in groups:
            base = np.where(self.u[group] == 0, 1, self.u[group])
            for factor in _PROBE_FACTORS:
                u = self.u.copy()
                u[group] = np.clip(factor * base, lower[group], upper[group])
                yield u
