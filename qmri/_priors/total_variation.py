"""Total variation, coupled across the maps, and the solver of its z-step.

Reference: Bresson and Chan, Inverse Probl. Imaging 2 (2008), for the coupling; Wang, Yang, Yin and
Zhang, SIAM J. Imaging Sci. 1 (2008), for the splitting.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nestopt import DescentInnerSolver, InnerStep, LocalModel
from qmri._priors.base import Prior, chosen_weights


@dataclass(frozen=True)
class Rule:
    """The constants of the weights, chosen by the loss of tests/benchmarks/fit_rule.py.

    Attributes:
        weight: λ over the data's curvature, at a level of 1. It follows the level's root.
        sparsity: β over the level.
    """

    weight: float = 0.6
    sparsity: float = 2.0


RULE = Rule()


@dataclass
class TotalVariation(Prior):
    """λ·(½‖∇u − z‖² + β·Σ‖z‖), where z `(axes, maps, *shape)` stands for the images' gradient.

    Each norm in the sum is over all axes and maps at one voxel, so the maps share their edges.
    Minimised over z, this is λβ times the total variation, rounded off (Huber) below steps of β.
    Like the patches of the dictionary, the differences wrap around the image's edges.
    """

    weight: float
    sparsity: float
    dimensions: int = 2

    @classmethod
    def for_level(cls, level: float, dimensions: int, options: Mapping[str, Any]) -> Self:
        weight = RULE.weight * level**-1.5
        return cls(**chosen_weights(weight, RULE.sparsity * level, options), dimensions=dimensions)

    @classmethod
    def coefficients_per_voxel(cls, maps: int, dimensions: int, options: Mapping[str, Any]) -> int:
        return dimensions * maps

    @property
    def stiffness(self) -> float:
        return 2 * self.dimensions * self.weight

    def start(self, u: NDArray, learned: Mapping[str, NDArray] | None = None) -> NDArray:
        return shrink(gradient(u), self.sparsity)

    def solver(self) -> "GroupShrinkage":
        return GroupShrinkage(self)

    def coupling(self, u: NDArray, z: NDArray) -> LocalModel:
        gap = gradient(u) - z
        return LocalModel(
            self.weight * _squares(gap) / 2,
            lambda: self.weight * gradient_adjoint(gap),
            lambda d: self.weight * gradient_adjoint(gradient(d)),
        )

    def regularizer(self, z: NDArray) -> float:
        return self.weight * self.sparsity * float(_lengths(z).sum(dtype=float))

    def subgradient_distance(self, u: NDArray, z: NDArray) -> float:
        gap, lengths = gradient(u) - z, _lengths(z)
        # Where z is 0, the penalty's subgradients fill a ball of radius β.
        direction = z / np.where(lengths > 0, lengths, 1)
        left = np.where(lengths > 0, gap - self.sparsity * direction, shrink(gap, self.sparsity))
        return self.weight * math.sqrt(_squares(left))

    def distance(self, z: NDArray, other: NDArray) -> float:
        return math.sqrt(_squares(z - other))

    def gain(self, u: NDArray, z: NDArray) -> float:
        return self.weight * _squares(z - self.start(u)) / 2


@dataclass(frozen=True)
class GroupShrinkage(DescentInnerSolver[NDArray]):
    """z⁺ = argmin ½‖∇u − z‖² + (μ/2)‖z − z_old‖² + β·Σ‖z‖, for the `inertia` μ.

    The minimum is exact and its objective is convex, so σ₁ = λ(1 + 2μ). Its optimality condition
    leaves the subgradient λμ(z_old − z⁺), so σ₂ = λμ.
    """

    prior: TotalVariation
    inertia: float = 0.06

    def step(self, problem: Any, u: NDArray, z: NDArray, memory: None) -> InnerStep[NDArray]:
        prior, inertia = self.prior, self.inertia
        target = gradient(problem.prior_images(u)) + inertia * z
        return InnerStep(
            shrink(target, prior.sparsity) / (1 + inertia),
            sigma1=prior.weight * (1 + 2 * inertia),
            sigma2=prior.weight * inertia,
        )


def gradient(images: NDArray) -> NDArray:
    """Forward differences `(axes, maps, *shape)`."""
    return np.stack([np.roll(images, -1, axis) - images for axis in range(1, images.ndim)])


def gradient_adjoint(field: NDArray) -> NDArray:
    return np.sum([np.roll(part, 1, axis) - part for axis, part in enumerate(field, 1)], axis=0)


def shrink(field: NDArray, threshold: float) -> NDArray:
    """The field with each voxel's vector shortened by `threshold`, but not below 0."""
    lengths = _lengths(field)
    return field * (np.maximum(lengths - threshold, 0) / np.where(lengths > 0, lengths, 1))


def _lengths(field: NDArray) -> NDArray:
    return np.sqrt(np.einsum("am...,am...->...", field, field))


def _squares(field: NDArray) -> float:
    return float(np.vecdot(field, field).sum(dtype=float))
