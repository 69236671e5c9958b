"""The problem of the default method, in which a voxel may hold a mixture of tissues."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from nestopt import LocalModel, Problem, Subproblem
from qmri._grid import as_rows
from qmri._priors.base import PriorTerms
from qmri._problem import blocks, voxel_kernels
from qmri._problem.data import DataTerm
from qmri._problem.polynomials import Polynomials, phasor
from qmri._threads import over_rows


class MixtureProblem(Problem[Any]):
    """½‖A(x·phase·exp(iθ)) − y‖²/noise² + ½xᵀQx + (α/2)‖∇Wx‖² + the prior on Wx.

    x `(rank, *shape)` is each voxel's signal in the temporal basis, and θ is a polynomial. u is
    both, flat. Under strong undersampling a phase ramp can pass for a change of T1 and T2, so the
    two are fitted together.

    Args:
        precision: Q, a block for each voxel, which holds x to the Bloch signals around it.
        contrasts: W, a block for each voxel, which takes x to one image for each map.
        corner_weight: over the data's, that of a term that holds the encoding's `corners` at 0.
        voxels: those of the body. The stationarity is the length of a Newton step on each voxel,
            on θ and on z, in standard deviations, as a root mean square over so many voxels.
    """

    def __init__(
        self,
        data: DataTerm,
        prior: PriorTerms,
        *,
        precision: NDArray,
        contrasts: NDArray,
        phase: NDArray,
        noise: float,
        voxels: int,
        smoothness: float = 0.0,
        corner_weight: float = 0.0,
        exact_curvature: bool = True,
    ):
        self.data, self.prior, self.voxels = data, prior, voxels
        self._precision, self._contrasts = precision, contrasts
        self._phase, self.weight = phase, noise**-2
        self._smoothness, self._exact = smoothness, exact_curvature
        self._corner_stiffness = corner_weight * self.weight * data.encoding.density
        self._corners = data.encoding.corners() if corner_weight else None
        self._fields = Polynomials(phase.shape, data.table.dtype)
        self._shape = data.table.rank, *phase.shape
        sensitivity = np.broadcast_to(data.encoding.sensitivity, phase.shape)
        self._diagonal = (data.encoding.density * sensitivity).astype(data.table.dtype)

    def join(self, images: NDArray | float, turn: NDArray | float = 0.0) -> NDArray:
        """u, from x and from θ's coefficients."""
        u = np.empty(math.prod(self._shape) + self._fields.size, self.data.table.dtype)
        self.images(u)[:], self._turn(u)[:] = images, turn
        return u

    def images(self, u: NDArray) -> NDArray:
        return u[: -self._fields.size].reshape(self._shape)

    def phase(self, u: NDArray) -> NDArray:
        return self._phase * phasor(self._fields.field(self._turn(u)))

    def prior_images(self, u: NDArray) -> NDArray:
        """What the prior acts on."""
        return blocks.multiply(self._contrasts, self.images(u))

    def misfit(self, u: NDArray) -> LocalModel:
        x, phase = self.images(u), self.phase(u)
        about, turns = as_rows(x), as_rows(phase, 0)
        weighted = turns * self.weight

        def push(step: NDArray, angle: NDArray) -> NDArray:
            images = np.empty(self._shape, phase.dtype)
            arguments = about, turns, as_rows(step), as_rows(angle, 0), as_rows(images)
            over_rows(len(turns), voxel_kernels.turn, *arguments)
            return images

        def pull(images: NDArray, total: NDArray) -> NDArray:
            """Add the adjoint of `push`, over the noise's variance, to `total`."""
            torque = np.empty(phase.shape, u.dtype)
            arguments = as_rows(images), as_rows(self.images(total)), as_rows(torque, 0)
            over_rows(len(turns), voxel_kernels.turn_back, about, weighted, *arguments)
            self._turn(total)[:] += self._fields.project(torque)
            return total

        def curvature(step: NDArray) -> NDArray:
            images = push(self.images(step), self._fields.field(self._turn(step)))
            images = self.data.normal(images) if self._exact else self._diagonal * images
            return pull(images, self._quadratic(step))

        value, residual = self.data.evaluate(push(x, np.zeros(phase.shape, u.dtype)))
        slope = self._quadratic(u)
        model = _Misfit(
            self.weight * value + blocks.dot(x, self.images(slope)) / 2,
            lambda: pull(residual, slope),
            curvature,
        )
        model.images, model.fields, model.weights = x, self._fields, self.weight * self._diagonal
        return model

    def coupling(self, u: NDArray, z: Any) -> LocalModel:
        inner = self.prior.coupling(self.prior_images(u), z)
        return LocalModel(
            inner.value,
            lambda: self._from_prior(inner.gradient),
            lambda d: self._from_prior(inner.curvature(self.prior_images(d))),
        )

    def regularizer(self, z: Any) -> float:
        return self.prior.regularizer(z)

    def subgradient_distance(self, u: NDArray, z: Any) -> float:
        return self.prior.subgradient_distance(self.prior_images(u), z)

    def distance(self, z: Any, other: Any) -> float:
        return self.prior.distance(z, other)

    def preconditioner(
        self, misfit: LocalModel, coupling: LocalModel, damping: float, free: NDArray
    ) -> Callable[[NDArray], NDArray]:
        assert isinstance(misfit, _Misfit)

        def apply(residual: NDArray) -> NDArray:
            out = np.empty_like(residual)
            blocks.multiply(self._covariance, self.images(residual), self.images(out))
            self._turn(out)[:] = misfit.turn_covariance @ self._turn(residual)
            return out

        return apply

    def stationarity(self, point: Subproblem, slope: float) -> float:
        inverse = self.preconditioner(point.misfit, point.coupling, 0.0, point.u)
        gain = self.prior.gain(self.prior_images(point.u), point.z)
        squares = float(np.vdot(point.gradient, inverse(point.gradient))) + 2 * gain
        return math.sqrt(max(squares, 0) / self.voxels)

    def freedom(self) -> NDArray:
        """About how many of each voxel's unknowns follow the noise."""
        return self.weight * self._diagonal * np.trace(self._covariance, axis1=-3, axis2=-2)

    @cached_property
    def _covariance(self) -> NDArray:
        """The inverse of each voxel's own block of the Hessian."""
        # −Δ has 2 on its diagonal for each axis.
        stiffness = self.prior.stiffness + 2 * self._phase.ndim * self._smoothness
        hessian = blocks.gram(blocks.transposed(self._contrasts), stiffness) + self._precision
        blocks.add_to_diagonal(hessian, self.weight * self._diagonal)
        return blocks.inverse(hessian)

    def _quadratic(self, u: NDArray) -> NDArray:
        """The gradient of the terms in Q and α, and of that on the corners of k-space."""
        out = np.empty_like(u)
        blocks.multiply(self._precision, self.images(u), self.images(out))
        self._turn(out)[:] = 0
        if self._corners is not None:
            shape = self._shape[1:]
            spectra = scipy.fft.rfftn(self.images(u), shape) * self._corners
            self.images(out)[:] += self._corner_stiffness * scipy.fft.irfftn(spectra, shape)
        if self._smoothness:
            out += self._smoothness * self._from_prior(
                voxel_kernels.laplacian(self.prior_images(u))
            )
        return out

    def _from_prior(self, gradient: NDArray) -> NDArray:
        """The adjoint of `prior_images`."""
        out = np.empty(math.prod(self._shape) + self._fields.size, gradient.dtype)
        blocks.multiply(self._transposed_contrasts, gradient, self.images(out))
        self._turn(out)[:] = 0
        return out

    @cached_property
    def _transposed_contrasts(self) -> NDArray:
        return blocks.transposed(self._contrasts)

    def _turn(self, u: NDArray) -> NDArray:
        return u[-self._fields.size :]


class _Misfit(LocalModel):
    images: NDArray
    weights: NDArray
    fields: Polynomials

    @cached_property
    def turn_covariance(self) -> NDArray:
        """The inverse of the curvature in θ, without the aliasing."""
        gram = self.fields.gram(
            self.weights * np.einsum("k...,k...->...", self.images, self.images)
        )
        # Far from the body, nothing holds the polynomial.
        ridge = 1e-6 * np.trace(gram) / len(gram) or 1.0
        return np.linalg.inv(gram + ridge * np.eye(len(gram)))
