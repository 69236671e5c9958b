"""BLIP: gradient steps on the image series, each projected on a grid of signals by matching.

Reference: Davies, Puy, Vandergheynst and Wiaux, SIAM J. Imaging Sci. 7 (2014).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri._problem.data import DataTerm
from qmri._solvers.matching import Matcher

_STEP_MARGIN = 0.99
_MAX_HALVINGS = 30


@dataclass(frozen=True)
class BlipIterate:
    """`maps` `(1 + parameters, *shape)`, the data term there, and the step's relative length."""

    maps: NDArray
    objective: float
    change: float


def blip(data: DataTerm, matcher: Matcher, phase: NDArray) -> Iterator[BlipIterate]:
    """Iterates from zero, until the data term no longer falls.

    The step starts at r, and is halved until it is below ‖Δx‖²/‖AΔx‖², so the data term falls.
    """
    images = data.zeros().real
    gradient = -(data.back_projection() * phase.conj()).real
    step = 1 / data.encoding.density
    previous = np.inf
    while True:
        for _ in range(_MAX_HALVINGS):
            maps, trial = matcher(images - step * gradient)
            objective, residual = data.evaluate(trial * phase)
            trial_gradient = (residual * phase.conj()).real
            change = trial - images
            length = np.sum(change**2, dtype=float)
            bend = np.sum(change * (trial_gradient - gradient), dtype=float)
            if step * bend <= _STEP_MARGIN * length:
                break
            step /= 2
        if objective >= previous:
            return
        images, gradient, previous = trial, trial_gradient, objective
        size = max(np.sum(images**2, dtype=float), np.finfo(float).tiny)
        yield BlipIterate(maps, objective, float(np.sqrt(length / size)))
