"""Cartesian sampling, with any mask."""

from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from qmri._encodings.base import ALL, Fourier, Operator, Picks, Sampling
from qmri._encodings.convolution import Convolution, basis_products
from qmri._grid import as_rows


class Cartesian(Fourier):
    """The centred, unitary FFT of each frame, where `mask` `(frames, *shape)` is true.

    Samples are one vector, in the order of `kspace[mask]`.
    """

    def __init__(self, mask: NDArray):
        self.mask = mask
        self.shape = mask.shape[1:]
        self._points = [np.flatnonzero(frame) for frame in mask]
        self.counts = np.array([len(points) for points in self._points])
        self._ends = np.cumsum(self.counts)

    @classmethod
    def of(cls, sampling: Sampling) -> "Cartesian | None":
        return None if sampling.mask is None else cls(sampling.mask)

    def forward(self, images: NDArray, basis: NDArray, picks: Picks = ALL) -> NDArray:
        spectra = _centred(scipy.fft.fftn, images).reshape(len(images), -1)
        return np.concatenate(
            [row @ spectra[:, points] for row, points in zip(basis, self._points, strict=True)]
        )[picks]

    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        dtype = np.result_type(samples, basis, np.complex64)
        spectra = np.zeros((self.mask[0].size, basis.shape[1]), dtype)
        frames = np.split(samples, self._ends[:-1])
        for row, points, values in zip(basis, self._points, frames, strict=True):
            spectra[points] += values[:, None] * row.conj()
        return _centred(scipy.fft.ifftn, spectra.T.reshape(-1, *self.shape))

    def _normal(self, basis: NDArray) -> Operator:
        mask = self.mask
        if np.ndim(self.weights):
            mask = np.zeros(mask.shape, np.float32)
            mask[self.mask] = self.weights
        for axis in reversed(range(1, mask.ndim)):
            if (mask == (first := mask.take([0], axis))).all():
                mask = first
        # A convolution commutes with the shifts that centre the image.
        mask = np.fft.ifftshift(mask, axes=range(1, mask.ndim))
        products, rows = basis_products(basis).T, as_rows(mask).swapaxes(0, 1)
        matrices = np.stack([products @ row.astype(products.dtype) for row in rows])
        return Convolution(matrices.reshape(*mask.shape[1:-1], *matrices.shape[1:]))

    def cropped(self, shape: tuple[int, ...]) -> tuple["Cartesian", NDArray]:
        middle = tuple(
            slice(n // 2 - m // 2, n // 2 - m // 2 + m)
            for n, m in zip(self.shape, shape, strict=True)
        )
        inside = np.zeros(self.shape, bool)
        inside[middle] = True
        return Cartesian(self.mask[:, *middle]), inside.ravel()[np.concatenate(self._points)]

    def frequencies(self) -> NDArray:
        cells = np.stack(np.unravel_index(np.concatenate(self._points), self.shape), axis=1)
        return cells - np.array(self.shape) // 2


def _centred(transform: Callable[..., NDArray], images: NDArray) -> NDArray:
    axes = tuple(range(1, images.ndim))
    shifted = np.fft.ifftshift(images, axes)
    result = np.fft.fftshift(transform(shifted, axes=axes, norm="ortho", overwrite_x=True), axes)
    return np.ascontiguousarray(result)
