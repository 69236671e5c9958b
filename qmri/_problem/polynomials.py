"""Smooth fields over the image, as products of one polynomial along each axis."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray


class Polynomials:
    """An orthonormal basis of `size` fields, each with its total degree in `degrees`."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, degree: int = 6):
        powers = (np.vander(np.linspace(-1, 1, n), min(degree + 1, n), True) for n in shape)
        self._axes = [np.linalg.qr(power).Q.astype(dtype) for power in powers]
        self._counts = [axis.shape[1] for axis in self._axes]
        self.size, self.degrees = math.prod(self._counts), np.indices(self._counts).sum(0).ravel()

    def field(self, coefficients: NDArray) -> NDArray:
        return along_axes((axis.T for axis in self._axes), coefficients.reshape(self._counts))

    def project(self, field: NDArray) -> NDArray:
        """The adjoint of `field`."""
        return along_axes(self._axes, field).ravel()

    def gram(self, weights: NDArray) -> NDArray:
        """The matrix of c ↦ project(weights·field(c)), in double precision."""
        gram = along_axes(self._products(), weights).reshape(np.repeat(self._counts, 2))
        return gram.transpose(*range(0, gram.ndim, 2), *range(1, gram.ndim, 2)).reshape(
            self.size, -1
        )

    def variance(self, covariance: NDArray) -> NDArray:
        """That of the field whose coefficients have this `covariance`: the adjoint of `gram`."""
        pairs = np.arange(2 * len(self._axes)).reshape(2, -1).T.ravel()
        paired = covariance.reshape(self._counts * 2).transpose(pairs)
        return along_axes((p.T for p in self._products()), paired.reshape(np.square(self._counts)))

    def _products(self) -> list[NDArray]:
        return [np.einsum("ia,ib->iab", p, p, dtype=float).reshape(len(p), -1) for p in self._axes]


def along_axes(matrices: Iterable[NDArray], values: NDArray) -> NDArray:
    """The `values` times one matrix `(old, new)` along each of their axes."""
    for matrix in matrices:
        values = (values.reshape(len(values), -1).T @ matrix).reshape(*values.shape[1:], -1)
    return values


def phasor(angle: NDArray) -> NDArray:
    """exp(i·angle). NumPy vectorises the cosine and the sine, but not the complex exponential."""
    result = np.empty(angle.shape, np.result_type(angle, np.complex64))
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result
