"""Coil maps from the data themselves. All frames count, so none needs a fully sampled centre.

The maps are smooth, have unit root sum of squares, and take up the smooth part of the image's
phase. Refining them against the model's images follows JSENSE (Ying and Sheng, Magn. Reson. Med.
57, 2007).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from qmri._calibration.phase import blur, strongest_ramp
from qmri._encodings.coils import Coils
from qmri._problem.data import DataTerm
from qmri._problem.polynomials import Polynomials
from qmri._threads import in_parallel

_DEGREE, _VOXELS_PER_DEGREE = 12, 4
# As a share of the field of view.
_FIRST_BLUR = 1 / 48
_ITERATIONS = 4
# Against the mean weight: it keeps the polynomials tame where there is no body.
_STIFFNESS = 1e-4


def first_coil_maps(seen: NDArray) -> tuple[NDArray, NDArray]:
    """Coil maps and a phase ramp, from the density as each coil sees it, `(coils, *shape)`."""
    ramp, fields = strongest_ramp(seen), _fields(seen.shape[1:])
    smooth = np.array([blur(image * ramp.conj(), _FIRST_BLUR * max(ramp.shape)) for image in seen])
    size = np.linalg.norm(smooth, axis=0)
    size /= size.max()
    inverse = np.linalg.inv(_stiffened(fields, size**2))
    fitted = [fields.field(inverse @ fields.project(size * image)) for image in smooth]
    return normalised(np.array(fitted))[0], ramp


def refined_coil_maps(data: DataTerm, images: NDArray) -> tuple[Coils, NDArray]:
    """The coils that better fit the complex `images` to the data, and a factor for the density."""
    coils, basis = data.encoding, data.table.basis
    assert isinstance(coils, Coils)
    single, fields, conjugate = coils.inner, _fields(coils.shape), images.conj()
    normal = single.normal(basis)
    energy = single.density * np.einsum("k...,k...->...", conjugate, images).real
    stiffened = _stiffened(fields, energy)
    stiffness, inverse = stiffened - fields.gram(energy), np.linalg.inv(stiffened)

    def pull(product: NDArray) -> NDArray:
        return fields.project(np.einsum("k...,k...->...", conjugate, product))

    def curvature(change: NDArray) -> NDArray:
        field = fields.field(change).astype(images.dtype)
        return pull(normal(images * field)) + stiffness @ change

    def correction(coil: int) -> NDArray:
        operator = LinearOperator(inverse.shape, curvature, dtype=complex)
        slope = pull(data.of_coil(coil, images)[1])
        return fields.field(cg(operator, -slope, M=inverse, maxiter=_ITERATIONS, rtol=0.02)[0])

    maps, size = normalised(coils.maps + np.array(in_parallel(correction, range(len(coils.maps)))))
    return Coils(single, maps), np.clip(size, 0.5, 2)


def _fields(shape: tuple[int, ...]) -> Polynomials:
    return Polynomials(shape, np.dtype(float), min(_DEGREE, max(shape) // _VOXELS_PER_DEGREE))


def _stiffened(fields: Polynomials, weights: NDArray) -> NDArray:
    ridge = _STIFFNESS * (weights.mean() or 1.0) * (0.01 + (fields.degrees / 6) ** 4)
    return fields.gram(weights) + np.diag(ridge)


def normalised(maps: NDArray) -> tuple[NDArray, NDArray]:
    size = np.maximum(np.linalg.norm(maps, axis=0), np.finfo(np.float32).tiny)
    return (maps / size).astype(np.complex64), size.astype(np.float32)
