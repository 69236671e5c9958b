"""The four methods with nothing to tune: the scale, phase, noise and weights come from the data."""

from dataclasses import replace
from typing import Any

import numpy as np

import nestopt
from qmri._methods import baselines, descent, weights
from qmri._methods.estimate import Estimate, Progress
from qmri._methods.fit import Fit, improve
from qmri._methods.measurement import Measurement
from qmri._methods.options import Options
from qmri._methods.trust import concluded
from qmri._methods.warm_up import warm_up
from qmri._priors.base import NoPrior
from qmri._problem.coordinates import to_maps

# Over the data term's curvature in the density.
_FIRST_DAMPING = 10.0


def reconstruct(given: Measurement, method: str, options: Options, progress: Progress) -> Estimate:
    # Whatever the data's scale, squares then stay within single precision.
    scale = float(np.abs(given.samples).max())
    given = given.divided_by(scale)
    fit = warm_up(given, options, lambda objective: progress(0, options.iterations, objective))
    chosen: dict[str, Any] = {"noise_std": fit.noise * scale, "warm_up_iterations": fit.iterations}
    if method == "blip":
        estimate = baselines.run_blip(fit.data, fit.phase, np.inf, options.iterations, progress)
        # On the scale of the other methods' objectives.
        estimate = replace(estimate, objective=[j / fit.noise**2 for j in estimate.objective])
    elif method == "lm":
        estimate = _without_prior(fit, options, progress)
    else:
        prior = weights.prior(fit.uncertainty, options)
        fit, result = improve(fit, prior, options, progress, method=method)
        estimate = descent.as_estimate(result, fit.maps, prior, fit.data.table.map_names)
        chosen |= {"prior_weight": prior.weight, "sparsity_weight": prior.sparsity}
        if not result.converged:
            estimate.warnings.append(f"The run did not converge: {result.message}.")
    if given.samples.ndim == 2:
        chosen["virtual_coils"] = len(given.samples)
    return concluded(replace(estimate, settings={"chosen": chosen}), fit, given)


def _without_prior(fit: Fit, options: Options, progress: Progress) -> Estimate:
    """Levenberg-Marquardt from BLIP's maps. Of the warm-up it keeps the phase and the units."""
    problem = fit.problem(NoPrior(), replace(options, smoothness_weight=0.0))
    u = problem.start(baselines.coarse_start(fit.data, fit.phase, np.inf))
    first = nestopt.LevenbergMarquardt(
        damping=_FIRST_DAMPING * (fit.tissue.signal / fit.noise) ** 2,
        qp_solver=nestopt.ProjectedCG(tolerance=0.1, max_products=10),
    )
    step = baselines.FallingDamping(first)
    result = descent.descend(problem, (u, None), None, options, progress, model_step=step)
    maps = to_maps(problem.coordinates, problem.maps(result.u))
    return descent.as_estimate(result, maps, problem.prior, fit.data.table.map_names)
