"""The off-resonance that best fits the images to the data, and whether the data show it."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from qmri._calibration.field_search import LEAST_EFFECT
from qmri._calibration.precession import Precession, precession_in
from qmri._encodings.base import Encoding, Operator
from qmri._encodings.coils import Coils
from qmri._grid import along_first
from qmri._problem.data import DataTerm

_ITERATIONS, _HALVINGS = 20, 4
# A field's spectrum falls as one of these powers of the spatial frequency.
_POWERS = (2, 3, 4)
_CUTOFFS = 40
# Over the data's curvature: what holds the density and the decay rate, and the most for a field.
_IMAGE_STIFFNESS, _STIFFEST = 0.03, 1e4


def refined_fields(
    data: DataTerm, encoding: Encoding, images: NDArray, noise: float, finest: float = np.inf
) -> NDArray:
    """The fields of the `encoding` after a Gauss-Newton step that fits the complex `images`.

    The penalty is on each field's roughness and not on the step's, so that the detail which
    aliasing once suggested goes again. Its weight is the one that makes the data most likely,
    but at least so high as to damp what has more than `finest` half waves across the image.
    """
    precession = precession_in(encoding)
    assert precession is not None
    normal, target = _series_problem(encoding, precession, data.samples)
    series = np.tensordot(data.table.basis, images, 1) * precession.voxel_factors[0]
    gradient, count = normal(series) - target, len(precession.fields)
    # The density and the decay rate may change along, or they would hold the fields where they are.
    rates = np.concatenate([1j * precession.rates, precession.rates[:2]])
    # The unknowns are the fields' cosine coefficients, on which the penalty is diagonal.
    spectra = _cosines(np.concatenate([precession.fields, np.zeros_like(precession.fields[:2])]))

    def pull(product: NDArray) -> NDArray:
        return _cosines(np.tensordot(rates.conj(), series.conj() * product, 1).real)

    energies = np.abs(series) ** 2 * encoding.density * encoding.sensitivity
    filled = _area(energies.sum(axis=0)) / energies[0].size
    gram = (
        (rates.conj() * energies.reshape(len(series), -1).mean(axis=1, dtype=float) / filled)
        @ rates.T
    ).real
    slope = pull(gradient)
    stiffness = np.array(
        [
            bend * _roughness((spectrum - each / bend) ** 2 * bend / (filled * noise**2), finest)
            for spectrum, each, bend in zip(spectra, slope, np.diag(gram), strict=True)
        ],
        np.float32,
    )
    stiffness[count:] = _IMAGE_STIFFNESS * along_first(np.diag(gram)[count:], series.ndim - 1)
    # A little damping, since two fields may turn the strong echoes alike.
    diagonal = np.moveaxis(stiffness, 0, -1) + 1e-6 * np.diag(gram)
    inverse = np.linalg.inv(gram + diagonal[..., None] * np.eye(len(gram))).astype(np.float32)

    def curvature(flat: NDArray) -> NDArray:
        step = flat.reshape(spectra.shape)
        bent = pull(normal(series * np.tensordot(rates.T, _fields(step), 1)))
        return (bent + stiffness * step).ravel()

    def scaled(flat: NDArray) -> NDArray:
        return np.einsum("...ij,j...->i...", inverse, flat.reshape(spectra.shape)).ravel()

    operator, preconditioner = (
        LinearOperator((slope.size,) * 2, each, dtype=np.float32) for each in (curvature, scaled)
    )
    descent = -(slope + stiffness * spectra).ravel()
    step = cg(operator, descent, M=preconditioner, maxiter=_ITERATIONS)[0].reshape(spectra.shape)
    for _ in range(_HALVINGS):
        change = series * (np.exp(np.tensordot(rates.T, _fields(step), 1)) - 1)
        misfit = np.vdot(change, gradient + normal(change) / 2).real
        if misfit + np.vdot(stiffness * step, spectra + step / 2) < 0:
            return _fields((spectra + step)[:count])
        step /= 2
    return precession.fields


def is_shown(data: DataTerm, images: NDArray, noise: float) -> bool:
    """Whether the fields turn the `images` by more than the `noise` could have led them to."""
    precession = precession_in(data.encoding)
    assert precession is not None
    energies = np.abs(np.tensordot(data.table.basis, images, 1)) ** 2
    energies *= data.encoding.density * data.encoding.sensitivity
    each = energies.sum(axis=0)
    # A constant phase in each voxel can stand in for this much.
    kept = np.abs(np.sum(energies * precession.voxel_factors[0], axis=0))
    moved = 2 * float(np.sum(each - kept, dtype=float))
    return moved > LEAST_EFFECT * float(each.sum()) + _area(each) * noise**2


def _area(energy: NDArray) -> float:
    """The voxels that hold the `energy`."""
    return float(np.sum(energy, dtype=float) ** 2 / (np.sum(energy**2, dtype=float) or 1.0))


def _series_problem(
    encoding: Encoding, precession: Precession, samples: NDArray
) -> tuple[Operator, NDArray]:
    """AᴴWA and AᴴWy for a whole series that has been turned already."""
    each_frame = precession.inner_normal(np.dtype(np.complex64))
    maps = (
        encoding.maps
        if isinstance(encoding, Coils)
        else np.ones((1, *encoding.shape), np.complex64)
    )
    identity = np.eye(len(encoding.counts), dtype=np.complex64)
    plain = Coils(precession.inner, maps)

    def normal(series: NDArray) -> NDArray:
        return np.asarray(sum(coil.conj() * each_frame(coil * series) for coil in maps))

    return normal, plain.adjoint(np.atleast_2d(encoding.weights * samples), identity)


def _roughness(energies: NDArray, finest: float) -> NDArray:
    """The noise's variance over the field's, by the power law that best explains the `energies`.

    Those are the squares of the field's cosine coefficients, in units of the noise's variance.
    """
    radii = np.linalg.norm(np.indices(energies.shape), axis=0)
    rings = np.rint(radii).astype(int).ravel()
    counts, sums = np.bincount(rings)[1:], np.bincount(rings, energies.ravel())[1:]
    cutoffs = np.geomspace(1, 4 * len(counts), _CUTOFFS)
    ratios = cutoffs[:, None] / np.arange(1, len(counts) + 1)
    variances = 1 + ratios ** (2 * np.array(_POWERS)[:, None, None])
    costs = np.sum(counts * np.log(variances) + sums / variances, axis=-1)
    power, cutoff = np.unravel_index(np.argmin(costs), costs.shape)
    likeliest = (radii / cutoffs[cutoff]) ** (2 * _POWERS[power])
    return np.minimum(np.maximum(likeliest, (radii / finest) ** 6), _STIFFEST)


def _cosines(fields: NDArray) -> NDArray:
    return np.asarray(scipy.fft.dctn(fields, axes=range(1, fields.ndim), norm="ortho"))


def _fields(cosines: NDArray) -> NDArray:
    return np.asarray(scipy.fft.idctn(cosines, axes=range(1, cosines.ndim), norm="ortho"))
