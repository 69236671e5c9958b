"""The image at right angles to the phase: what fat and unknown off-resonance leave in the data."""

import numpy as np
from numpy.typing import NDArray

from nestopt import BoxQP
from qmri._solvers.estimate import Estimate
from qmri._solvers.truncated_cg import TruncatedCG

SOLVE = TruncatedCG(products=15)


def imaginary_images(estimate: Estimate) -> NDArray:
    """The complex images `(rank, *shape)` of that phase which best explain the residual."""
    data, across, free = estimate.data, 1j * estimate.phase, np.array(np.inf)
    qp = BoxQP(
        gradient=(data.evaluate(estimate.images * estimate.phase)[1] * across.conj()).real,
        product=lambda change: (data.normal(change * across) * across.conj()).real,
        lower=-free,
        upper=free,
        preconditioner=lambda _: np.copy,
    )
    return SOLVE(qp) * across


def imaginary_share(estimate: Estimate) -> float:
    """Their energy over that of the estimate's images."""
    imaginary, real = (np.vdot(x, x).real for x in (imaginary_images(estimate), estimate.images))
    return float(imaginary / (real or 1.0))
