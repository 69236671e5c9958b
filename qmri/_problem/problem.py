"""The qMRI problem as the paper poses it: the image's phase is known."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt import LocalModel, Problem
from qmri._priors.base import PriorTerms
from qmri._problem import blocks, voxel_kernels
from qmri._problem.coordinates import Coordinate, box
from qmri._problem.data import DataTerm
from qmri._problem.linearization import Linearization


class Misfit(LocalModel):
    linearization: Linearization


class QmriProblem(Problem[Any]):
    """½‖A(ρ·s(T)·phase) − y‖² + (α/2)‖∇u‖² + the prior, for u `(maps, *shape)`.

    u[0] is the density, and the others are the model's parameters, each in its `Coordinate`. Steps
    are measured in the H¹ norm of u. Without `exact_curvature`, JᵀAᴴAJ becomes JᵀJ/r.
    """

    def __init__(
        self,
        data: DataTerm,
        coordinates: Sequence[Coordinate],
        prior: PriorTerms,
        *,
        phase: NDArray | complex = 1.0,
        smoothness: float = 0.0,
        exact_curvature: bool = True,
    ):
        self.data, self.coordinates, self.prior = data, coordinates, prior
        self.smoothness, self.exact_curvature = smoothness, exact_curvature
        self.phase = np.full(data.encoding.shape, phase, data.table.basis.dtype)
        self._bounds = box(coordinates, self.phase.ndim)

    def prior_images(self, u: NDArray) -> NDArray:
        """What the prior acts on."""
        return u

    def misfit(self, u: NDArray) -> Misfit:
        local = Linearization(self.data, self.coordinates, self.phase, u)
        value, residual = self.data.evaluate(local.images)
        roughness = self._roughness(u)

        def curvature(step: NDArray) -> NDArray:
            if self.exact_curvature:
                product = local.pull(self.data.normal(local.push(step)))
            else:
                product = blocks.multiply(local.gram, step)
            return product + self._roughness(step)

        misfit = Misfit(
            value + float(np.sum(u * roughness, dtype=float)) / 2,
            lambda: local.pull(residual) + roughness,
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
        return self._bounds

    def metric(self, d: NDArray) -> NDArray:
        return d + voxel_kernels.laplacian(d)

    def preconditioner(
        self, misfit: LocalModel, coupling: LocalModel, damping: float, free: NDArray
    ) -> Callable[[NDArray], NDArray]:
        assert isinstance(misfit, Misfit)
        # −Δ has 2 on its diagonal for each axis.
        shift = self.prior.stiffness + damping + 2 * self.phase.ndim * (damping + self.smoothness)
        return misfit.linearization.inverse(shift, free)

    def _roughness(self, u: NDArray) -> NDArray | float:
        if not self.smoothness:
            return 0.0
        return self.smoothness * voxel_kernels.laplacian(u)
