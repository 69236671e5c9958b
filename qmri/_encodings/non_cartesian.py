"""Sampling anywhere in k-space, by finufft."""

import copy
import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import NDArray

from qmri._encodings.base import ALL, Fourier, Operator, Picks, Sampling
from qmri._encodings.convolution import PaddedConvolution, basis_products
from qmri._encodings.readout_motion import readout_motion
from qmri._threads import in_parallel, kernel

_ACCURACY = {np.dtype(np.complex64): 1e-5, np.dtype(np.complex128): 1e-11}
# Samples this close, in cycles per field of view, are at one point.
_SAME_POINT = 2.0**-20
# The median of so many samples errs by 0.4%.
_TYPICAL_SAMPLES = 2**15
# Dozens for each voxel of a coarse image. More would only make its transforms slow.
_MOST_COARSE_POINTS = 2**19


class NonCartesian(Fourier):
    """The Fourier sum that agrees with the centred, unitary FFT at whole frequencies.

    `trajectory` is `(frames, samples, axes)`, in cycles per field of view. Samples are one vector,
    of the entries where `mask` `(frames, samples)` is true. Frames often repeat a readout, so each
    distinct point is transformed once.
    """

    def __init__(self, trajectory: NDArray, mask: NDArray, shape: tuple[int, ...]):
        self.shape, self.counts = shape, mask.sum(axis=1)
        self._nominal, self.delays = trajectory[mask], np.zeros(len(shape))
        self._motion = readout_motion(self._nominal, self.counts)
        self._place()

    def _place(self) -> None:
        """Find the points that were measured, and the distinct ones among them."""
        self._frequencies = self._nominal
        if self._motion is not None:
            self.velocities, acceleration = self._motion
            if self.delays.any():
                mean = self.velocities - self.delays / 2 * acceleration
                self._frequencies = self._nominal - self.delays * mean
                self.velocities = self.velocities - self.delays.astype(np.float32) * acceleration
        visits, *others = np.rint(self._frequencies.T / _SAME_POINT).astype(np.int64)
        for cells in others:
            _, firsts, visits = np.unique((visits << 33) + cells, True, True)
        self._visits, self._starts = visits.astype(np.int32), np.append(0, np.cumsum(self.counts))
        angles = 2 * np.pi * self._frequencies[firsts] / self.shape
        self._angles, self._scale = (
            np.ascontiguousarray(angles.T, float),
            math.prod(self.shape) ** -0.5,
        )
        self.typical = ALL
        if len(firsts) > 2 * _TYPICAL_SAMPLES:
            picks = np.random.default_rng(0).choice(len(visits), _TYPICAL_SAMPLES, replace=False)
            self.typical = np.sort(picks)

    @classmethod
    def of(cls, sampling: Sampling) -> "NonCartesian | None":
        if sampling.trajectory is None or sampling.mask is None:
            return None
        return cls(sampling.trajectory, sampling.mask, sampling.shape)

    def forward(self, images: NDArray, basis: NDArray, picks: Picks = ALL) -> NDArray:
        angles, visits, starts = self._angles, self._visits, self._starts
        if not isinstance(picks, slice):
            points, visits = np.unique(visits[picks], return_inverse=True)
            angles, starts = angles.take(points, axis=1), np.searchsorted(picks, starts)
        dtype = np.result_type(images, basis, np.complex64)
        plan, samples = _plan(2, self.shape, angles, dtype), np.empty(len(visits), dtype)
        spectra = np.stack(
            [plan.execute(np.ascontiguousarray(x, complex)) for x in images], 1, dtype=dtype
        )
        scaled = (basis * self._scale).astype(dtype, order="C")
        _read(spectra, visits.astype(np.int32, copy=False), starts, scaled, samples)
        return samples

    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        dtype = np.result_type(samples, basis, np.complex64)
        plan = _plan(1, self.shape, self._angles, dtype)
        sums = self._summed(samples, basis.conj())
        return np.array([plan.execute(column * self._scale) for column in sums], dtype)

    def cropped(self, shape: tuple[int, ...]) -> tuple["NonCartesian", NDArray]:
        reach = np.where(np.less(shape, self.shape), np.divide(shape, 2), np.inf)
        kept = np.logical_and.reduce((np.abs(self._nominal) < reach).T)
        points = np.flatnonzero(np.bincount(self._visits[kept]))
        if len(points) > _MOST_COARSE_POINTS:
            picks = np.random.default_rng(0).choice(points, _MOST_COARSE_POINTS, replace=False)
            kept &= np.isin(self._visits, picks)
        other = copy.copy(self)
        other.shape, other.weights, other._nominal = shape, 1.0, self._nominal[kept]
        other.counts = np.diff(np.append(0, np.cumsum(kept))[self._starts])
        other._motion = None if self._motion is None else self._motion[:, kept]
        other._place()
        return other, kept

    def delayed(self, delays: NDArray) -> "NonCartesian":
        if self._motion is None or np.array_equal(delays, self.delays):
            return self
        other = copy.copy(self)
        other.delays = delays
        other._place()
        return other

    def _summed(self, samples: NDArray, factors: NDArray) -> NDArray:
        """`(columns, points)`: each point's samples, times their frames' `factors`, summed."""
        shape = self._angles.shape[1], len(self.counts)
        matrix = scipy.sparse.csc_array(
            (samples, self._visits, self._starts.astype(np.int32)), shape
        )
        return np.ascontiguousarray((matrix @ factors).T, complex)

    def _normal(self, basis: NDArray) -> Operator:
        return PaddedConvolution(self._toeplitz(basis))

    def frequencies(self) -> NDArray:
        return self._frequencies

    def _toeplitz(self, basis: NDArray) -> NDArray:
        """AᴴA is a convolution with the point spread function: its matrices on twice the grid."""
        products, sides = basis_products(basis), tuple(2 * side for side in self.shape)
        pairs = products.shape[1]
        matrices = np.empty((*sides[:-1], pairs, sides[-1]), products.dtype)
        # Real weights have a real transform, so two of them travel as one complex number.
        size = 1 if np.iscomplexobj(products) else 2
        groups = [range(first, min(first + size, pairs)) for first in range(0, pairs, size)]
        weights = np.full(len(self._visits), self.weights, complex)

        def fill(share: list[range]) -> None:
            plan = _plan(1, sides, self._angles, basis.dtype, modeord=1)
            for group in share:
                factors = products[:, group] @ 1j ** np.arange(len(group))[:, None]
                spread = plan.execute(self._summed(weights, factors)[0]).astype(basis.dtype)
                # No two voxels are this far apart, and these offsets have no mirror image.
                for axis, side in enumerate(self.shape):
                    spread.swapaxes(0, axis)[side] = 0
                spectrum = scipy.fft.fftn(spread, overwrite_x=True)
                spectrum *= self._scale**2
                parts = (spectrum,) if size == 1 else (spectrum.real, spectrum.imag)
                for pair, part in zip(group, parts, strict=False):
                    matrices[..., pair, :] = part

        in_parallel(fill, [groups[first::4] for first in range(4)])
        return matrices


def _plan(
    kind: int, shape: tuple[int, ...], angles: NDArray, dtype: np.dtype, **options: int
) -> Any:
    import finufft

    # On one thread, since the order of its threads' sums differs from run to run. Always
    # in double precision, since single cannot place a sample well enough on a large grid.
    plan = finufft.Plan(kind, shape, eps=_ACCURACY[dtype], nthreads=1, **options)
    plan.setpts(*angles)
    return plan


@kernel
def _read(spectra: NDArray, visits: NDArray, starts: NDArray, basis: NDArray, out: NDArray) -> None:
    """Each sample, from the `spectra` `(points, rank)` at its point and the basis at its frame."""
    for frame in range(len(basis)):
        for sample in range(starts[frame], starts[frame + 1]):
            total = out.dtype.type(0)
            for k in range(basis.shape[1]):
                total += spectra[visits[sample], k] * basis[frame, k]
            out[sample] = total
