"""The four methods with nothing to tune: the scale, phase, noise and weights come from the data."""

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
from qmri._problem.coordinates import to_maps

# Over the data term's curvature in the density.
_FIRST_DAMPING = 10.0


def calibrate(given: Measurement, options: Options) -> tuple[Reference, State]:
    """From one slice of a volume: what all of them share, and that slice's finished warm-up."""
    scale, monitor = _scale(given), _LastState()
    fit = warm_up(given.divided_by(scale), options, monitor)
    reference = Reference(
        scale=1.0,
        noise=fit.noise,
        density=typical_density(fit.maps[0]),
        values=fit.tissue.values,
        deviations=fit.tissue.deviations,
        signal=fit.tissue.signal,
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
    chosen: dict[str, Any] = {"noise_std": fit.noise * scale, "warm_up_iterations": fit.iterations}
    if method == "blip":
        estimate = baselines.run_blip(
            fit.data, fit.phase, np.inf, options.iterations, monitor.progress
        )
        # On the scale of the other methods' objectives.
        estimate = replace(estimate, objective=[j / fit.noise**2 for j in estimate.objective])
    elif method == "lm":
        estimate = _without_prior(fit, options, monitor)
    else:
        prior = weights.prior(fit.uncertainty, options)
        fit, result = improve(fit, prior, options, monitor, method=method)
        estimate = descent.as_estimate(result, fit.maps, prior, fit.data.table.map_names)
        chosen |= {"prior_weight": prior.weight, "sparsity_weight": prior.sparsity}
        if not result.converged:
            estimate.warnings.append(f"The run did not converge: {result.message}.")
    if given.samples.ndim == 2:
        chosen["virtual_coils"] = len(given.samples)
    return concluded(replace(estimate, settings={"chosen": chosen}), fit, given)


def _without_prior(fit: Fit, options: Options, monitor: Monitor) -> Estimate:
    """Levenberg-Marquardt from BLIP's maps. Of the warm-up it keeps the phase and the units."""
    problem = fit.problem(NoPrior(), replace(options, smoothness_weight=0.0))
    u = problem.start(baselines.coarse_start(fit.data, fit.phase, np.inf))
    first = nestopt.LevenbergMarquardt(
        damping=_FIRST_DAMPING * (fit.tissue.signal / fit.noise) ** 2,
        qp_solver=nestopt.ProjectedCG(tolerance=0.1, max_products=10),
    )
    step = baselines.FallingDamping(first)
    result = descent.descend(problem, (u, None), None, options, monitor, model_step=step)
    maps = to_maps(problem.coordinates, problem.maps(result.u))
    return descent.as_estimate(result, maps, problem.prior, fit.data.table.map_names)
