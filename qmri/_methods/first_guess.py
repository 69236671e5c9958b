"""A first guess that assumes nothing about the phase, the coils or the scale."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from qmri._calibration.coil_maps import first_coil_maps
from qmri._calibration.field_search import alike_frames, first_fields
from qmri._calibration.measurement import Measurement
from qmri._calibration.phase import first_phase
from qmri._encodings.coils import Coils
from qmri._grid import resampled
from qmri._problem.data import DataTerm
from qmri._problem.polynomials import phasor
from qmri._problem.table import SignalTable
from qmri._solvers.matching import COARSE_GRID, FINE_GRID, Matcher
from qmri._threads import in_parallel

_ITERATIONS = 8


def first_guess(measurement: Measurement, table: SignalTable) -> tuple[DataTerm, NDArray, NDArray]:
    """The data term, maps and a phase, by matching a linear reconstruction."""
    encoding = measurement.encoding
    if measurement.magnitude:
        maps = Matcher(table, FINE_GRID).to_magnitudes(
            measurement.samples.real.reshape(-1, *encoding.shape)
        )
        phase = np.ones(encoding.shape, np.complex64)
        signed = with_polarity(
            measurement.samples, encoding.forward(table.images(maps), table.basis)
        )
        return DataTerm(encoding, signed, table), maps, phase
    matcher = Matcher(table, COARSE_GRID)
    if measurement.needs_coil_maps:
        encoding.normal(table.basis)
        each = np.stack(
            in_parallel(lambda coil: _linear(DataTerm(encoding, coil, table)), measurement.samples)
        )
        coil_maps, phase = first_coil_maps(matcher.complex_lengths(each))
        data = DataTerm(Coils(encoding, coil_maps), measurement.samples, table)
        images = np.einsum("c...,ck...->k...", coil_maps.conj(), each)
    else:
        data = DataTerm(encoding, measurement.samples, table)
        images = _linear(data)
        length = matcher.complex_lengths(images[None])[0]
        phase = first_phase(length * np.abs(length) * encoding.sensitivity)
    return data, matcher(np.ascontiguousarray((images * phase.conj()).real))[0], phase


def guessed_fields(measurement: Measurement) -> NDArray | None:
    """Those of a `Precession`, if the frames' back-projections show any."""
    echoes, encoding = measurement.echoes, measurement.encoding
    if echoes is None:
        return None
    identity = np.eye(len(encoding.counts), dtype=np.complex64)
    weighted = encoding.weights * measurement.samples
    coils = weighted if measurement.needs_coil_maps else weighted[None]
    series = np.stack([encoding.adjoint(coil, identity) for coil in coils])
    start = np.zeros(()) if measurement.b0_hz is None else measurement.b0_hz
    start = resampled(np.array(start, np.float32, ndmin=len(encoding.shape)), encoding.shape)
    return first_fields(series, echoes, alike_frames(encoding), start)


def with_polarity(samples: NDArray, expected: NDArray) -> NDArray:
    """Magnitudes with the sign of the `expected` samples: fitting those fits the magnitudes."""
    return np.abs(samples) * phasor(np.angle(expected))


def _linear(data: DataTerm) -> NDArray:
    """A few CG steps towards the least-squares images; the strong basis signals go first."""
    target = data.back_projection()
    shape, dtype, size = target.shape, target.dtype, target.size
    strengths = np.repeat(data.table.strengths**2, size // shape[0]).astype(data.table.dtype)
    normal = LinearOperator(
        (size, size), lambda x: data.normal(x.reshape(shape).copy()).ravel(), dtype=dtype
    )
    weights = LinearOperator((size, size), lambda x: strengths * x, dtype=dtype)
    solution, _ = cg(normal, target.ravel(), M=weights, maxiter=_ITERATIONS, rtol=1e-3)
    return solution.reshape(shape)
