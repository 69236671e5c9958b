"""The images at one u, and how they change with it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmri._problem import voxel_kernels
from qmri._problem.coordinates import Coordinate
from qmri._problem.data import DataTerm
from qmri._threads import over_rows


class Linearization:
    """The `images` ρ·c(T)·phase at u `(maps, ny, nx)`, and their voxel-wise Jacobian J."""

    def __init__(
        self, data: DataTerm, coordinates: Sequence[Coordinate], phase: NDArray, u: NDArray
    ):
        self._data, self._density = data, u[0]
        # The density's unit is a factor of all of J, and travels in the modulus of the phase.
        self._unit = coordinates[0].unit
        self._phase = phase * self._unit
        pairs = [c.value(x) for c, x in zip(coordinates[1:], u[1:], strict=True)]
        self._jacobian = data.table.evaluate([v for v, _ in pairs], [u[0] * s for _, s in pairs])
        self.images = self.push(u[:1])

    def push(self, step: NDArray) -> NDArray:
        """J·step, `(rank, ny, nx)`."""
        images = np.empty((self._data.table.rank, *step.shape[1:]), self._phase.dtype)
        step = np.ascontiguousarray(step)
        over_rows(step.shape[1], voxel_kernels.push, self._jacobian, self._phase, step, images)
        return images

    def pull(self, images: NDArray) -> NDArray:
        """The adjoint of `push`."""
        ny, maps, _, nx = self._jacobian.shape
        out = np.empty((maps, ny, nx), self._jacobian.dtype)
        over_rows(ny, voxel_kernels.pull, self._jacobian, self._phase, images, out)
        return out

    @cached_property
    def blocks(self) -> NDArray:
        """JᵀJ/r, `(ny, maps, maps, nx)`: the Gauss-Newton matrix without the aliasing."""
        ny, maps, _, nx = self._jacobian.shape
        blocks = np.empty((ny, maps, maps, nx), self._jacobian.dtype)
        density = self._data.encoding.density * self._unit**2
        over_rows(ny, voxel_kernels.gram, self._jacobian, density, blocks)
        if np.ndim(sensitivity := self._data.encoding.sensitivity):
            blocks *= np.asarray(sensitivity)[:, None, None]
        return blocks

    @cached_property
    def turn_curvature(self) -> NDArray:
        """The same for a change of each voxel's phase, `(ny, nx)`."""
        return self.blocks[:, 0, 0] * self._density**2

    def inverse(self, weight: float, shift: float, free: NDArray) -> Callable[[NDArray], NDArray]:
        """(weight·blocks + shift·I)⁻¹ on the `free` entries of u."""
        inverse = np.empty_like(self.blocks)
        over_rows(len(inverse), voxel_kernels.invert, self.blocks, weight, shift, free, inverse)
        return lambda residual: multiply(inverse, residual)


def multiply(blocks: NDArray, step: NDArray) -> NDArray:
    step = np.ascontiguousarray(step)
    out = np.empty_like(step)
    over_rows(len(blocks), voxel_kernels.multiply, blocks, step, out)
    return out
