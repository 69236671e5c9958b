"""AᴴA in a temporal subspace: a small matrix at each point of k-space."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from qmri._grid import as_rows
from qmri._threads import in_parallel, kernel, over_rows, thread_count

_BAND_BYTES = 2**19
# A transform takes about as long as so many passes over its array.
_FFT_PASSES = 4


def basis_products(basis: NDArray) -> NDArray:
    """conj(basis[t, k])·basis[t, j] for j ≤ k, `(frames, pairs)`; real if it can be.

    The other triangle is the conjugate, and is never stored.
    """
    k, j = np.tril_indices(basis.shape[1])
    products = np.where(k == j, np.abs(basis[:, k]) ** 2, basis.conj()[:, k] * basis[:, j])
    return products if np.any(products.imag) else np.ascontiguousarray(products.real)


class Convolution:
    """Circular convolution of `rank` images with a Hermitian matrix of filters.

    `matrices` is `([nz,] ny, pairs, nx)`, in FFT order. An axis along which it is constant may have
    length 1, and is then not transformed: whole rows of k-space need no FFT along x.
    """

    def __init__(self, matrices: NDArray):
        self._sides = (*matrices.shape[:-2], matrices.shape[-1])
        rows = matrices.reshape(-1, *matrices.shape[-2:])
        self._real = np.ascontiguousarray(rows.real)
        self._imaginary = np.ascontiguousarray(rows.imag) if np.iscomplexobj(rows) else None
        self._lines = np.arange(len(rows)).reshape(self._sides[:-1])
        # Where a whole row shares its matrix, BLAS is faster than the kernel.
        self._of_rows = _hermitian(matrices[..., 0]) if self._sides[-1] == 1 else None

    def __call__(self, images: NDArray) -> NDArray:
        """Filter complex `images` `(rank, *shape)`, or each coil's. They are overwritten."""
        options = {
            "axes": [axis for axis, n in enumerate(self._sides, -len(self._sides)) if n > 1],
            "overwrite_x": True,
            "workers": thread_count(_FFT_PASSES * images.nbytes),
        }
        spectra = np.ascontiguousarray(scipy.fft.fftn(images, **options))
        return scipy.fft.ifftn(self._mixed(self._by_coil(spectra)).reshape(images.shape), **options)

    def _mixed(self, spectra: NDArray) -> NDArray:
        if self._of_rows is None:
            lines = np.broadcast_to(self._lines, spectra.shape[2:-1]).flatten()
            over_rows(len(lines), _mix, self._real, self._imaginary, lines, as_rows(spectra, 2))
            return spectra
        mixed, dtype = np.empty_like(spectra), self._real.dtype
        # A real matrix treats the real and the imaginary parts as further columns.
        views = (a.view(dtype) if self._imaginary is None else a for a in (spectra, mixed))
        np.matmul(self._of_rows, *views, axes=[(-2, -1), (1, -1), (1, -1)])
        return mixed

    def _by_coil(self, images: NDArray) -> NDArray:
        return images.reshape(-1, *images.shape[-1 - len(self._sides) :])


class PaddedConvolution(Convolution):
    """The same on a grid twice the images' size, so that nothing wraps around.

    The padded spectra are never whole. After the first axis is transformed, each band along it
    comes and goes in cache, and the coils share one reading of its matrices.
    """

    def __call__(self, images: NDArray) -> NDArray:
        by_coil = self._by_coil(images)
        coils, rank, side, *others = by_coil.shape
        columns = np.empty((coils, rank, 2 * side, *others), images.dtype)
        step = max(_BAND_BYTES // (coils * rank * math.prod(self._sides[1:]) * images.itemsize), 1)

        def there(coil: int) -> None:
            columns[coil, :, :side], columns[coil, :, side:] = by_coil[coil], 0
            _in_place(scipy.fft.fft, columns[coil], axis=1)

        def filter_band(first: int) -> None:
            part = np.s_[first : first + step]
            band, lines = columns[:, :, part], self._lines[part].ravel()
            for axis, n in enumerate(others, 3):
                band = scipy.fft.fft(band, 2 * n, axis)
            _mix(0, len(lines), self._real, self._imaginary, lines, as_rows(band, 2))
            for axis, n in reversed(list(enumerate(others, 3))):
                band = scipy.fft.ifft(band, axis=axis, overwrite_x=True)[*[np.s_[:]] * axis, :n]
            columns[:, :, part] = band

        def back(coil: int) -> None:
            _in_place(scipy.fft.ifft, columns[coil], axis=1)
            by_coil[coil] = columns[coil, :, :side]

        size = _FFT_PASSES * columns.nbytes
        in_parallel(there, range(coils), size)
        in_parallel(filter_band, range(0, 2 * side, step), size)
        in_parallel(back, range(coils), size)
        return by_coil.reshape(images.shape)


def _hermitian(pairs: NDArray) -> NDArray:
    """The whole matrices, from their lower triangles along the last axis."""
    rank = math.isqrt(2 * pairs.shape[-1])
    k, j = np.tril_indices(rank)
    matrices = np.empty((*pairs.shape[:-1], rank, rank), pairs.dtype)
    matrices[..., j, k], matrices[..., k, j] = pairs.conj(), pairs
    return matrices


def _in_place(transform: Callable[..., NDArray], values: NDArray, axis: int) -> None:
    result = transform(
        values, axis=axis, overwrite_x=True, workers=thread_count(_FFT_PASSES * values.nbytes)
    )
    if not np.may_share_memory(result, values):
        values[...] = result


@kernel
def _mix(
    first: int,
    last: int,
    real: NDArray,
    imaginary: NDArray | None,
    lines: NDArray,
    spectra: NDArray,
) -> None:
    """Multiply `spectra[coil, :, y, x]` by the matrix (real + i·imaginary)[lines[y], :, x]."""
    coils, rank, _, nx = spectra.shape
    parts, one = np.empty((2, rank, nx), real.dtype), real.dtype.type(1)
    mixed, turned = np.empty_like(parts), np.empty_like(parts)
    for y in range(first, last):
        for coil in range(coils):
            for k in range(rank):
                row = spectra[coil, k, y]
                for x in range(nx):
                    parts[0, k, x] = row[x].real
                    parts[1, k, x] = row[x].imag
            _multiply(real[lines[y]], one, parts, mixed)
            if imaginary is not None:
                _multiply(imaginary[lines[y]], -one, parts, turned)
                for k in range(rank):
                    for x in range(nx):
                        mixed[0, k, x] -= turned[1, k, x]
                        mixed[1, k, x] += turned[0, k, x]
            for k in range(rank):
                row = spectra[coil, k, y]
                for x in range(nx):
                    row[x] = complex(mixed[0, k, x], mixed[1, k, x])


@kernel
def _multiply(triangle: NDArray, mirror: float, parts: NDArray, out: NDArray) -> None:
    """`mirror` is the sign of the other triangle."""
    _, rank, nx = parts.shape
    for k in range(rank):
        real, imaginary = out[0, k], out[1, k]
        for x in range(nx):
            real[x] = imaginary[x] = 0
        for j in range(rank):
            factors = triangle[max(k, j) * (max(k, j) + 1) // 2 + min(k, j)]
            sign = out.dtype.type(1 if j <= k else mirror)
            left, right = parts[0, j], parts[1, j]
            for x in range(nx):
                real[x] += sign * factors[x] * left[x]
                imaginary[x] += sign * factors[x] * right[x]
