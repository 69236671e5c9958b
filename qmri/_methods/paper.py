"""The four methods on the paper's objective: a real density at the data's scale."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

import nestopt
from qmri._calibration.body import tissue
from qmri._calibration.measurement import Measurement
from qmri._calibration.noise import noise_level
from qmri._errors import InputError
from qmri._methods import baselines
from qmri._methods.warm_up import warm_up
from qmri._options import DEFAULTS, Options
from qmri._priors.base import NoPrior
from qmri._priors.dictionary.learning import DictionaryLearning
from qmri._priors.dictionary.penalty import THRESHOLDS
from qmri._priors.dictionary.terms import PatchDictionary
from qmri._problem.coordinates import Coordinate, from_maps, to_maps
from qmri._problem.data import DataTerm
from qmri._problem.problem import QmriProblem
from qmri._problem.table import SignalTable
from qmri._quality.assessment import assess
from qmri._solvers import descent
from qmri._solvers.estimate import Estimate
from qmri._solvers.monitor import Monitor
from qmri._solvers.result import SliceResult

_DENSITY = Coordinate(0.0, 110.0, unit=100.0)
_TIME_RANGE_MS, _TIME_UNIT_MS = (0.0, 300.0), 260.0
# More accuracy than this changes neither J nor the maps: the model itself is rougher.
_LM = nestopt.LevenbergMarquardt(qp_solver=nestopt.ProjectedCG(tolerance=0.1, max_products=10))
_FIRST_DAMPING = 30000.0
# The paper's η₁ = ‖(D₀, C₀)‖ is so large that nested would be one-step.
_INNER_ACCURACY = 0.02
_LEAST_NOISE = 1e-4
_BRIGHTEST, _FAINTEST = 0.5, 0.05


def reconstruct(
    measurement: Measurement, method: str, options: Options, monitor: Monitor
) -> SliceResult:
    if measurement.b0_hz is not None and measurement.b0_hz.any():
        raise InputError("a preset takes no b0_hz for gradient echoes; leave out one of the two")
    measurement = measurement.divided_by(1 / measurement.density_unit)
    times = (p.name for p in measurement.model.parameters if p.name.endswith("_ms"))
    measurement = replace(
        measurement, ranges=dict.fromkeys(times, _TIME_RANGE_MS) | dict(measurement.ranges)
    )
    tolerance = options.subspace_tolerance
    table = SignalTable(
        measurement.model, measurement.parameters, tolerance, np.float32, measurement.known
    )
    encoding, samples = measurement.encoding, measurement.samples
    phase = np.ones(encoding.shape, np.complex64)
    # The paper's objective takes as known what these scans leave open.
    if measurement.needs_coil_maps or measurement.magnitude:
        found = warm_up(measurement, replace(DEFAULTS, iterations=options.iterations), monitor)
        encoding, samples, phase = found.data.encoding, found.data.samples, found.phase
    data = DataTerm(encoding, samples, table)
    if method == "blip":
        outcome = baselines.run_blip(
            data, phase, _DENSITY.upper, options.iterations, monitor.progress
        )
    else:
        maps = baselines.coarse_start(data, phase, _DENSITY.upper)
        outcome = _solve(data, phase, maps, method, options, monitor)
    outcome.warnings.extend(_scale_warnings(outcome.maps[0]))
    images = table.images(outcome.maps)
    residual = data.residual(images * phase)
    measured = noise_level(encoding.informative(residual, tissue(outcome.maps[0])), encoding.parts)
    noise = measurement.noise_std or measured or _LEAST_NOISE
    estimate = Estimate(data=data, images=images, maps=outcome.maps, phase=phase, noise=noise)
    return assess(outcome, estimate, measurement)


def _solve(
    data: DataTerm, phase: NDArray, maps: NDArray, method: str, options: Options, monitor: Monitor
) -> SliceResult:
    times = (
        Coordinate(p.lower, p.upper, _TIME_UNIT_MS if p.name.endswith("_ms") else p.upper - p.lower)
        for p in data.table.parameters
    )
    coordinates = [_DENSITY, *times]
    u = from_maps(coordinates, maps).astype(np.float32)
    exact = options.curvature == "exact"
    if method == "lm":
        problem = QmriProblem(data, coordinates, NoPrior(), phase=phase, exact_curvature=exact)
        step = baselines.FallingDamping(replace(_LM, damping=_FIRST_DAMPING))
        result = descent.descend(problem, (u, None), None, options, monitor, model_step=step)
        atoms = {}
    else:
        prior = PatchDictionary(
            weight=options.prior_weight * options.strength,
            sparsity=options.sparsity_weight,
            patch_size=options.patch_size,
            dimensions=phase.ndim,
            penalty=THRESHOLDS[options.threshold],
            coupled=options.dictionary == "coupled",
            learns=options.dictionary_update != "fixed",
        )
        problem = QmriProblem(
            data,
            coordinates,
            prior,
            phase=phase,
            smoothness=options.smoothness_weight,
            exact_curvature=exact,
        )
        result = descent.descend(
            problem,
            (u, prior.best_code(u)),
            DictionaryLearning.by_name(options.dictionary_update, prior, inertia=1.0),
            options,
            monitor,
            model_step=_LM,
            schedule=descent.schedule(
                method, _INNER_ACCURACY * math.sqrt(u.size * prior.patch_voxels)
            ),
        )
        atoms = prior.labelled_atoms(result.z, data.table.map_names)
    maps = to_maps(coordinates, result.u)
    return descent.slice_result(result, maps, atoms)


def _scale_warnings(density: NDArray) -> list[str]:
    saturated = np.sum(density > 0.999 * _DENSITY.upper) > _BRIGHTEST * np.count_nonzero(density)
    if not saturated and density.max() > _FAINTEST * _DENSITY.upper:
        return []
    return [
        f"The presets expect a density of about {_DENSITY.unit:g}, and these data are on another "
        "scale. Leave out the preset."
    ]
