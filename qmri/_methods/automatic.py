"""The four methods with nothing to tune: the scale, phase, noise and weights come from the data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import nestopt
from qmri._methods import baselines, descent, weights
from qmri._methods.body import typical_density
from qmri._methods.estimate import Estimate
from qmri._methods.fit import Fit, improve
from qmri._methods.measurement import Measurement
from qmri._methods.monitor import Monitor, State
from qmri._methods.options import Options
from qmri._methods.reference import Reference
from qmri._methods.trust import concluded
from qmri._methods.warm_up import warm_up
from qmri._priors.base import NoPrior
from qmri._problem.coordinates import Coordinate, RootCoordinate, from_maps, to_maps
from qmri._problem.problem import QmriProblem

# Over the data term's curvature in the density.
_FIRST_DAMPING = 2.0
_PRODUCTS = 2
# A time's unit, over its median: it then has about the density's contrast.
_TIME_UNIT = 5.0


def calibrate(given: Measurement, options: Options) -> tuple[Reference, State]:
    """From one slice of a volume: what all of them share, and that slice's finished warm-up."""
    scale, monitor = _scale(given), _LastState()
    fit = warm_up(given.divided_by(scale), options, monitor)
    reference = Reference(
        scale=1.0,
        noise=fit.noise,
        distance=fit.distance,
        density=typical_density(fit.maps[0]),
        values=fit.tissue.values,
        voxels=fit.tissue.voxels,
    )
    return reference.divided_by(1 / scale), monitor.state


class _LastState(Monitor):
    state: State

    def offer_warm_up(self, state: State) -> None:
        self.state = state


def _scale(given: Measurement) -> float:
    """Whatever the data's scale, squares in this unit stay within single precision."""
    return given.reference.scale if given.reference else float(np.abs(given.samples).max())


def reconstruct(given: Measurement, method: str, options: Options, monitor: Monitor) -> Estimate:
    scale = _scale(given)
    given = given.divided_by(scale)
    fit = warm_up(given, options, monitor)
    chosen: dict[str, Any] = {
        "noise_std": fit.noise * scale,
        "warm_up_iterations": fit.iterations,
    }
    if method in ("blip", "lm"):
        if method == "lm":
            estimate = _without_prior(fit, options, monitor)
        else:
            progress = monitor.progress
            estimate = baselines.run_blip(fit.data, fit.phase, np.inf, options.iterations, progress)
        # On the scale of the other methods' objectives.
        estimate = replace(estimate, objective=[j / fit.noise**2 for j in estimate.objective])
    else:
        prior = weights.prior(fit.level, options)
        problem = fit.problem(prior, options)
        fit, result = improve(fit, problem, options, monitor, products=_PRODUCTS, method=method)
        estimate = descent.as_estimate(result, fit.final_maps(), prior, fit.data.table.map_names)
        chosen |= {"prior_weight": prior.weight, "sparsity_weight": prior.sparsity}
        if not result.converged:
            estimate.warnings.append(f"The run did not converge: {result.message}.")
    if given.samples.ndim == 2:
        chosen["virtual_coils"] = len(given.samples)
    return concluded(replace(estimate, settings={"chosen": chosen}), fit, given)


def _without_prior(fit: Fit, options: Options, monitor: Monitor) -> Estimate:
    """Levenberg-Marquardt from BLIP's maps. Of the warm-up it keeps the phase and the units."""
    table, typical = fit.data.table, fit.tissue.values
    coordinates = [Coordinate(0.0, np.inf, float(typical[0]))]
    for p, size in zip(table.parameters, table.sizes(typical[1:]).tolist(), strict=True):
        kind = RootCoordinate if p.lower >= 0 else Coordinate
        coordinates.append(kind(p.lower, p.upper, _TIME_UNIT * size))
    exact = options.curvature == "exact"
    problem = _Voxelwise(fit.data, coordinates, NoPrior(), phase=fit.phase, exact_curvature=exact)
    problem.noise, problem.voxels = fit.noise, fit.tissue.voxels
    maps = baselines.coarse_start(fit.data, fit.phase, np.inf)
    first = nestopt.LevenbergMarquardt(
        damping=_FIRST_DAMPING * fit.tissue.signal**2,
        qp_solver=nestopt.ProjectedCG(tolerance=0.1, max_products=10),
    )
    start = from_maps(coordinates, maps).astype(table.dtype), None
    step = baselines.FallingDamping(first)
    result = descent.descend(problem, start, None, options, monitor, model_step=step)
    maps = to_maps(coordinates, result.u)
    return descent.as_estimate(result, maps, problem.prior, table.map_names)


class _Voxelwise(QmriProblem):
    """With the stationarity in standard deviations, like that of the default method."""

    noise: float
    voxels: int

    def stationarity(self, point: nestopt.Subproblem, slope: float) -> float:
        gradient = point.projected_gradient
        free = gradient == point.gradient
        inverse = self.preconditioner(point.misfit, point.coupling, self.noise**2, free)
        return math.sqrt(max(np.vdot(gradient, inverse(gradient)), 0) / self.voxels) / self.noise
