"""AᴴA in a temporal subspace: a small matrix at each point of k-space."""

from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from qmri._threads import in_parallel, kernel, over_rows, thread_count

_BAND_BYTES = 2**19
# A transform takes about as long as so many passes over its array.
_FFT_PASSES = 4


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
        self._axes = [axis for axis, n in ((-2, len(matrices)), (-1, matrices.shape[3])) if n > 1]
        self._real = np.ascontiguousarray(matrices.real)
        self._imaginary = np.ascontiguousarray(matrices.imag) if np.any(matrices.imag) else None

    def __call__(self, images: NDArray) -> NDArray:
        """Filter complex `images` `(rank, ny, nx)`, or each coil's. They are overwritten."""
        options = {
            "axes": self._axes,
            "overwrite_x": True,
            "workers": thread_count(_FFT_PASSES * images.nbytes),
        }
        spectra = np.ascontiguousarray(scipy.fft.fftn(images, **options))
        by_coil = spectra.reshape(-1, *spectra.shape[-3:])
        over_rows(spectra.shape[-2], _mix, self._real, self._imaginary, by_coil)
        return scipy.fft.ifftn(spectra, **options)


class PaddedConvolution(Convolution):
    """The same on a grid twice the images' size, so that nothing wraps around."""

    def __call__(self, images: NDArray) -> NDArray:
        *_, rank, ny, nx = images.shape
        by_coil = images.reshape(-1, rank, ny, nx)
        columns = np.empty((len(by_coil), rank, 2 * ny, nx), images.dtype)
        rows = max(_BAND_BYTES // (2 * columns[:, :, 0].nbytes), 1)

        def there(coil: int) -> None:
            columns[coil, :, :ny], columns[coil, :, ny:] = by_coil[coil], 0
            _in_place(scipy.fft.fft, columns[coil], axis=1)

        # The padded spectra are never whole: each band of them comes and goes in cache, and the
        # coils share one reading of its matrices.
        def filter_band(first: int) -> None:
            part = np.s_[first : first + rows]
            band = scipy.fft.fft(columns[:, :, part], 2 * nx)
            imaginary = None if self._imaginary is None else self._imaginary[part]
            _mix(0, band.shape[2], self._real[part], imaginary, band)
            columns[:, :, part] = scipy.fft.ifft(band, overwrite_x=True)[..., :nx]

        def back(coil: int) -> None:
            _in_place(scipy.fft.ifft, columns[coil], axis=1)
            by_coil[coil] = columns[coil, :, :ny]

        size = _FFT_PASSES * columns.nbytes
        in_parallel(there, range(len(columns)), size)
        in_parallel(filter_band, range(0, 2 * ny, rows), size)
        in_parallel(back, range(len(columns)), size)
        return by_coil.reshape(images.shape)


def _in_place(transform: Callable[..., NDArray], values: NDArray, axis: int) -> None:
    result = transform(
        values, axis=axis, overwrite_x=True, workers=thread_count(_FFT_PASSES * values.nbytes)
    )
    if not np.may_share_memory(result, values):
        values[...] = result


@kernel
def _mix(first: int, last: int, real: NDArray, imaginary: NDArray | None, spectra: NDArray) -> None:
    """spectra[coil, :, y, x] ← (real + i·imaginary)[y, :, :, x] @ spectra[coil, :, y, x]."""
    coils, rank, _, nx = spectra.shape
    parts = np.empty((2, rank, nx), real.dtype)
    mixed, turned = np.empty_like(parts), np.empty_like(parts)
    for y in range(first, last):
        line = y if len(real) > 1 else 0
        for coil in range(coils):
            for k in range(rank):
                row = spectra[coil, k, y]
                for x in range(nx):
                    parts[0, k, x] = row[x].real
                    parts[1, k, x] = row[x].imag
            _multiply(real[line], parts, mixed)
            if imaginary is not None:
                _multiply(imaginary[line], parts, turned)
                mixed[0] -= turned[1]
                mixed[1] += turned[0]
            for k in range(rank):
                row = spectra[coil, k, y]
                for x in range(nx):
                    row[x] = complex(mixed[0, k, x], mixed[1, k, x])


@kernel
def _multiply(matrices: NDArray, parts: NDArray, out: NDArray) -> None:
    _, rank, nx = parts.shape
    if matrices.shape[2] == 1:
        for part in range(2):
            np.dot(matrices.reshape(rank, rank), parts[part], out[part])
        return
    for k in range(rank):
        for part in range(2):
            total = out[part, k]
            total[:] = 0
            for j in range(rank):
                factors, values = matrices[k, j], parts[part, j]
                for x in range(nx):
                    total[x] += factors[x] * values[x]
