"""The terms h and R of a patch dictionary, for the default method and for the paper's."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from pymanopt.manifolds import Stiefel

from nestopt import LocalModel
from qmri._errors import InputError
from qmri._grid import as_rows
from qmri._priors.base import PriorTerms
from qmri._priors.dictionary import patch_kernels
from qmri._priors.dictionary.penalty import PENALTY, RESIDUAL, SLOPE, STEP, Penalty
from qmri._threads import over_rows


@dataclass(frozen=True, eq=False)
class Code:
    """z: `dictionaries` `(groups, atoms, atoms)` and `coefficients` `(groups, *shape, atoms)`."""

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


class PatchDictionary(PriorTerms):
    """λ·Σ_g (½‖P u_g − D_g C_g‖² + Σ p(C_g)), with each D_g orthogonal.

    P takes the square or cube of side `patch_size` at every voxel, wrapping at the edges, so
    PᵀP = `patch_voxels`·I. A group g is one map or, if `coupled`, all of them, with their patches
    stacked. With `free_means`, P takes each map's mean out of the patch. The first atoms, which are
    those means, then stay as they are and code nothing: no map is pulled towards zero, and h does
    not hold back a smooth change. Unless it `learns`, D is no unknown and stays as it starts.

    A pass over the patches is costly, so what it measures is kept for each `Code`.
    """

    def __init__(
        self,
        *,
        weight: float,
        sparsity: float,
        patch_size: int,
        dimensions: int = 2,
        penalty: Penalty | None = None,
        coupled: bool = False,
        free_means: bool = False,
        learns: bool = True,
    ):
        if free_means and patch_size < 2:
            raise InputError("patch_size must be at least 2: a single voxel is its own mean")
        self.weight, self.sparsity, self.patch_size = weight, sparsity, patch_size
        self.penalty, self.coupled, self.free_means = penalty or Penalty(), coupled, free_means
        self.learns, self.dimensions, self.patch_voxels = learns, dimensions, patch_size**dimensions
        self._anchor: tuple[NDArray, NDArray] | None = None
        self._measured: weakref.WeakKeyDictionary[Code, _Measurement] = weakref.WeakKeyDictionary()

    @property
    def stiffness(self) -> float:
        return self.weight * (self.patch_voxels - self.free_means)

    def best_code(self, u: NDArray, dictionaries: NDArray | None = None) -> Code:
        """These dictionaries or else the cosine basis, and their best coefficients."""
        maps, shape = len(u), u.shape[1:]
        if self.patch_size > min(shape):
            raise InputError(f"patch_size {self.patch_size} is larger than the image, {shape}")
        if dictionaries is None:
            cosines = scipy.fft.dct(np.eye(self.patch_size), norm="ortho")
            # The presets' results are fixed, and they start from the transposed matrix.
            cosines = cosines if self.free_means else cosines.T
            channels = maps if self.coupled else 1
            dictionary = reduce(np.kron, [*[cosines] * self.dimensions, np.eye(channels)])
            dictionaries = np.stack([dictionary] * (maps // channels))
        groups, atoms, _ = dictionaries.shape
        empty = Code(dictionaries, np.zeros((groups, *shape, atoms), u.dtype))
        return self.recode(u, empty, dictionaries, inertia=0.0)

    def anchor(self, u: NDArray, z: Code, stiffness: float) -> None:
        """Add λ·Σ_i (κ_i/2)‖d_i − z's d_i‖² to R: κ_i is `stiffness` times the atom's energy.

        J is nearly flat in D, since the maps adapt to whichever atoms they are given. Left free,
        the atoms drift for hundreds of iterations.
        """
        self._anchor = z.dictionaries, stiffness * _energies(z, self.correlation(u, z))[:, None]

    def attraction(self) -> NDArray | float:
        """On the manifold, the anchor's term is a constant minus ⟨D, this⟩."""
        return 0.0 if self._anchor is None else self._anchor[0] * self._anchor[1]

    def fixed(self, z: Code) -> int:
        """The number of atoms, at the start of each dictionary, that are not learned."""
        return z.dictionaries.shape[1] // self.patch_voxels if self.free_means else 0

    def labelled_atoms(self, z: Code, names: Sequence[str]) -> dict[str, NDArray]:
        """Each dictionary as `(atoms, channels, *patch)`, under the names of its maps."""
        groups, atoms, _ = z.dictionaries.shape
        stored = z.dictionaries.reshape(groups, *[self.patch_size] * self.dimensions, -1, atoms)
        pictures = [each.T for each in stored]
        return dict(zip([", ".join(names)] if self.coupled else names, pictures, strict=True))

    def coupling(self, u: NDArray, z: Code) -> LocalModel:
        known = self._measured.get(z) or self._measure(u, z)
        value = self.weight * known.residual / 2
        shift = bend = u - known.u
        if shift.any():
            # h is quadratic in u, so one measurement gives it everywhere.
            bend = self._curvature(shift)
            mean_gradient = self._gradient(z, known) + bend / 2
            value += float(np.sum(mean_gradient * shift, dtype=float))
            # But a value far below the measured one has lost its digits.
            if value < self.weight * known.residual / 4:
                self._measure(u, z)
                return self.coupling(u, z)
        return LocalModel(
            value,
            lambda: self._gradient(z, known) + bend,
            self._curvature,
        )

    def regularizer(self, z: Code) -> float:
        gram = z.dictionaries.mT @ z.dictionaries
        if np.abs(gram - np.eye(gram.shape[1])).max() > 1e3 * np.finfo(gram.dtype).eps * len(
            gram[0]
        ):
            return math.inf
        known = self._measured.get(z)
        total = known.penalty if known else self.penalty(z.coefficients, self._levels(z))
        if self._anchor is not None:
            total += float(np.sum(self._anchor[1] * (z.dictionaries - self._anchor[0]) ** 2)) / 2
        return self.weight * total

    def subgradient_distance(self, u: NDArray, z: Code) -> float:
        known = self._measured_at(u, z) or self._measure(u, z)
        squares = known.coefficient_slope + np.sum(self._riemannian_gradients(z, known) ** 2)
        return self.weight * math.sqrt(squares)

    def gain(self, u: NDArray, z: Code) -> float:
        known = self._measured_at(u, z) or self._measure(u, z)
        rotations = self._riemannian_gradients(z, known)
        # Turning two atoms into each other is resisted by the energy of their coefficients.
        energies = _energies(z, known.correlation + self.attraction())[:, self.fixed(z) :]
        energies += np.finfo(u.dtype).eps * (energies.max() or 1.0)
        stiffness = (energies[:, :, None] + energies[:, None]) / 2
        return self.weight * float(known.coefficient_slope + np.sum(rotations**2 / stiffness)) / 2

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
        lines = patch_kernels.patch_rows(u.shape[1:], self.patch_size)
        pairs = zip(self._padded(u, z), _by_row(z), strict=True)
        return np.array(
            [sum(over_rows(len(lines), patch_kernels.correlate, lines, *p)) for p in pairs]
        )

    def recode(self, u: NDArray, z: Code, dictionaries: NDArray, inertia: float) -> Code:
        """The best coefficients for `dictionaries`, with (`inertia`/2)‖C − z's C‖² added."""
        code = Code(dictionaries, np.empty_like(z.coefficients))
        self._measure(u, code, origin=z, inertia=inertia)
        return code

    def _riemannian_gradients(self, z: Code, known: _Measurement) -> NDArray:
        """For each group, in the frame of its learned atoms, where they are the identity."""
        # The Euclidean gradient is D·CCᵀ − XCᵀ, and its first term is normal to the manifold.
        learned = slice(self.fixed(z), None)
        pulls = (z.dictionaries.mT @ (known.correlation + self.attraction()))[:, learned, learned]
        if not self.learns:
            return np.zeros_like(pulls)
        manifold, identity = Stiefel(*pulls.shape[1:]), np.eye(pulls.shape[1])
        return np.stack([manifold.euclidean_to_riemannian_gradient(identity, -p) for p in pulls])

    def _levels(self, z: Code) -> NDArray:
        """β for each atom."""
        return np.full(z.dictionaries.shape[1], self.sparsity)

    def _curvature(self, d: NDArray) -> NDArray:
        return self._normal(d, self.weight)

    def _normal(self, d: NDArray, factor: float) -> NDArray:
        """factor·PᵀP d."""
        if not self.free_means:
            return factor * self.patch_voxels * d
        rows, beside = (
            as_rows(np.ascontiguousarray(d)),
            patch_kernels.overlaps(d.shape[1:], self.patch_size),
        )
        weight = factor * self.patch_voxels
        return patch_kernels.less_means(rows, *beside, self.patch_size, weight).reshape(d.shape)

    def _measured_at(self, u: NDArray, z: Code) -> _Measurement | None:
        known = self._measured.get(z)
        return known if known is not None and np.array_equal(known.u, u) else None

    def _measure(
        self, u: NDArray, z: Code, *, origin: Code | None = None, inertia: float = 0.0
    ) -> _Measurement:
        """One pass over the patches. With an `origin`, it first fills in z's coefficients."""
        update, origin = origin is not None, origin or z
        levels = self._levels(z).astype(u.dtype)
        shape = np.array([self.penalty.concavity, self.penalty.tail, inertia], u.dtype)
        lines = patch_kernels.patch_rows(u.shape[1:], self.patch_size)
        sums = np.empty((len(z.dictionaries), len(lines), 4))
        correlation = np.empty_like(z.dictionaries)
        for group, padded in enumerate(self._padded(u, z)):
            dictionary = np.array(z.dictionaries[group], u.dtype, order="C")
            dictionary[:, : self.fixed(z)] = 0
            codes = _by_row(origin)[group], _by_row(z)[group]
            arguments = lines, padded, dictionary, *codes, levels, shape, update, sums[group]
            correlation[group] = sum(over_rows(len(lines), patch_kernels.sweep, *arguments))
        totals = sums.sum(axis=(0, 1)).tolist()
        self._measured[z] = _Measurement(
            u=u.copy(),
            residual=totals[RESIDUAL],
            penalty=totals[PENALTY],
            coefficient_slope=totals[SLOPE],
            correlation=correlation,
            origin=weakref.ref(origin),
            step=totals[STEP],
        )
        return self._measured[z]

    def _gradient(self, z: Code, known: _Measurement) -> NDArray:
        """The gradient of h at the u of the measurement."""
        if known.gradient is None:
            known.gradient = self.weight * (self._normal(known.u, 1.0) - self._synthesis(z))
        return known.gradient

    def _synthesis(self, z: Code) -> NDArray:
        """Pᵀ D C, `(maps, *shape)`."""
        shape, coefficients = z.coefficients.shape[1:-1], _by_row(z)
        lines, atoms = patch_kernels.patch_rows(shape, self.patch_size), z.dictionaries.shape[1]
        strips = np.empty((len(lines), atoms // self.patch_size, shape[-1]), coefficients.dtype)
        groups = []
        for dictionary, codes in zip(z.dictionaries, coefficients, strict=True):
            transposed = np.ascontiguousarray(dictionary.T, codes.dtype)
            over_rows(len(lines), patch_kernels.synthesize, transposed, codes, strips)
            groups.append(patch_kernels.add_strips(lines, strips))
        return np.concatenate(groups).reshape(-1, *shape)

    def _padded(self, u: NDArray, z: Code) -> NDArray:
        """u by rows, wrapped at their far ends and split by group."""
        padded = np.pad(as_rows(u), ((0, 0), (0, 0), (0, self.patch_size - 1)), mode="wrap")
        return padded.reshape(len(z.dictionaries), -1, *padded.shape[1:])


def _by_row(z: Code) -> NDArray:
    """The coefficients as the kernels take them, `(groups, rows, nx, atoms)`."""
    return z.coefficients.reshape(len(z.coefficients), -1, *z.coefficients.shape[-2:])


def _energies(z: Code, correlation: NDArray) -> NDArray:
    """About ‖c_i‖² for each atom i, `(groups, atoms)`."""
    return np.abs(np.sum(z.dictionaries * correlation, axis=1))
