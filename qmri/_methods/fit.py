"""The state of the default method, and one nestopt run that improves it."""

from dataclasses import dataclass, replace
from functools import cached_property

from numpy.typing import NDArray

import nestopt
from qmri._methods import descent, weights
from qmri._methods.face import FaceCG
from qmri._methods.monitor import Monitor
from qmri._methods.options import Options
from qmri._methods.reference import Reference
from qmri._priors.base import Prior
from qmri._priors.dictionary import Code, PatchDictionary
from qmri._problem.coordinates import to_maps
from qmri._problem.data import DataTerm
from qmri._problem.phased import PhasedProblem

_INERTIA, _ANCHOR = 0.06, 0.2
# Over the coupling's own curvature.
_LEAST_DAMPING = 0.01
# The coupling's drag limits a step long before the accuracy of its solve does. Far from the
# solution, though, a crude step can fit aliasing that later steps cannot undo.
_PRODUCTS, _WARM_UP_PRODUCTS = 2, 3
# Over the few voxels of an end slice, the stationarity would be that of the air around them.
_LEAST_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The `maps` `(1 + parameters, ny, nx)`, and all else that is estimated from the `data`."""

    data: DataTerm
    maps: NDArray
    phase: NDArray
    noise: float
    dictionaries: NDArray | None = None
    iterations: int = 0
    reference: Reference | None = None

    @cached_property
    def tissue(self) -> weights.Tissue:
        return weights.Tissue.of(self.data, self.maps, self.reference)

    @property
    def uncertainty(self) -> float:
        return self.tissue.uncertainty(self.noise)

    def problem(self, prior: Prior, options: Options) -> PhasedProblem:
        fullest = self.reference.voxels if self.reference else 0
        return PhasedProblem(
            self.data,
            weights.coordinates(self.data, self.tissue),
            prior,
            phase=self.phase,
            noise=self.noise,
            voxels=max(self.tissue.voxels, int(_LEAST_SHARE * fullest)),
            smoothness=options.smoothness_weight,
            exact_curvature=options.curvature == "exact",
        )


def improve(
    fit: Fit,
    prior: PatchDictionary,
    options: Options,
    monitor: Monitor,
    *,
    method: str | None = None,
) -> tuple[Fit, nestopt.Result[Code]]:
    """A run of the warm-up; or, with a `method`, the last run, which anchors the dictionary."""
    problem = fit.problem(prior, options)
    u = problem.start(fit.maps)
    z = prior.start(problem.maps(u), fit.dictionaries)
    if method:
        prior.anchor(problem.maps(u), z, _ANCHOR)
    else:
        problem.voxels = None
    products = _PRODUCTS if method else _WARM_UP_PRODUCTS
    step = nestopt.LevenbergMarquardt(
        damping=_LEAST_DAMPING * prior.weight * prior.patch_size**2,
        warm_start=True,
        qp_solver=FaceCG(products),
    )
    result = descent.descend(
        problem,
        (u, z),
        descent.learning(prior, options, _INERTIA),
        options,
        monitor,
        model_step=step,
        schedule=descent.schedule(
            method or "one-step", z.coefficients.size, prior.sparsity / 2 or 1
        ),
        extrapolate=True,
    )
    improved = replace(
        fit,
        maps=to_maps(problem.coordinates, problem.maps(result.u)),
        phase=problem.phase(result.u),
        dictionaries=result.z.dictionaries,
        iterations=fit.iterations + result.iterations,
    )
    return improved, result
