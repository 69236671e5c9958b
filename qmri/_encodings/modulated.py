"""Factors that depend on both the place and the time, in front of one coil's encoding."""

import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import ALL, Encoding, Operator, Picks, Wrapper


class Modulated(Wrapper):
    """A sum of terms, each a time factor times `inner` applied to a voxel factor times the series.

    Args:
        voxel_factors: `(terms, frames, *shape)`, or `(terms, 1, *shape)` if all frames share them.
        time_factors: `(terms, samples)`. A single term needs none.
    """

    def __init__(
        self, inner: Encoding, voxel_factors: NDArray, time_factors: NDArray | None = None
    ):
        super().__init__(inner)
        self.voxel_factors, self.time_factors = voxel_factors, time_factors
        self._frame_normals: dict[np.dtype, list[Operator]] = {}

    def with_voxel_factors(self, voxel_factors: NDArray) -> Self:
        """The same with other factors. It shares the work of setting up AᴴA."""
        other = copy.copy(self)
        other.voxel_factors = voxel_factors
        return other

    def around(self, inner: Encoding) -> Self:
        other = super().around(inner)
        other._frame_normals = {}
        return other

    def forward(self, images: NDArray, basis: NDArray, picks: Picks = ALL) -> NDArray:
        if self._by_frame:
            images, basis = np.tensordot(basis, images, 1), _identity(basis)
        terms = (
            time * self.inner.forward(voxel * images, basis, picks)
            for time, voxel in self._terms(picks)
        )
        return np.asarray(sum(terms))

    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        inner_basis = _identity(basis) if self._by_frame else basis
        total = sum(
            voxel.conj() * self.inner.adjoint(time.conjugate() * samples, inner_basis)
            for time, voxel in self._terms()
        )
        return np.tensordot(basis.conj().T, total, 1) if self._by_frame else np.asarray(total)

    def _normal(self, basis: NDArray) -> Operator:
        """With time factors, this takes a pass through the samples for each term."""

        def through_samples(images: NDArray) -> NDArray:
            if images.ndim > 1 + len(self.shape):
                return np.stack([through_samples(each) for each in images])
            samples = self.weights * self.forward(images, basis)
            return self.adjoint(samples, basis).astype(basis.dtype, copy=False)

        if self.time_factors is not None:
            return through_samples
        each_frame = self.inner_normal(basis.dtype)
        factors = self.voxel_factors[0].astype(basis.dtype, copy=False)
        conjugates = factors.conj()

        def frame_by_frame(images: NDArray) -> NDArray:
            series = self._mixed(basis, images)
            series *= factors
            series = each_frame(series)
            series *= conjugates
            return self._mixed(basis.conj().T, series)

        return frame_by_frame

    def inner_normal(self, dtype: np.dtype) -> Operator:
        """AᴴWA of `inner` on a whole series, which it overwrites. No frame touches another."""
        if dtype not in self._frame_normals:
            columns = np.eye(len(self.counts), dtype=dtype)[:, :, None]
            self._frame_normals[dtype] = [self.inner.normal(column) for column in columns]

        def apply(series: NDArray) -> NDArray:
            frames = np.split(series, len(self.counts), axis=-1 - len(self.shape))
            for frame, normal in zip(frames, self._frame_normals[dtype], strict=True):
                frame[...] = normal(np.ascontiguousarray(frame))
            return series

        return apply

    def entries(self, picks: NDArray, voxels: tuple[NDArray, ...]) -> NDArray:
        frames = np.searchsorted(np.cumsum(self.counts), picks, side="right") * self._by_frame
        factors = np.array([term[:, *voxels][frames] for term in self.voxel_factors])
        if self.time_factors is not None:
            factors = factors * self.time_factors[:, picks, None]
        return self.inner.entries(picks, voxels) * factors.sum(axis=0)

    @property
    def _by_frame(self) -> bool:
        return bool(self.voxel_factors.shape[1] > 1)

    def _terms(self, picks: Picks = ALL) -> list[tuple[NDArray | float, NDArray]]:
        times = [1.0] if self.time_factors is None else list(self.time_factors[:, picks])
        return list(zip(times, self.voxel_factors, strict=True))

    def _mixed(self, matrix: NDArray, images: NDArray) -> NDArray:
        """The `matrix` applied along the axis before the images' own."""
        *others, count = images.shape[: -len(self.shape)]
        return (matrix @ images.reshape(*others, count, -1)).reshape(*others, -1, *self.shape)


def _identity(basis: NDArray) -> NDArray:
    return np.eye(len(basis), dtype=basis.dtype)
