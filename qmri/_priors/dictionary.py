"""The patch dictionary prior."""

import math
import weakref
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from pymanopt.manifolds import Stiefel

from nestopt import LocalModel
from qmri._errors import InputError
from qmri._priors import patch_kernels
from qmri._priors.base import Prior
from qmri._threads import over_rows


@dataclass(frozen=True, eq=False)
class Code:
    """z: `dictionaries` `(groups, atoms, atoms)` and `coefficients` `(groups, ny, nx, atoms)`."""

    dictionaries: NDArray
    coefficients: NDArray


@dataclass
class _Measurement:
    """What one pass over the patches of `u` found out about a `Code`, without the weight λ."""

    u: NDArray
    residual: float
    penalty: float
    coefficient_slope: float
    correlation: NDArray
    origin: "weakref.ref[Code]"
    step: float
    gradient: NDArray | None = None


class PatchDictionary(Prior):
    """λ·Σ_g (½‖P u_g − D_g C_g‖² + β‖C_g‖₁), with each D_g orthogonal.

    P takes every `patch_size`² patch, wrapping at the edges, so PᵀP = `patch_size`²·I. Each group
    g is one map. A pass over the patches is costly, so what it measures is kept for each `Code`.
    """

    def __init__(self, *, weight: float, sparsity: float, patch_size: int):
        self.weight, self.sparsity, self.patch_size = weight, sparsity, patch_size
        self._measured: weakref.WeakKeyDictionary[Code, _Measurement] = weakref.WeakKeyDictionary()

    def start(self, u: NDArray) -> Code:
        """The cosine basis, and its best coefficients."""
        if self.patch_size > min(u.shape[1:]):
            raise InputError(
                f"patch_size {self.patch_size} is larger than the image, {u.shape[1:]}"
            )
        cosines = scipy.fft.dct(np.eye(self.patch_size), norm="ortho")
        dictionary = np.kron(cosines, cosines)
        maps, ny, nx = u.shape
        coefficients = np.zeros((maps, ny, nx, len(dictionary)), u.dtype)
        dictionaries = np.stack([dictionary] * maps)
        return self.recode(u, Code(dictionaries, coefficients), dictionaries, inertia=0.0)

    def coupling(self, u: NDArray, z: Code) -> LocalModel:
        known = self._measured.get(z) or self._measure(u, z)
        stiffness = self.weight * self.patch_size**2
        value = self.weight * known.residual / 2
        shift = u - known.u
        if shift.any():
            # h is quadratic in u, so one measurement gives it everywhere.
            mean_gradient = self._gradient(z, known) + stiffness / 2 * shift
            value += float(np.sum(mean_gradient * shift, dtype=float))
            # But a value far below the measured one has lost its digits.
            if value < self.weight * known.residual / 4:
                self._measure(u, z)
                return self.coupling(u, z)
        return LocalModel(
            value,
            lambda: self._gradient(z, known) + stiffness * shift,
            lambda d: stiffness * d,
            diagonal=stiffness,
        )

    def regularizer(self, z: Code) -> float:
        gram = z.dictionaries.mT @ z.dictionaries
        if np.abs(gram - np.eye(gram.shape[1])).max() > 1e3 * np.finfo(gram.dtype).eps * len(
            gram[0]
        ):
            return math.inf
        known = self._measured.get(z)
        if known is None:
            return self.weight * self.sparsity * float(np.abs(z.coefficients).sum(dtype=float))
        return self.weight * known.penalty

    def subgradient_distance(self, u: NDArray, z: Code) -> float:
        known = self._measured_at(u, z) or self._measure(u, z)
        atoms = z.dictionaries.shape[1]
        manifold = Stiefel(atoms, atoms)
        squares = known.coefficient_slope
        for dictionary, correlation in zip(z.dictionaries, known.correlation, strict=True):
            # The Euclidean gradient is D·CCᵀ − XCᵀ, and its first term is normal to the manifold.
            gradient = manifold.euclidean_to_riemannian_gradient(dictionary, -correlation)
            squares += manifold.norm(dictionary, gradient) ** 2
        return self.weight * math.sqrt(squares)

    def distance(self, z: Code, other: Code) -> float:
        known = self._measured.get(other)
        if known is not None and known.origin() is z:
            squares = known.step
        else:
            squares = float(np.sum((z.coefficients - other.coefficients) ** 2, dtype=float))
        return math.sqrt(squares + np.sum((z.dictionaries - other.dictionaries) ** 2))

    def correlation(self, u: NDArray, z: Code) -> NDArray:
        """X Cᵀ for each group."""
        if known := self._measured_at(u, z):
            return known.correlation
        pairs = zip(self._padded(u, z), z.coefficients, strict=True)
        return np.array([sum(over_rows(u.shape[1], patch_kernels.correlate, *p)) for p in pairs])

    def recode(self, u: NDArray, z: Code, dictionaries: NDArray, inertia: float) -> Code:
        """The best coefficients for `dictionaries`, with (`inertia`/2)‖C − z's C‖² added."""
        code = Code(dictionaries, np.empty_like(z.coefficients))
        self._measure(u, code, origin=z, inertia=inertia)
        return code

    def _measured_at(self, u: NDArray, z: Code) -> _Measurement | None:
        known = self._measured.get(z)
        return known if known is not None and np.array_equal(known.u, u) else None

    def _measure(
        self, u: NDArray, z: Code, *, origin: Code | None = None, inertia: float = 0.0
    ) -> _Measurement:
        """One pass over the patches. With an `origin`, it first fills in z's coefficients."""
        update, origin = origin is not None, origin or z
        weights = np.array([self.sparsity, inertia], u.dtype)
        sums = np.empty((len(z.dictionaries), u.shape[1], 4))
        correlation = np.empty_like(z.dictionaries)
        for group, padded in enumerate(self._padded(u, z)):
            dictionary = np.ascontiguousarray(z.dictionaries[group], u.dtype)
            codes = origin.coefficients[group], z.coefficients[group]
            arguments = padded, dictionary, *codes, weights, update, sums[group]
            correlation[group] = sum(over_rows(u.shape[1], patch_kernels.sweep, *arguments))
        totals = sums.sum(axis=(0, 1)).tolist()
        self._measured[z] = _Measurement(
            u=u.copy(),
            residual=totals[patch_kernels.RESIDUAL],
            penalty=totals[patch_kernels.PENALTY],
            coefficient_slope=totals[patch_kernels.SLOPE],
            correlation=correlation,
            origin=weakref.ref(origin),
            step=totals[patch_kernels.STEP],
        )
        return self._measured[z]

    def _gradient(self, z: Code, known: _Measurement) -> NDArray:
        """The gradient of h at the u of the measurement."""
        if known.gradient is None:
            known.gradient = self.weight * (self.patch_size**2 * known.u - self._synthesis(z))
        return known.gradient

    def _synthesis(self, z: Code) -> NDArray:
        """Pᵀ D C, `(maps, ny, nx)`."""
        _, ny, nx, _ = z.coefficients.shape
        overlap, dtype = self.patch_size - 1, z.coefficients.dtype
        groups = []
        for dictionary, coefficients in zip(z.dictionaries, z.coefficients, strict=True):
            arguments = np.ascontiguousarray(dictionary.T, dtype), coefficients, self.patch_size
            bands = over_rows(ny, patch_kernels.synthesize, *arguments)
            total, top = np.zeros((len(bands[0]), ny + overlap, nx + overlap), dtype), 0
            for band in bands:
                total[:, top : top + band.shape[1]] += band
                top += band.shape[1] - overlap
            total[:, :overlap] += total[:, ny:]
            total[:, :, :overlap] += total[:, :, nx:]
            groups.append(total[:, :ny, :nx])
        return np.concatenate(groups)

    def _padded(self, u: NDArray, z: Code) -> NDArray:
        """u, wrapped at its far edges and split by group."""
        overlap = (0, self.patch_size - 1)
        padded = np.pad(u, ((0, 0), overlap, overlap), mode="wrap")
        return padded.reshape(len(z.dictionaries), -1, *padded.shape[1:])
