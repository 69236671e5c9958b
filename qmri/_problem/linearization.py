"""The images at one u, and how they change with it."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from qmri._grid import as_rows
from qmri._problem import blocks, voxel_kernels
from qmri._problem.coordinates import Coordinate
from qmri._problem.data import DataTerm
from qmri._threads import over_rows


class Linearization:
    """The `images` ρ·c(T)·phase at u `(maps, *shape)`, and their voxel-wise Jacobian J."""

    def __init__(
        self, data: DataTerm, coordinates: Sequence[Coordinate], phase: NDArray, u: NDArray
    ):
        self._data = data
        # The density's unit is a factor of all of J, and travels in the modulus of the phase.
        self._unit = coordinates[0].unit
        self._phase = phase * self._unit
        pairs = [c.value(x) for c, x in zip(coordinates[1:], u[1:], strict=True)]
        self._jacobian = data.table.evaluate([v for v, _ in pairs], [u[0] * s for _, s in pairs])
        self._by_row = blocks.lines(self._jacobian), as_rows(self._phase, 0)
        self.images = self.push(u[:1])

    def push(self, step: NDArray) -> NDArray:
        """J·step, `(rank, *shape)`."""
        images = np.empty((self._data.table.rank, *step.shape[1:]), self._phase.dtype)
        rows = as_rows(np.ascontiguousarray(step))
        over_rows(rows.shape[1], voxel_kernels.push, *self._by_row, rows, as_rows(images))
        return images

    def pull(self, images: NDArray) -> NDArray:
        """The adjoint of `push`."""
        out = np.empty((self._jacobian.shape[-3], *images.shape[1:]), self._jacobian.dtype)
        rows = as_rows(images)
        over_rows(rows.shape[1], voxel_kernels.pull, *self._by_row, rows, as_rows(out))
        return out

    @cached_property
    def gram(self) -> NDArray:
        """JᵀJ/r, as blocks: the Gauss-Newton matrix without the aliasing."""
        gram = blocks.gram(self._jacobian, self._data.encoding.density * self._unit**2)
        if np.ndim(sensitivity := self._data.encoding.sensitivity):
            gram *= np.asarray(sensitivity)[..., None, None, :]
        return gram

    def inverse(self, shift: float, free: NDArray) -> Callable[[NDArray], NDArray]:
        """(gram + shift·I)⁻¹ on the `free` entries of u."""
        return partial(blocks.multiply, blocks.inverse(self.gram, shift, free))
