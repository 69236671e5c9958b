"""An image series that is measured as it is."""

import math

import numpy as np
from numpy.typing import NDArray

from qmri._encodings.base import ALL, Encoding, Operator, Picks, Sampling
from qmri._encodings.convolution import Convolution, basis_products


class Images(Encoding):
    """The identity. Samples are the series `(frames, *shape)` as one vector."""

    def __init__(self, frames: int, shape: tuple[int, ...], *, real: bool = False):
        self.shape, self.parts = shape, 1 if real else 2
        self.counts = np.full(frames, math.prod(shape))

    @classmethod
    def of(cls, sampling: Sampling) -> "Images":
        return cls(sampling.count // math.prod(sampling.shape), sampling.shape, real=sampling.real)

    def forward(self, images: NDArray, basis: NDArray, picks: Picks = ALL) -> NDArray:
        return np.tensordot(basis, images, 1).ravel()[picks]

    def adjoint(self, samples: NDArray, basis: NDArray) -> NDArray:
        return np.tensordot(basis.conj().T, samples.reshape(-1, *self.shape), 1)

    def _normal(self, basis: NDArray) -> Operator:
        matrix = basis_products(basis).sum(axis=0)
        return Convolution(matrix.reshape(*[1] * (len(self.shape) - 1), -1, 1))

    def entries(self, picks: NDArray, voxels: tuple[NDArray, ...]) -> NDArray:
        places = np.ravel_multi_index(voxels, self.shape)
        return (picks[:, None] % self.counts[0] == places).astype(float)

    def informative(self, samples: NDArray, body: NDArray) -> NDArray:
        # Scanners blank or filter the air, and a magnitude's noise is not Gaussian there.
        return samples.reshape(-1, *self.shape)[:, body]
