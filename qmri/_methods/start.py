"""A first guess that assumes nothing about the phase or the scale."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from qmri._methods.blip import COARSE_GRID, Matcher
from qmri._methods.phase import first_phase
from qmri._problem.data import DataTerm

_ITERATIONS = 8


def first_guess(data: DataTerm) -> tuple[NDArray, NDArray]:
    """Maps and a phase, by matching a linear reconstruction."""
    images = _linear_reconstruction(data)
    matcher = Matcher(data, COARSE_GRID, np.inf)
    length = matcher.complex_lengths(images)
    phase = first_phase(length * np.abs(length))
    return matcher(np.ascontiguousarray((images * phase.conj()).real))[0], phase


def _linear_reconstruction(data: DataTerm) -> NDArray:
    """A few CG steps towards the least-squares images; the strong basis signals go first."""
    target = -data.evaluate(data.zeros())[1]
    shape, dtype, size = target.shape, target.dtype, target.size
    strengths = np.repeat(data.table.strengths**2, size // shape[0]).astype(data.table.dtype)
    normal = LinearOperator(
        (size, size), lambda x: data.normal(x.reshape(shape).copy()).ravel(), dtype=dtype
    )
    weights = LinearOperator((size, size), lambda x: strengths * x, dtype=dtype)
    solution, _ = cg(normal, target.ravel(), M=weights, maxiter=_ITERATIONS, rtol=1e-3)
    return solution.reshape(shape)
