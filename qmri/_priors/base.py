"""The interface of a prior, and the prior that does nothing."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from nestopt import DescentInnerSolver, LocalModel


class PriorTerms(ABC):
    """h(u, z) + R(z), for images u `(maps, *shape)`. The methods are those of `nestopt.Problem`."""

    @property
    @abstractmethod
    def stiffness(self) -> float:
        """The diagonal of h's curvature in u."""

    @abstractmethod
    def coupling(self, u: NDArray, z: Any) -> LocalModel:
        """h near u."""

    @abstractmethod
    def regularizer(self, z: Any) -> float: ...

    @abstractmethod
    def subgradient_distance(self, u: NDArray, z: Any) -> float: ...

    @abstractmethod
    def distance(self, z: Any, other: Any) -> float: ...

    @abstractmethod
    def gain(self, u: NDArray, z: Any) -> float:
        """How much a Newton step on each part of z would lower h + R: 0 if z is stationary."""


class Prior(PriorTerms):
    """A prior that `--prior` can name: its terms, its weights and its solver.

    Attributes:
        weight: λ, the factor on h + R.
        sparsity: β, the size below which a coefficient counts as noise.
        own_options: the options that only this prior uses.
    """

    weight: float
    sparsity: float
    own_options: ClassVar[tuple[str, ...]] = ()

    @classmethod
    @abstractmethod
    def for_level(cls, level: float, dimensions: int, options: Mapping[str, Any]) -> Self:
        """The prior for images of size 1 whose voxels err by `level`, by its rule for weights."""

    @abstractmethod
    def start(self, u: NDArray, learned: Mapping[str, NDArray] | None = None) -> Any:
        """The first z of a run, with what an earlier run has `learned`."""

    @abstractmethod
    def solver(self) -> DescentInnerSolver[Any]:
        """The solver of the z-step. It gets the images from `problem.prior_images(u)`."""

    @classmethod
    @abstractmethod
    def coefficients_per_voxel(cls, maps: int, dimensions: int, options: Mapping[str, Any]) -> int:
        """The size of z, which sets the memory that a run needs."""

    def learned(self, z: Any) -> dict[str, NDArray]:
        """What to keep of z for the next run, on any grid. A checkpoint stores it."""
        return {}

    def atoms(self, z: Any, names: Sequence[str]) -> dict[str, NDArray]:
        """Pictures of what was learned of the maps with these `names`, as `Maps.atoms`."""
        return {}


def chosen_weights(weight: float, sparsity: float, options: Mapping[str, Any]) -> dict[str, float]:
    """A rule's λ and β, unless the user has set them."""
    return {
        "weight": options["strength"] * options.get("prior_weight", weight),
        "sparsity": options.get("sparsity_weight", sparsity),
    }


class NoPrior(PriorTerms):
    """h = R = 0, and z is None."""

    @property
    def stiffness(self) -> float:
        return 0.0

    def coupling(self, u: NDArray, z: None) -> LocalModel:
        return LocalModel(0.0, lambda: np.zeros_like(u), np.zeros_like)

    def regularizer(self, z: None) -> float:
        return 0.0

    def subgradient_distance(self, u: NDArray, z: None) -> float:
        return 0.0

    def distance(self, z: None, other: None) -> float:
        return 0.0

    def gain(self, u: NDArray, z: None) -> float:
        return 0.0
