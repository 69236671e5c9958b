"""The Gauss-Newton model at one point, and the probes that tell whether it is a minimum."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import dot, norm
from nestopt._box_qp import free_variables
from nestopt._least_squares._cost import CostFunction
from nestopt._least_squares._jacobians import Jacobian
from nestopt._local_model import LocalModel

# The changes that are tried in a parameter whose column is zero, as multiples of its value.
_PROBED_CHANGES = (
    1e-2,
    -1e-2,
    *(2.0**-k - 1 for k in range(1, 13)),
    1e-6 - 1,
    -1.0,
    1.0,
    15.0,
    -2.0,
)
_MAX_PROBED_ALONE = 16
# A parameter is at rest if it grows by less than this share of itself, or of the residual.
_AT_REST = 1e-3
_VALLEY_DAMPINGS = (1e-8, 1e-14)
_VALLEY_LENGTHS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4)


class GaussNewtonModel(LocalModel):
    """The Gauss-Newton model at a flat `u`. The Jacobian is formed when it is first needed.

    Attributes:
        raw, r: the residual before and after the loss.
        stuck: whether a step from here has failed, with the parameters at rest.
    """

    def __init__(self, cost: CostFunction, u: NDArray):
        self.cost, self.u, self.raw, self.stuck = cost, u, cost.function(u), False
        self.r = cost.loss(self.raw)
        self.value = dot(self.r, self.r) / 2

    def clear_jacobian(self) -> None:
        """Drop the cached Jacobian and all that was computed from it."""
        for name in vars(self).keys() - {"cost", "u", "raw", "r", "stuck", "value"}:
            delattr(self, name)

    # Methods in place of stored closures: a reference cycle would keep old Jacobians alive.
    def _gradient(self) -> NDArray:
        return self.jacobian.adjoint(self.r).reshape(self.cost.start.shape)

    def _diagonal(self) -> NDArray:
        return self.jacobian.norms.reshape(self.cost.start.shape) ** 2

    def curvature(self, d: NDArray) -> NDArray:
        return self.jacobian.adjoint(self.jacobian.forward(d.ravel())).reshape(d.shape)

    @cached_property
    def raw_jacobian(self) -> Jacobian:
        return self.cost.jacobian(self.u, self.raw)

    @cached_property
    def jacobian(self) -> Jacobian:
        return self.raw_jacobian.weighted(self.cost.loss.slopes(self.raw))

    @cached_property
    def noise(self) -> NDArray:
        """The round-off in each residual."""
        return self.cost.function.eps * (np.abs(self.r) + self.jacobian.forward_size(self.u))

    @cached_property
    def value_roundoff(self) -> float:
        return 16 * dot(np.abs(self.r), self.noise)

    @cached_property
    def value_noise(self) -> float:
        """The least change of f that round-off and the residual's noise cannot explain."""
        noise = self.cost.noise + 0 * self.r
        return self.value_roundoff + 4 * norm(self.r * noise) + dot(noise, noise)

    @cached_property
    def cosines(self) -> float:
        """The norm of the cosines between r and each unblocked column, less their round-off."""
        jacobian, largest = self.jacobian, np.abs(self.r).max()
        r = self.r / largest
        slopes = jacobian.adjoint(r)
        clear = np.maximum(np.abs(slopes) - 2 * jacobian.adjoint_size(self.noise / largest), 0)
        counted = free_variables(self.u, slopes, *self.cost.flat_box) & (jacobian.norms > 0)
        return norm(clear[counted] / jacobian.norms[counted]) / norm(r)

    @property
    def was_probed(self) -> bool:
        return "_probes" in vars(self)

    def descends(self) -> bool:
        """Whether f falls beyond its noise, either way along the gradient or its steepest parts.

        Cosines do not vanish at a minimum if the residual is noisy, or if a column vanishes there.
        """
        gradient, norms, box = self.gradient.ravel(), self.jacobian.norms, self.cost.flat_box
        free = free_variables(self.u, gradient, *box)
        cosines = gradient * free / np.where(norms > 0, norms, np.inf)
        newton = -cosines / np.where(norms > 0, norms, 1)
        steepest = np.argsort(-np.abs(cosines))[:_MAX_PROBED_ALONE]
        # The bound on the round-off is generous, and here that would hide a slope.
        least = self.value_noise - 0.9 * self.value_roundoff
        for step in (newton, *(newton * (np.arange(newton.size) == j) for j in steepest)):
            while -dot(gradient, step) > least and np.any(self.u + step != self.u):
                ends = (
                    GaussNewtonModel(self.cost, np.clip(self.u + side * step, *box))
                    for side in (1, -1)
                )
                if any(end.value < self.value - least for end in ends):
                    return True
                step = step / 8
        return False

    def runs_away_from(self, earlier: NDArray) -> bool:
        """Whether a parameter has grown since `earlier`, by more than noise could have moved it."""
        if np.any(self.cost.noise):
            return False
        effects, before = (self.jacobian.norms * np.abs(u) for u in (self.u, earlier))
        return bool(np.any(effects - before > _AT_REST * np.maximum(effects, norm(self.r))))

    def valley_decrease(self) -> float:
        """√(share of f) that a short search gains along nearly cancelling columns.

        Each cosine is small anywhere on the floor of a narrow valley, even if that floor slopes.
        """
        jacobian, (lower, upper) = self.jacobian, self.cost.flat_box
        scale = np.where(jacobian.norms > 0, jacobian.norms, 1)
        fall = 0.0
        for damping in _VALLEY_DAMPINGS:
            step = jacobian.solver(scale, damping, lower - self.u, upper - self.u)(self.r)
            promised = -dot(self.r, jacobian.forward(step))
            for length in _VALLEY_LENGTHS:
                if length * promised > self.value_noise:
                    u = np.clip(self.u + length * step, lower, upper)
                    there = GaussNewtonModel(self.cost, u)
                    fall = max(fall, self.value - self.value_noise - there.value)
        return math.sqrt(fall / self.value) if fall else 0.0

    @cached_property
    def on_plateau(self) -> bool:
        """Whether a zero column hides a way down, or a parameter whose effect has underflowed."""
        if self.plateau_exit is not None:
            return True
        lower, upper = self.cost.flat_box
        for probes in self._probes:
            # At a minimum the nearest probes change f too; an unused parameter never does.
            changes = [abs(point.value - self.value) > self.value_noise for point in probes]
            if any(changes) and not any(changes[:2]):
                return True
        loose = lower < upper
        if not loose.any() or self.jacobian.norms[loose].any():
            return False
        reach = 1e-3 * np.where(self.u == 0, 1, np.abs(self.u))
        nearby = [np.clip(self.u + side * reach, lower, upper) for side in (-1, 1)]
        return not all(
            GaussNewtonModel(self.cost, u).value > self.value for u in nearby if any(u != self.u)
        )

    @cached_property
    def plateau_exit(self) -> NDArray | None:
        """A better point that differs only in parameters whose columns are zero."""
        finite = (each for probes in self._probes for each in probes if math.isfinite(each.value))
        best = min(finite, key=lambda point: point.value, default=_Probe(self.u, self.value))
        return best.u if best.value < self.value - self.value_noise else None

    @cached_property
    def _probes(self) -> list[list["_Probe"]]:
        """For each parameter whose column is zero, f at other values of it, the nearest first."""
        lower, upper = self.cost.flat_box
        flat = np.flatnonzero((self.jacobian.norms == 0) & (lower < upper)).tolist()

        def probe(group: list[int], change: float) -> _Probe:
            u, sizes = self.u.copy(), np.where(self.u[group] == 0, 1, self.u[group])
            u[group] = np.clip(u[group] + change * sizes, lower[group], upper[group])
            return _Probe(u, GaussNewtonModel(self.cost, u).value)

        groups = [[j] for j in flat] if len(flat) <= _MAX_PROBED_ALONE else [flat]
        return [[probe(group, change) for change in _PROBED_CHANGES] for group in groups]


class _Probe(NamedTuple):
    """A trial point and its value of f."""

    u: NDArray
    value: float
