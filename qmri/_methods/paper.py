"""The four methods on the paper's objective: a real density at the data's scale."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import nestopt
from qmri._methods import baselines
from qmri._methods.estimate import Estimate, Measurement, Progress
from qmri._methods.options import Options
from qmri._models import Parameter
from qmri._priors import procrustes
from qmri._priors.base import NoPrior
from qmri._priors.dictionary import PatchDictionary
from qmri._priors.learning import DictionaryLearning
from qmri._problem.coordinates import Coordinate, from_maps, to_maps
from qmri._problem.data import DataTerm
from qmri._problem.problem import QmriProblem
from qmri._problem.table import SignalTable

_DENSITY = Coordinate(0.0, 110.0, unit=100.0)
_TIME_RANGE_MS, _TIME_UNIT_MS = (0.0, 300.0), 260.0
# More accuracy than this changes neither J nor the maps: the model itself is rougher.
_LM = nestopt.LevenbergMarquardt(qp_solver=nestopt.ProjectedCG(tolerance=0.1, max_products=10))
_FIRST_DAMPING = 30000.0
# η₁ for each coefficient. The paper's ‖(D₀, C₀)‖ is so large that nested would be one-step.
_INNER_ACCURACY = 0.02


def reconstruct(given: Measurement, method: str, options: Options, progress: Progress) -> Estimate:
    parameters = [
        Parameter(each.name, *given.ranges.get(each.name, _TIME_RANGE_MS))
        for each in given.model.parameters
    ]
    table = SignalTable(given.model, parameters, options.subspace_tolerance, np.float32)
    data = DataTerm(given.encoding, given.samples / _DENSITY.unit, table)
    coordinates = [_DENSITY, *(Coordinate(p.lower, p.upper, _TIME_UNIT_MS) for p in parameters)]
    problem = QmriProblem(
        data, coordinates, NoPrior(), exact_curvature=options.curvature == "exact"
    )
    if method == "blip":
        limit = _DENSITY.upper / _DENSITY.unit
        estimate = baselines.run_blip(data, problem.phase, limit, options.iterations, progress)
        estimate.maps[0] *= _DENSITY.unit
        estimate = replace(estimate, objective=[j * _DENSITY.unit**2 for j in estimate.objective])
    else:
        estimate = _solve(problem, method, options, progress)
    settings = {
        **options.given(),
        "ranges": {p.name: [p.lower, p.upper] for p in parameters},
        "subspace": {"rank": table.rank, "errors": table.errors()},
    }
    return replace(estimate, settings=settings)


def _solve(problem: QmriProblem, method: str, options: Options, progress: Progress) -> Estimate:
    maps = baselines.coarse_start(problem.data, problem.phase, _DENSITY.upper / _DENSITY.unit)
    maps[0] *= _DENSITY.unit
    u0 = from_maps(problem.coordinates, maps).astype(np.float32)
    settings: dict[str, Any] = {"model_step": _LM}
    solver = None
    if method == "lm":
        settings["model_step"] = baselines.FallingDamping(replace(_LM, damping=_FIRST_DAMPING))
    else:
        problem.smoothness = options.smoothness_weight
        problem.prior = prior = PatchDictionary(
            weight=options.prior_weight,
            sparsity=options.sparsity_weight,
            patch_size=options.patch_size,
        )
        closed = options.dictionary_update == "closed-form"
        nearest = procrustes.by_svd if closed else procrustes.by_pymanopt
        solver = DictionaryLearning(prior, nearest_orthogonal=nearest)
        scale = _INNER_ACCURACY * math.sqrt(u0.size) * options.patch_size
        settings["schedule"] = nestopt.InnerSchedule(
            scale=scale if method == "nested" else math.inf
        )

    def report(result: nestopt.Result[Any]) -> None:
        progress(result.iterations, options.iterations, result.objective)

    result = nestopt.solve(
        problem,
        u0,
        problem.prior.start(u0),
        solver,
        callback=report,
        tolerance=options.tolerance,
        max_iterations=options.iterations,
        checks=options.checks,
        **settings,
    )
    assert result.stop_reason is not None
    names = ["rho", *(axis.parameter.name for axis in problem.data.table.axes)]
    side = options.patch_size
    return Estimate(
        maps=to_maps(problem.coordinates, result.u),
        converged=result.converged,
        stop_reason=result.stop_reason.value,
        objective=[record.objective for record in result.history],
        stationarity=[record.stationarity for record in result.history],
        atoms={}
        if solver is None
        else {
            name: dictionary.T.reshape(side**2, 1, side, side).mT
            for name, dictionary in zip(names, result.z.dictionaries, strict=True)
        },
    )
