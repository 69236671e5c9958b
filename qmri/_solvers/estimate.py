"""The default method's current estimate, and one run of nestopt from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import nestopt
from qmri._calibration import weights
from qmri._calibration.tissue import Tissue
from qmri._calibration.volume import VolumeCalibration
from qmri._options import Options
from qmri._priors import prior_class
from qmri._priors.base import Prior
from qmri._problem import bloch_penalty
from qmri._problem.data import DataTerm
from qmri._problem.mixture import MixtureProblem
from qmri._solvers import descent
from qmri._solvers.matching import fitted_parameters, with_density
from qmri._solvers.monitor import Monitor
from qmri._solvers.ringing import without_ringing
from qmri._solvers.truncated_cg import TruncatedCG

# Over the data term's curvature. The problem is nearly quadratic in u.
_LEAST_DAMPING = 1e-4
# Over the few voxels of an end slice, the stationarity would be that of the air around them.
_LEAST_SHARE = 0.25
# Exact data would otherwise be held to an accuracy that takes hundreds of iterations.
_LEAST_LEVEL = 3e-3
# Signals below this share of the typical one, and below so many times the level, are air.
_AIR_SHARE, _AIR_LEVELS = 0.1, 5.0
# A lower floor at the start would hold the signals to the first, wrong maps.
_DOUBTED_FLOOR = 0.03
# Signals that were held to the present B1 could not show a better one.
_DOUBTED_B1 = 0.2
# Ringing comes with mixed voxels. Its steps are at most so many times the distance from the Bloch
# signals, and at most this share of the typical signal.
_RINGING_PER_DISTANCE, _MOST_RINGING = 10.0, 0.4


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """All that is estimated from the `data`.

    Attributes:
        images: each voxel's signal in the temporal basis, `(rank, *shape)`, without the `phase`.
        maps: `(1 + parameters, *shape)`, whose signals are nearest to those.
        noise: the standard deviation of each part of a sample.
        distance: of the images from the maps' signals in the body, over the typical signal.
        learned: what the prior carries from one run to the next.
        corner_weight: see `MixtureProblem`.
        delay_step: the last step on the gradient delays, as proposed and as taken.
    """

    data: DataTerm
    images: NDArray
    maps: NDArray
    phase: NDArray
    noise: float
    distance: float = 0.0
    learned: Mapping[str, NDArray] = field(default_factory=dict)
    corner_weight: float = 0.0
    delay_step: NDArray | None = None
    iterations: int = 0
    volume: VolumeCalibration | None = None

    @cached_property
    def tissue(self) -> Tissue:
        return Tissue.of(self.data, self.maps, self.volume)

    @property
    def level(self) -> float:
        """The error of a voxel's signal, from the noise and the model, over the typical signal."""
        noise, spare = self.noise / self.tissue.signal, self.data.table.rank - len(self.maps)
        mixing = math.sqrt(max(self.distance**2 - max(spare, 0) * noise**2, 0))
        return max(math.hypot(noise, min(mixing, weights.RULE.mixing)), _LEAST_LEVEL)

    @cached_property
    def typical_signal(self) -> tuple[NDArray, float]:
        """That of the median tissue in each voxel, `(rank, *shape)`, and its usual length."""
        table = self.data.table
        ones = np.ones(self.phase.shape if len(table.known) else [1] * self.phase.ndim)
        signal = table.images(np.multiply.outer(self.tissue.values, ones).astype(table.dtype))
        return signal, float(np.median(np.linalg.norm(signal, axis=0)))

    def prior(self, options: Options) -> Prior:
        """The chosen prior, with its weights for this level of error."""
        return prior_class(options.prior).for_level(self.level, self.phase.ndim, options.as_dict())

    def problem(self, prior: Prior, options: Options, doubt: float = 0.0) -> MixtureProblem:
        """`doubt`, from 0 to 1, is how little the maps are to be relied on."""
        table, rule = self.data.table, weights.RULE
        precision = bloch_penalty.precision(
            table,
            self.maps,
            neighbours=rule.neighbours,
            others=rule.others + doubt,
            floor=(rule.floor + _DOUBTED_FLOOR * doubt**0.5) * self.typical_signal[1],
            b1_change=_DOUBTED_B1 if doubt else 0.0,
        )
        fullest = self.volume.voxels if self.volume else 0
        return MixtureProblem(
            self.data,
            prior,
            precision=precision,
            contrasts=bloch_penalty.contrasts(table, self.tissue.values),
            phase=self.phase,
            noise=self.level * self.tissue.signal,
            voxels=max(self.tissue.voxels, int(_LEAST_SHARE * fullest)),
            corner_weight=self.corner_weight,
            smoothness=options.smoothness_weight,
            exact_curvature=options.curvature == "exact",
        )

    def nearest_maps(self, images: NDArray, steps: int) -> NDArray:
        """The maps for these `images`. The air fades to the times of the median tissue."""
        signal, length = self.typical_signal
        air = min(_AIR_SHARE, _AIR_LEVELS * self.level)
        lack = np.maximum(air - np.linalg.norm(images, axis=0) / length, 0)
        parameters = fitted_parameters(self.data.table, images + 3 * lack * signal, steps)
        return with_density(self.data.table, parameters, images)

    def final_maps(self) -> NDArray:
        images = self.images
        if self.data.encoding.is_kspace:
            largest = min(_RINGING_PER_DISTANCE * self.distance, _MOST_RINGING)
            images = without_ringing(images, largest * self.typical_signal[1])
        return self.nearest_maps(images, steps=6)


def minimize(
    estimate: Estimate,
    prior: Prior,
    problem: MixtureProblem,
    options: Options,
    monitor: Monitor,
    *,
    products: int,
    method: str = "one-step",
) -> tuple[Estimate, nestopt.Result[Any]]:
    """The estimate after one run on the `problem`, whose u-steps take so many CG `products`."""
    u = problem.join(estimate.images)
    z = prior.start(problem.prior_images(u), estimate.learned)
    each = prior.coefficients_per_voxel(len(estimate.maps), estimate.phase.ndim, options.as_dict())
    step = nestopt.LevenbergMarquardt(
        damping=_LEAST_DAMPING / (estimate.level * estimate.typical_signal[1]) ** 2,
        warm_start=True,
        qp_solver=TruncatedCG(products),
    )
    result = descent.descend(
        problem,
        (u, z),
        prior.solver(),
        options,
        monitor,
        model_step=step,
        schedule=descent.schedule(
            method, (prior.sparsity / 2 or 1) * math.sqrt(each * estimate.phase.size)
        ),
        extrapolate=True,
    )
    improved = replace(
        estimate,
        images=problem.images(result.u),
        phase=problem.phase(result.u),
        learned=prior.learned(result.z),
        iterations=estimate.iterations + result.iterations,
    )
    return improved, result
