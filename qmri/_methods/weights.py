"""The rule that sets the coordinates and the weights, from the noise and the sequence.

Its constants were fitted once, to simulations of known truth: see docs/method.md.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qmri._methods.body import tissue
from qmri._methods.options import Options
from qmri._methods.reference import Reference
from qmri._priors.dictionary import PatchDictionary
from qmri._priors.penalty import THRESHOLDS
from qmri._problem.coordinates import Coordinate, RootCoordinate
from qmri._problem.data import DataTerm

# The rule at an uncertainty of 20%, and the powers of the uncertainty that it follows.
_UNCERTAINTY, _MOST_UNCERTAINTY = 0.2, 2.0
_SPARSITY, _SPARSITY_POWER = 0.045, 0.42
_WEIGHT, _WEIGHT_POWER = 33.0, -0.8
# The relative change of a time that counts as much as a unit change of the density. It grows
# slowly with how much worse than the density that time is determined.
_SPREAD, _SPREAD_POWER = 4.0, 0.13
# What full caution multiplies the weights and the concavity by.
_CAUTIOUS_SPARSITY, _CAUTIOUS_WEIGHT, _CAUTIOUS_CONCAVITY = 5.0, 0.11, 0.4


@dataclass(frozen=True)
class Tissue:
    """The body's median maps, and how well the sequence determines a voxel of them.

    Attributes:
        values: the density, then the model's parameters.
        deviations: for unit noise, the Cramér-Rao bound on the relative error of each.
        signal: the norm of such a voxel's samples.
        body: where the tissue is.
    """

    values: NDArray
    deviations: NDArray
    signal: float
    body: NDArray

    @classmethod
    def of(cls, data: DataTerm, maps: NDArray, reference: Reference | None = None) -> "Tissue":
        if reference:
            body = tissue(maps[0], reference.density)
            return cls(reference.values, reference.deviations, reference.signal, body)
        body = tissue(maps[0])
        values = np.median(maps[:, body], axis=1).astype(float)
        values[0] = values[0] or maps[0].max() or 1.0
        known = [np.median(image[body]) for image in data.table.known]
        slopes = data.table.at_points(values[1:, None], known)[:, 0].astype(float)
        slopes[1:] *= data.table.sizes(values[1:, None])
        sensitivity = np.median(np.broadcast_to(data.encoding.sensitivity, body.shape)[body])
        information = (
            data.encoding.density * (sensitivity or 1) * values[0] ** 2 * slopes @ slopes.T
        )
        # A map that the sequence says nothing about must not make the whole bound infinite.
        ridge = 1e-6 * information[0, 0] * np.eye(len(values))
        deviations = np.sqrt(np.diag(np.linalg.inv(information + ridge)))
        return cls(values, deviations, math.sqrt(information[0, 0]), body)

    @property
    def voxels(self) -> int:
        return int(self.body.sum())

    def uncertainty(self, noise: float) -> float:
        """The typical relative error of a voxel-wise fit."""
        return noise * float(np.exp(np.log(self.deviations).mean()))


def coordinates(data: DataTerm, typical: Tissue) -> list[Coordinate]:
    """Coordinates in which the typical density is 1, and the times have a like contrast."""
    spreads = _SPREAD * (typical.deviations[1:] / typical.deviations[0]) ** _SPREAD_POWER
    sizes = data.table.sizes(typical.values[1:])
    return [
        Coordinate(0.0, math.inf, float(typical.values[0])),
        *(
            RootCoordinate(p.lower, p.upper, size * (spread / 2) ** 2)
            if p.lower >= 0
            else Coordinate(p.lower, p.upper, size * spread)
            for p, size, spread in zip(
                data.table.parameters, sizes.tolist(), spreads.tolist(), strict=True
            )
        ),
    ]


def prior(uncertainty: float, options: Options, *, caution: float = 0.0) -> PatchDictionary:
    """The prior for this `Tissue.uncertainty`, where the options leave the weights open.

    `caution`, up to 1, makes it nearer convex: a higher and softer threshold, with less weight.
    """
    level = min(uncertainty, _MOST_UNCERTAINTY) / _UNCERTAINTY
    weight = options.strength * (options.prior_weight or _WEIGHT * level**_WEIGHT_POWER)
    sparsity = options.sparsity_weight
    if sparsity is None:
        sparsity = _SPARSITY * level**_SPARSITY_POWER
    penalty = THRESHOLDS[options.threshold]
    concavity = penalty.concavity * (1 - caution * (1 - _CAUTIOUS_CONCAVITY))
    return PatchDictionary(
        weight=weight * _CAUTIOUS_WEIGHT**caution,
        sparsity=sparsity * _CAUTIOUS_SPARSITY**caution,
        patch_size=options.patch_size,
        penalty=replace(penalty, concavity=concavity),
        coupled=options.dictionary == "coupled",
        free_means=True,
    )
