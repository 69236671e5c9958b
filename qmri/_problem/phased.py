"""The qMRI problem of the default method: the noise is known, and the image's phase is not."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt import LocalModel, Problem, Subproblem
from qmri._priors.base import Prior
from qmri._problem import voxel_kernels
from qmri._problem.coordinates import Coordinate, box, from_maps
from qmri._problem.data import DataTerm
from qmri._problem.linearization import Linearization, multiply
from qmri._problem.polynomials import Polynomials, phasor
from qmri._threads import over_rows

# Keeps a Newton step finite where the data say nothing.
_LEAST_CURVATURE = 1.0
# The density, in its coordinate, below which a voxel has no times to speak of.
_AIR = 0.15


class _Misfit(LocalModel):
    linearization: Linearization


class PhasedProblem(Problem[Any]):
    """½‖A(ρ·s(T)·phase·exp(iθ)) − y‖²/noise² + (α/2)‖∇u‖² + the prior, for a polynomial θ.

    u is flat: the maps in their coordinates, then θ's coefficients. Under strong undersampling a
    phase ramp can pass for a change of T1 and T2, so the two have to be fitted together.

    The stationarity is the length of a Newton step on each voxel, on θ and on each part of z, in
    standard deviations, as a root mean square over the body's `voxels`. The times of air are
    left out: they mean nothing. Without `voxels` it is the plain one, which costs less.
    """

    def __init__(
        self,
        data: DataTerm,
        coordinates: list[Coordinate],
        prior: Prior,
        *,
        phase: NDArray,
        noise: float,
        voxels: int | None,
        smoothness: float = 0.0,
        exact_curvature: bool = True,
    ):
        self.data, self.coordinates, self.prior, self.voxels = data, coordinates, prior, voxels
        self._phase, self._weight = phase, noise**-2
        self._smoothness, self._exact = smoothness, exact_curvature
        self._fields = Polynomials(phase.shape, data.table.dtype)
        self._shape = len(coordinates), *phase.shape

    def join(self, maps: NDArray, turn: NDArray | float = 0.0) -> NDArray:
        """u, from the maps in their coordinates and from θ's coefficients."""
        u = np.empty(math.prod(self._shape) + self._fields.size, self.data.table.dtype)
        self.maps(u)[:], self._turn(u)[:] = maps, turn
        return u

    def start(self, maps: NDArray) -> NDArray:
        """u, from the maps in their own units."""
        return self.join(from_maps(self.coordinates, maps))

    def maps(self, u: NDArray) -> NDArray:
        return u[: -self._fields.size].reshape(self._shape)

    def phase(self, u: NDArray) -> NDArray:
        return self._phase * phasor(self._fields.field(self._turn(u)))

    def misfit(self, u: NDArray) -> LocalModel:
        local = Linearization(self.data, self.coordinates, self.phase(u), self.maps(u))
        value, residual = self.data.evaluate(local.images)

        def pull(images: NDArray) -> NDArray:
            torque = np.empty(self._shape[1:], u.dtype)
            over_rows(len(torque), voxel_kernels.torque, local.images, images, torque)
            gradient = self.join(local.pull(images), self._fields.project(torque))
            gradient *= self._weight
            return gradient

        def curvature(step: NDArray) -> NDArray:
            angle = self._fields.field(self._turn(step))
            if not self._exact:
                torque = self._fields.project(local.turn_curvature * angle)
                return self._weight * self.join(multiply(local.blocks, self.maps(step)), torque)
            images = local.push(self.maps(step))
            over_rows(len(angle), voxel_kernels.turn, local.images, angle, images)
            return pull(self.data.normal(images))

        rough = self._roughness(u)
        misfit = _Misfit(
            self._weight * value + (np.sum(u * rough, dtype=float) / 2 if self._smoothness else 0),
            lambda: pull(residual) + rough,
            (lambda d: curvature(d) + self._roughness(d)) if self._smoothness else curvature,
        )
        misfit.linearization = local
        return misfit

    def coupling(self, u: NDArray, z: Any) -> LocalModel:
        inner = self.prior.coupling(self.maps(u), z)
        return LocalModel(
            inner.value,
            lambda: self.join(inner.gradient),
            lambda d: self.join(inner.curvature(self.maps(d))),
            diagonal=inner.diagonal,
        )

    def regularizer(self, z: Any) -> float:
        return self.prior.regularizer(z)

    def subgradient_distance(self, u: NDArray, z: Any) -> float:
        return self.prior.subgradient_distance(self.maps(u), z)

    def distance(self, z: Any, other: Any) -> float:
        return self.prior.distance(z, other)

    def bounds(self) -> tuple[NDArray, NDArray]:
        return self._bounds

    def preconditioner(
        self, misfit: LocalModel, coupling: LocalModel, damping: float, free: NDArray
    ) -> Callable[[NDArray], NDArray]:
        assert isinstance(misfit, _Misfit) and coupling.diagonal is not None
        local, shift = (
            misfit.linearization,
            float(coupling.diagonal) + damping + 4 * self._smoothness,
        )
        voxelwise = local.inverse(self._weight, shift, self.maps(free))
        stiffness = self._weight * self._fields.gram(local.turn_curvature)
        turning = np.linalg.inv(stiffness + damping * np.eye(len(stiffness)))
        return lambda r: self.join(voxelwise(self.maps(r)), turning @ self._turn(r))

    def stationarity(self, point: Subproblem, slope: float) -> float:
        if self.voxels is None:
            return super().stationarity(point, slope)
        gradient = point.projected_gradient
        free = gradient == point.gradient
        self.maps(free)[1:] &= self.maps(point.u)[0] > _AIR
        gradient = gradient * free
        inverse = self.preconditioner(point.misfit, point.coupling, _LEAST_CURVATURE, free)
        gain = np.vdot(gradient, inverse(gradient)) / 2 + self.prior.gain(
            self.maps(point.u), point.z
        )
        return math.sqrt(2 * max(gain, 0) / self.voxels)

    @cached_property
    def _bounds(self) -> tuple[NDArray, NDArray]:
        lower, upper = box(self.coordinates)
        return self.join(lower, -np.inf), self.join(upper, np.inf)

    def _roughness(self, u: NDArray) -> NDArray | float:
        if not self._smoothness:
            return 0.0
        return self.join(self._smoothness * voxel_kernels.laplacian(self.maps(u)))

    def _turn(self, u: NDArray) -> NDArray:
        return u[-self._fields.size :]
