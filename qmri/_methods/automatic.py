"""The four methods with nothing to tune: the scale, phase, noise and weights come from the data."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import nestopt
from qmri._calibration.body import tissue, typical_density
from qmri._calibration.measurement import Measurement
from qmri._calibration.noise import noise_of_detail
from qmri._calibration.volume import VolumeCalibration
from qmri._methods import baselines
from qmri._methods.warm_up import warm_up
from qmri._options import Options
from qmri._priors.base import NoPrior
from qmri._problem.coordinates import Coordinate, RootCoordinate, from_maps, to_maps
from qmri._problem.problem import QmriProblem
from qmri._quality.assessment import assess
from qmri._solvers import descent
from qmri._solvers.estimate import Estimate, minimize
from qmri._solvers.monitor import Monitor, State
from qmri._solvers.result import SliceResult

# Over the data term's curvature in the density.
_FIRST_DAMPING = 2.0
# By the number of axes. With three, a second CG product saves too few iterations to pay for itself.
_PRODUCTS = {2: 2, 3: 1}
# A time's unit, over its median: it then has about the density's contrast.
_TIME_UNIT = 5.0


def calibrate(measurement: Measurement, options: Options) -> tuple[VolumeCalibration, State]:
    """From one slice of a volume: what all of them share, and that slice's finished warm-up."""
    scale, monitor = _scale(measurement), _LastState()
    estimate = warm_up(_with_noise(measurement.divided_by(scale)), options, monitor)
    volume = VolumeCalibration(
        scale=1.0,
        noise=estimate.noise,
        distance=estimate.distance,
        density=typical_density(estimate.maps[0]),
        values=estimate.tissue.values,
        voxels=estimate.tissue.voxels,
        delays=estimate.data.encoding.delays,
    )
    return volume.divided_by(1 / scale), monitor.state


class _LastState(Monitor):
    state: State

    def offer_warm_up(self, state: State) -> None:
        self.state = state


def _scale(measurement: Measurement) -> float:
    """Whatever the data's scale, squares in this unit stay within single precision."""
    return (
        measurement.volume.scale if measurement.volume else float(np.abs(measurement.samples).max())
    )


def _with_noise(measurement: Measurement) -> Measurement:
    """With a noise level, for real images that are too few to leave a residual that shows it."""
    encoding = measurement.encoding
    exact = encoding.parts == 1 and len(encoding.counts) <= 1 + len(measurement.parameters)
    if not exact or measurement.noise_std is not None or measurement.volume:
        return measurement
    images = measurement.samples.real.reshape(-1, *encoding.shape)
    noise = noise_of_detail(images, tissue(np.abs(images).max(axis=0)))
    return replace(measurement, noise_std=noise or None)


def reconstruct(
    measurement: Measurement, method: str, options: Options, monitor: Monitor
) -> SliceResult:
    scale = _scale(measurement)
    measurement = _with_noise(measurement.divided_by(scale))
    estimate = warm_up(measurement, options, monitor)
    chosen: dict[str, Any] = {
        "noise_std": estimate.noise * scale,
        "warm_up_iterations": estimate.iterations,
    }
    if method in ("blip", "lm"):
        if method == "lm":
            outcome = _without_prior(estimate, options, monitor)
        else:
            progress = monitor.progress
            outcome = baselines.run_blip(
                estimate.data, estimate.phase, np.inf, options.iterations, progress
            )
        # On the scale of the other methods' objectives.
        outcome = replace(outcome, objective=[j / estimate.noise**2 for j in outcome.objective])
    else:
        prior, products = estimate.prior(options), _PRODUCTS[estimate.phase.ndim]
        problem = estimate.problem(prior, options)
        estimate, result = minimize(
            estimate, prior, problem, options, monitor, products=products, method=method
        )
        atoms = prior.atoms(result.z, estimate.data.table.map_names)
        outcome = descent.slice_result(result, estimate.final_maps(), atoms)
        chosen |= {"prior_weight": prior.weight, "sparsity_weight": prior.sparsity}
        if not result.converged:
            outcome.warnings.append(f"The run did not converge: {result.message}.")
    if (encoding := estimate.data.encoding).velocities is not None:
        axes = "zyx"[-len(encoding.shape) :]
        chosen["gradient_delay_samples"] = dict(zip(axes, encoding.delays.tolist(), strict=True))
    if measurement.samples.ndim == 2:
        chosen["virtual_coils"] = len(measurement.samples)
    return assess(replace(outcome, settings={"chosen": chosen}), estimate, measurement)


def _without_prior(estimate: Estimate, options: Options, monitor: Monitor) -> SliceResult:
    """Levenberg-Marquardt from BLIP's maps. Of the warm-up it keeps the phase and the units."""
    table, typical = estimate.data.table, estimate.tissue.values
    coordinates = [Coordinate(0.0, np.inf, float(typical[0]))]
    for p, size in zip(table.parameters, table.sizes(typical[1:]).tolist(), strict=True):
        kind = RootCoordinate if p.lower >= 0 else Coordinate
        coordinates.append(kind(p.lower, p.upper, _TIME_UNIT * size))
    exact = options.curvature == "exact"
    problem = _Voxelwise(
        estimate.data, coordinates, NoPrior(), phase=estimate.phase, exact_curvature=exact
    )
    problem.noise, problem.voxels = estimate.noise, estimate.tissue.voxels
    maps = baselines.coarse_start(estimate.data, estimate.phase, np.inf)
    first = nestopt.LevenbergMarquardt(
        damping=_FIRST_DAMPING * estimate.tissue.signal**2,
        qp_solver=nestopt.ProjectedCG(tolerance=0.1, max_products=10),
    )
    start = from_maps(coordinates, maps).astype(table.dtype), None
    step = baselines.FallingDamping(first)
    result = descent.descend(problem, start, None, options, monitor, model_step=step)
    maps = to_maps(coordinates, result.u)
    return descent.slice_result(result, maps)


class _Voxelwise(QmriProblem):
    """With the stationarity in standard deviations, like that of the default method."""

    noise: float
    voxels: int

    def stationarity(self, point: nestopt.Subproblem, slope: float) -> float:
        gradient = point.projected_gradient
        free = gradient == point.gradient
        inverse = self.preconditioner(point.misfit, point.coupling, self.noise**2, free)
        return math.sqrt(max(np.vdot(gradient, inverse(gradient)), 0) / self.voxels) / self.noise
