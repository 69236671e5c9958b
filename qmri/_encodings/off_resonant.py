"""Off-resonance during the readout, in front of one coil's encoding.

Reference: Fessler et al., IEEE Trans. Signal Process. 53 (2005).
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmri._encodings.base import Encoding, Operator
from qmri._encodings.modulated import Modulated
from qmri._grid import resampled

# The root-mean-square error of the phase factors, and the grid on which they are tabulated.
_ACCURACY, _GRID = 3e-3, 256


class OffResonant(Modulated):
    """`inner`, with each voxel's part of each sample turned by exp(2πi·b0·time).

    That factor is split into the fewest products of an image and a function of the time.

    Args:
        times_ms: `(samples,)`.
        normal_is_exact: if not, AᴴWA is interpolated between a few times, each a convolution.
            That is exact for two voxels of one frequency, and close for neighbours. So it can
            serve as a curvature, where the gradient comes from `forward` and `adjoint`.
    """

    def __init__(
        self, inner: Encoding, b0_hz: NDArray, times_ms: NDArray, *, normal_is_exact: bool = False
    ):
        self.b0_hz, self.times_ms = np.full(inner.shape, b0_hz, float), times_ms
        times, duration = np.linspace(times_ms.min(), times_ms.max(), _GRID), np.ptp(times_ms)
        # Outside the body a measured map is noise, which no number of terms would hold.
        smooth = ndimage.morphological_gradient(self.b0_hz, 3) * duration < 1000
        usual = self.b0_hz[smooth] if smooth.any() else self.b0_hz
        counts, edges = np.histogram(usual, _GRID)
        table = np.sqrt(counts)[:, None] * _turns((edges[1:] + edges[:-1]) / 2, times)
        _, sizes, courses = np.linalg.svd(table)
        courses = courses[: np.sum(np.cumsum(sizes[::-1] ** 2) > _ACCURACY**2 * np.sum(sizes**2))]
        rows = np.array_split(self.b0_hz.ravel(), self.b0_hz.size // _GRID**2 + 1)
        images = np.concatenate([_turns(row, times) @ courses.conj().T for row in rows])
        super().__init__(
            inner,
            np.ascontiguousarray(images.T, np.complex64).reshape(-1, 1, *inner.shape),
            np.array([np.interp(times_ms, times, course) for course in courses], np.complex64),
        )
        self.normal_is_exact = normal_is_exact
        # Between two knots, the furthest frequencies move apart by at most one cycle.
        cycles = np.ptp(np.percentile(usual, [0.5, 99.5])) * duration / 1000
        self._knots = np.linspace(times[0], times[-1], 1 + math.ceil(cycles))

    def _normal(self, basis: NDArray) -> Operator:
        if self.normal_is_exact:
            return super()._normal(basis)
        # No share is negative, so the sum is positive semidefinite.
        shares = (np.interp(self.times_ms, self._knots, one) for one in np.eye(len(self._knots)))
        normals = [self.inner.weighted(self.weights * share).normal(basis) for share in shares]
        turns = _turns(self._knots, self.b0_hz).astype(basis.dtype)

        def apply(images: NDArray) -> NDArray:
            total = np.zeros_like(images)
            for normal, turn in zip(normals, turns, strict=True):
                term = normal(turn * images)
                term *= turn.conj()
                total += term
            return total

        return apply

    def cropped(self, shape: tuple[int, ...]) -> tuple["OffResonant", NDArray]:
        inner, kept = self.inner.cropped(shape)
        fields = resampled(self.b0_hz, shape), self.times_ms[kept]
        return OffResonant(inner, *fields, normal_is_exact=self.normal_is_exact), kept


def _turns(first: NDArray, second: NDArray) -> NDArray:
    """exp(2πi·f·t) for each pair of a frequency in Hz and a time in ms, in either order."""
    return np.exp(2e-3j * np.pi * np.multiply.outer(first, second))
