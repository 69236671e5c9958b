"""From a series of images to noisy data."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from qmri._errors import InputError
from qmri._limits import check_array
from qmri._simulation.precession import Term
from qmri._simulation.series import Series
from qmri._slices import Slices

# By the number of axes. A sample's cost grows as the digits to that power, so volumes get fewer.
NUFFT_PRECISION = {2: (1e-7, np.complex128), 3: (1e-5, np.complex64)}


class Receiver:
    """The receive coils. The noise of coils i and j correlates by `correlation` ** |i − j|.

    The `coil_maps` and the series are on the object's grid, and the data are for images of `shape`.
    The data are summed over the terms of the `precession`.
    """

    def __init__(
        self,
        coil_maps: NDArray,
        shape: tuple[int, ...],
        noise_std: float,
        correlation: float,
        rng: np.random.Generator,
        precession: list[Term],
    ):
        if not 0 <= correlation < 1:
            raise InputError(f"noise_correlation is {correlation}; expected at least 0 and below 1")
        self.coil_maps, self._noise_std, self._rng = coil_maps, noise_std, rng
        self._shape, self._fineness = shape, coil_maps.shape[1] // shape[0]
        self._gain = self._fineness ** (-len(shape) / 2)
        self._precession = precession
        index = np.arange(len(coil_maps))
        self._mixing = np.linalg.cholesky(float(correlation) ** np.abs(index - index[:, None]))

    def noise(self, *shape: int) -> NDArray:
        """Correlated noise `(coils, *shape)`."""
        real, imaginary = self._rng.normal(0, self._noise_std, (2, len(self.coil_maps), *shape))
        return np.tensordot(self._mixing, real + 1j * imaginary, axes=1)

    def images(self, series: Series, *, magnitude: bool) -> NDArray:
        images = _zeros((series.frames, *self._shape), np.float32 if magnitude else np.complex64)
        for frame, still in enumerate(series):
            image = np.sum([still * turn * course for turn, course in self._terms(frame)], axis=0)
            if self._fineness > 1:
                spectrum = np.fft.ifftshift(self._spectra(image)[0])
                image = np.fft.fftshift(np.fft.ifftn(spectrum, norm="ortho"))
            noisy = image + self.noise(*self._shape)[0]
            images[frame] = np.abs(noisy) if magnitude else noisy
        return images

    def cartesian(self, series: Series, rows: NDArray) -> NDArray | Slices:
        """K-space `([nz,] frames, coils, ny, nx)`, zero outside `rows` `(frames, [nz,] ny)`.

        A volume keeps only the measured rows, and fills a partition when that is asked for.
        """
        coils, (ny, nx) = len(self.coil_maps), self._shape[-2:]
        check_array("the scan", (rows.sum(), coils, nx), np.complex64)
        lines = [self.noise(measured.sum(), nx).astype(np.complex64) for measured in rows]
        for image, frames, weights in self._components(series, lines[0][0].size):
            spectra = self._spectra(image)
            for frame, weight in zip(frames, weights, strict=True):
                lines[frame] += spectra[:, rows[frame]] * weight

        def partition(index: int) -> NDArray:
            kspace = _zeros((len(rows), coils, ny, nx), np.complex64)
            for frame, measured in enumerate(rows.reshape(len(rows), -1, ny)):
                here = np.nonzero(measured)[0] == index
                kspace[frame][:, measured[index]] = lines[frame][:, here]
            return kspace

        if rows.ndim == 2:
            return partition(0)
        return Slices((rows.shape[1], len(rows), coils, ny, nx), np.dtype(np.complex64), partition)

    def non_cartesian(self, series: Series, trajectory: NDArray) -> NDArray:
        """Measured k-space on a trajectory, `(frames, coils, samples)`."""
        import finufft

        (tolerance, dtype), samples = NUFFT_PRECISION[len(self._shape)], trajectory.shape[1]
        plan = finufft.Plan(2, series.shape, eps=tolerance, isign=-1, dtype=dtype, nthreads=1)
        coil_maps = self.coil_maps.astype(dtype) * (self._gain / math.sqrt(math.prod(series.shape)))
        radians = [
            (2 * np.pi * trajectory[..., axis] / side).astype(np.finfo(dtype).dtype)
            for axis, side in enumerate(series.shape)
        ]
        kspace = _zeros((series.frames, len(coil_maps), samples), np.complex64)
        for frame in kspace:
            frame += self.noise(samples)
        planned = None
        for image, frames, weights in self._components(series, samples):
            span = slice(frames.start, frames.stop)
            if frames != planned:
                plan.setpts(*(along[span].ravel() for along in radians))
                planned = frames
            for coil, sensitivity in enumerate(coil_maps):
                seen: NDArray = np.ascontiguousarray(sensitivity * image, dtype)
                kspace[span, coil] += plan.execute(seen).reshape(-1, samples) * weights
        return kspace

    def _components(self, series: Series, samples: int) -> Iterator[tuple[NDArray, range, NDArray]]:
        """Images whose transforms sum to the data, their frames, and weights by frame and sample.

        They are the series' few components, unless a transform for each frame costs less.
        """
        voxels, count = math.prod(series.shape), series.frames
        factors = series.factors(count * (voxels + samples) / (voxels + count * samples))
        if factors is None:
            for frame, image in enumerate(series):
                for turn, course in self._terms(frame):
                    yield image * turn, range(frame, frame + 1), course[None]
            return
        for weights, signal in zip(factors[0].T, factors[1], strict=True):
            image = series.image(weights)
            for turn, course in self._precession:
                yield image * turn, range(count), (signal[:, None] * course).astype(np.complex64)

    def _terms(self, frame: int) -> Iterator[Term]:
        return ((turn, course[frame % len(course)]) for turn, course in self._precession)

    def _spectra(self, image: NDArray) -> NDArray:
        """The middle of each coil's k-space, as if from an image of the same density."""
        axes = tuple(range(1, image.ndim + 1))
        spectra = fft.fftn(fft.ifftshift(self.coil_maps * image, axes), axes=axes, norm="ortho")
        middle = np.ix_(*(np.arange(n) - n // 2 for n in self._shape))
        return spectra[:, *middle] * self._gain


def _zeros(shape: tuple[int, ...], dtype: type) -> NDArray:
    check_array("the scan", shape, dtype)
    return np.zeros(shape, dtype)
