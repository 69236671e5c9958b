"""The qMRI problem."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt import LocalModel, Problem
from qmri._priors.base import Prior
from qmri._problem import voxel_kernels
from qmri._problem.coordinates import Coordinate, from_maps
from qmri._problem.data import DataTerm
from qmri._threads import over_rows


class Linearization:
    """The images ρ·c(T)·phase at one u, and the voxel-wise Jacobian J of that map."""

    def __init__(
        self, data: DataTerm, coordinates: Sequence[Coordinate], phase: NDArray, u: NDArray
    ):
        self._data, self._phase = data, phase
        pairs = [coordinate.value(x) for coordinate, x in zip(coordinates, u, strict=True)]
        values = np.array([value for value, _ in pairs[1:]])
        # The density is in units of its coordinate's, which `push` and `pull` leave out.
        self.jacobian = data.table.evaluate(values, np.array([u[0] * s for _, s in pairs[1:]]))
        self.images = self.push(u[:1])

    def push(self, step: NDArray) -> NDArray:
        images = np.empty_like(self._data.back_projection)
        step = np.ascontiguousarray(step)
        over_rows(step.shape[1], voxel_kernels.push, self.jacobian, self._phase, step, images)
        return images

    def pull(self, images: NDArray) -> NDArray:
        ny, maps, _, nx = self.jacobian.shape
        out = np.empty((maps, ny, nx), self.jacobian.dtype)
        over_rows(ny, voxel_kernels.pull, self.jacobian, self._phase, images, out)
        return out

    @cached_property
    def blocks(self) -> NDArray:
        """JᵀJ/r, `(ny, maps, maps, nx)`: the Gauss-Newton matrix without the aliasing."""
        ny, maps, _, nx = self.jacobian.shape
        blocks = np.empty((ny, maps, maps, nx), self.jacobian.dtype)
        over_rows(ny, voxel_kernels.gram, self.jacobian, self._data.encoding.density, blocks)
        return blocks


class Misfit(LocalModel):
    linearization: Linearization


class QmriProblem(Problem[Any]):
    """½‖A(ρ·s(T)·phase) − y‖² + (α/2)‖∇u‖² + the prior, for u `(maps, ny, nx)`.

    u[0] is the density, and the others are the model's parameters, each in its `Coordinate`. Steps
    are measured in the H¹ norm of u. Without `exact_curvature`, JᵀAᴴAJ becomes JᵀJ/r.
    """

    def __init__(
        self,
        data: DataTerm,
        coordinates: Sequence[Coordinate],
        prior: Prior,
        *,
        smoothness: float = 0.0,
        exact_curvature: bool = True,
    ):
        self.data, self.coordinates, self.prior = data, coordinates, prior
        self.smoothness, self.exact_curvature = smoothness, exact_curvature
        self.phase = np.ones(data.encoding.shape, data.table.basis.dtype)
        limits = np.array([[c.lower, c.upper] for c in coordinates])
        self._bounds = from_maps(coordinates, limits).T[:, :, None, None]

    def misfit(self, u: NDArray) -> Misfit:
        local = Linearization(self.data, self.coordinates, self.phase, u)
        value, residual = self.data.evaluate(local.images)
        # The data term is in units of the density's coordinate.
        weight = self.coordinates[0].unit ** 2
        roughness = self._roughness(u)

        def curvature(step: NDArray) -> NDArray:
            if self.exact_curvature:
                product = local.pull(self.data.normal(local.push(step)))
            else:
                product = _multiply(local.blocks, step)
            return weight * product + self._roughness(step)

        misfit = Misfit(
            weight * value + float(np.sum(u * roughness, dtype=float)) / 2,
            lambda: weight * local.pull(residual) + roughness,
            curvature,
        )
        misfit.linearization = local
        return misfit

    def coupling(self, u: NDArray, z: Any) -> LocalModel:
        return self.prior.coupling(u, z)

    def regularizer(self, z: Any) -> float:
        return self.prior.regularizer(z)

    def subgradient_distance(self, u: NDArray, z: Any) -> float:
        return self.prior.subgradient_distance(u, z)

    def distance(self, z: Any, other: Any) -> float:
        return self.prior.distance(z, other)

    def bounds(self) -> tuple[NDArray, NDArray]:
        return self._bounds[0], self._bounds[1]

    def metric(self, d: NDArray) -> NDArray:
        return d + voxel_kernels.laplacian(np.ascontiguousarray(d))

    def preconditioner(
        self, misfit: LocalModel, coupling: LocalModel, damping: float, free: NDArray
    ) -> Callable[[NDArray], NDArray]:
        assert isinstance(misfit, Misfit) and coupling.diagonal is not None
        blocks, weight = misfit.linearization.blocks, self.coordinates[0].unit ** 2
        # −Δ has 4 on its diagonal.
        shift = (float(coupling.diagonal) + 5 * damping + 4 * self.smoothness) / weight
        inverse = np.empty_like(blocks)
        over_rows(len(blocks), voxel_kernels.invert, blocks, shift, free, inverse)
        return lambda residual: _multiply(inverse, residual) / weight

    def _roughness(self, u: NDArray) -> NDArray | float:
        if not self.smoothness:
            return 0.0
        return self.smoothness * voxel_kernels.laplacian(np.ascontiguousarray(u))


def _multiply(blocks: NDArray, step: NDArray) -> NDArray:
    step = np.ascontiguousarray(step)
    out = np.empty_like(step)
    over_rows(len(blocks), voxel_kernels.multiply, blocks, step, out)
    return out
