"""AᴴA in a temporal subspace: a small matrix at each point of k-space."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from qmri._threads import kernel, over_rows, thread_count


def basis_products(basis: NDArray) -> NDArray:
    """conj(basis[t, k])·basis[t, l], `(frames, rank, rank)`; real if it can be, to halve work."""
    products = basis.conj()[:, :, None] * basis[:, None, :]
    return products if np.any(products.imag) else np.ascontiguousarray(products.real)


class Convolution:
    """Circular convolution of `rank` images with a `rank × rank` matrix of filters.

    `matrices` is `(ny, rank, rank, nx)`, in FFT order. An axis along which it is constant may have
    length 1, and is then not transformed: whole rows of k-space need no FFT along x.
    """

    def __init__(self, matrices: NDArray):
        self._axes = [axis for axis, n in ((1, len(matrices)), (2, matrices.shape[3])) if n > 1]
        self._real = np.ascontiguousarray(matrices.real)
        self._imaginary = np.ascontiguousarray(matrices.imag) if np.any(matrices.imag) else None

    def __call__(self, images: NDArray) -> NDArray:
        """Filter complex `images` `(rank, ny, nx)`, which are overwritten."""
        options = {"axes": self._axes, "overwrite_x": True, "workers": thread_count()}
        spectrum = np.ascontiguousarray(scipy.fft.fftn(images, **options))
        over_rows(spectrum.shape[1], _mix, self._real, self._imaginary, spectrum)
        return scipy.fft.ifftn(spectrum, **options)


class PaddedConvolution(Convolution):
    """The same on a grid twice the images' size, so that nothing wraps around."""

    def __call__(self, images: NDArray) -> NDArray:
        _, ny, nx = images.shape
        columns = scipy.fft.fft(images, 2 * ny, axis=1, workers=thread_count())

        # The padded spectrum is never whole: each band of it comes and goes in cache.
        def filter_rows(first: int, last: int) -> None:
            band = scipy.fft.fft(columns[:, first:last], 2 * nx)
            imaginary = None if self._imaginary is None else self._imaginary[first:last]
            _mix(0, last - first, self._real[first:last], imaginary, band)
            columns[:, first:last] = scipy.fft.ifft(band, overwrite_x=True)[..., :nx]

        over_rows(2 * ny, filter_rows)
        filtered = scipy.fft.ifft(columns, axis=1, overwrite_x=True, workers=thread_count())
        return np.ascontiguousarray(filtered[:, :ny])


@kernel
def _mix(
    first: int, last: int, real: NDArray, imaginary: NDArray | None, spectrum: NDArray
) -> None:
    """spectrum[:, y, x] ← (real + i·imaginary)[y, :, :, x] @ spectrum[:, y, x]."""
    rank, _, nx = spectrum.shape
    parts = np.empty((2, rank, nx), real.dtype)
    mixed = np.empty((2, rank, nx), real.dtype)
    for y in range(first, last):
        for k in range(rank):
            row = spectrum[k, y]
            for x in range(nx):
                parts[0, k, x] = row[x].real
                parts[1, k, x] = row[x].imag
        line = y if len(real) > 1 else 0
        _multiply(real[line], parts, mixed)
        if imaginary is not None:
            turned = np.empty_like(mixed)
            _multiply(imaginary[line], parts, turned)
            mixed[0] -= turned[1]
            mixed[1] += turned[0]
        for k in range(rank):
            row = spectrum[k, y]
            for x in range(nx):
                row[x] = complex(mixed[0, k, x], mixed[1, k, x])


@kernel
def _multiply(matrices: NDArray, parts: NDArray, out: NDArray) -> None:
    _, rank, nx = parts.shape
    if matrices.shape[2] == 1:
        for part in range(2):
            np.dot(matrices.reshape(rank, rank), parts[part], out[part])
        return
    out[:] = 0
    for k in range(rank):
        for j in range(rank):
            for x in range(nx):
                out[0, k, x] += matrices[k, j, x] * parts[0, j, x]
                out[1, k, x] += matrices[k, j, x] * parts[1, j, x]
