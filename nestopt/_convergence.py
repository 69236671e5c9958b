"""The default test of convergence, which does not depend on the units of u, z or J."""

import math
from typing import Any

from nestopt import _structure
from nestopt._arrays import dot, roundoff
from nestopt._box_qp import free_variables
from nestopt._problem import Subproblem
from nestopt._result import InnerRecord

TOLERANCE = 1e-6
# Where J tends to 0, it is taken to be this share of the energy of (u, z). Where that tends to 0
# too, the energy is taken to be this share of what J has fallen.
_LEAST_OBJECTIVE, _LEAST_ENERGY = 1e-6, 1e-18


def relative_error(
    point: Subproblem, step: InnerRecord | None, slope: float, earlier_z: Any, fall: float
) -> float:
    """√(gain/scale): about the relative distance of (u, z) from where its slopes vanish.

    The gain is twice what a Newton step along each slope would lower J by. The scale is the
    lesser of the terms of J and the energy uᵀHu + L‖z‖², for the curvatures H and L. Either alone
    could mislead: J may hold a large constant, and u a large offset.

    Args:
        step: the last inner step, from `earlier_z`.
        slope: dist(0, ∂g(z)).
        fall: how far J has fallen since the start.
    """
    problem, size = point.problem, _structure.size(point.z)
    relative = roundoff(point.u, *_structure.leaves(point.z))
    terms = abs(point.misfit.value) + abs(point.coupling.value) + abs(problem.regularizer(point.z))
    gain, energy = _gain_and_energy_in_u(point)
    if step is None:
        # A z that no solver moves has no curvature to measure.
        if size and terms:
            gain += (slope * size) ** 2 / terms
        elif slope:
            gain += math.inf
    else:
        curvature = step.sigma2
        if step.length > relative * size:
            # The declared constants may be far from the truth, but the slope's fall is not.
            before = problem.subgradient_distance(point.u, earlier_z)
            curvature = min((before - slope) / step.length, curvature)
        if slope:
            gain += slope * (slope / curvature) if curvature > 0 else math.inf
        energy += max(curvature, 0) * size**2
    energy += _LEAST_ENERGY * abs(fall)
    scale = min(energy, terms + _LEAST_OBJECTIVE * energy) + (relative / TOLERANCE) ** 2 * energy
    if scale > 0:
        return math.sqrt(gain / scale)
    return math.inf if gain else 0.0


def _gain_and_energy_in_u(point: Subproblem) -> tuple[float, float]:
    """The shares of u in the gain and the energy of `relative_error`."""
    if not point.u.size:
        return 0.0, 0.0
    qp, gradient = point.damped(0.0), point.projected_gradient
    energy = abs(dot(point.u, qp.product(point.u)))
    if not gradient.any():
        return 0.0, energy
    assert qp.preconditioner is not None
    free = free_variables(point.u, point.gradient, point.lower, point.upper)
    direction = qp.preconditioner(free)(gradient) * free
    slope, curvature = dot(gradient, direction), dot(direction, qp.product(direction))
    return (slope * (slope / curvature) if curvature > 0 else math.inf), energy
