"""Smooth fields over the image, as products of polynomials in y and in x."""

import numpy as np
from numpy.typing import NDArray


class Polynomials:
    """An orthonormal basis of `size` fields `(ny, nx)`, each with its total degree in `degrees`."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, degree: int = 6):
        powers = (np.vander(np.linspace(-1, 1, n), min(degree + 1, n), True) for n in shape)
        self._y, self._x = (np.linalg.qr(power).Q.astype(dtype) for power in powers)
        self.size = self._y.shape[1] * self._x.shape[1]
        self.degrees = np.add.outer(*(np.arange(p.shape[1]) for p in (self._y, self._x))).ravel()

    def field(self, coefficients: NDArray) -> NDArray:
        return self._y @ coefficients.reshape(self._y.shape[1], -1) @ self._x.T

    def project(self, field: NDArray) -> NDArray:
        """The adjoint of `field`."""
        return (self._y.T @ field @ self._x).ravel()

    def gram(self, weights: NDArray) -> NDArray:
        """The matrix of c ↦ project(weights·field(c)), in double precision."""
        y, x = (np.einsum("ia,ib->iab", p, p, dtype=float) for p in (self._y, self._x))
        gram = np.tensordot(y, np.tensordot(weights, x, 1), (0, 0))
        return gram.transpose(0, 2, 1, 3).reshape(self.size, self.size)


def phasor(angle: NDArray) -> NDArray:
    """exp(i·angle). NumPy vectorises the cosine and the sine, but not the complex exponential."""
    result = np.empty(angle.shape, np.result_type(angle, np.complex64))
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result
