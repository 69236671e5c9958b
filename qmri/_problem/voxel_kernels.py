"""The voxel-wise part of the Jacobian, and its small blocks.

`jacobian` is `(ny, maps, rank, nx)`; steps and gradients are `(maps, ny, nx)`; `images` is complex
`(rank, ny, nx)`; `phase` is `(ny, nx)`, of modulus 1; `blocks` is `(ny, maps, maps, nx)`. Each
kernel handles the rows from `first` to `last`.
"""

import numpy as np
from numpy.typing import NDArray

from qmri._threads import kernel


@kernel
def push(
    first: int, last: int, jacobian: NDArray, phase: NDArray, step: NDArray, images: NDArray
) -> None:
    """images = phase·J·step. A step with fewer maps than J leaves the others still."""
    _, _, rank, nx = jacobian.shape
    total = np.empty(nx, step.dtype)
    for y in range(first, last):
        for k in range(rank):
            total[:] = 0
            for m in range(len(step)):
                for x in range(nx):
                    total[x] += jacobian[y, m, k, x] * step[m, y, x]
            for x in range(nx):
                images[k, y, x] = complex(total[x] * phase[y, x].real, total[x] * phase[y, x].imag)


@kernel
def pull(
    first: int, last: int, jacobian: NDArray, phase: NDArray, images: NDArray, out: NDArray
) -> None:
    """The adjoint of `push`."""
    _, maps, rank, nx = jacobian.shape
    real = np.empty(nx, out.dtype)
    for y in range(first, last):
        out[:, y] = 0
        for k in range(rank):
            for x in range(nx):
                value, turn = images[k, y, x], phase[y, x]
                real[x] = value.real * turn.real + value.imag * turn.imag
            for m in range(maps):
                for x in range(nx):
                    out[m, y, x] += jacobian[y, m, k, x] * real[x]


@kernel
def turn(first: int, last: int, about: NDArray, angle: NDArray, images: NDArray) -> None:
    """images += i·angle·about: the change of the images `about` under a change of phase."""
    rank, _, nx = images.shape
    for y in range(first, last):
        for k in range(rank):
            for x in range(nx):
                value, amount = about[k, y, x], angle[y, x]
                images[k, y, x] += complex(-amount * value.imag, amount * value.real)


@kernel
def torque(first: int, last: int, about: NDArray, images: NDArray, out: NDArray) -> None:
    """The adjoint of `turn`."""
    rank, _, nx = images.shape
    for y in range(first, last):
        out[y] = 0
        for k in range(rank):
            for x in range(nx):
                value, other = about[k, y, x], images[k, y, x]
                out[y, x] += value.real * other.imag - value.imag * other.real


@kernel
def gram(first: int, last: int, jacobian: NDArray, density: float, blocks: NDArray) -> None:
    """blocks = density·JᵀJ."""
    _, maps, rank, nx = jacobian.shape
    total = np.empty(nx, blocks.dtype)
    for y in range(first, last):
        for m in range(maps):
            for n in range(m + 1):
                total[:] = 0
                for k in range(rank):
                    for x in range(nx):
                        total[x] += jacobian[y, m, k, x] * jacobian[y, n, k, x]
                for x in range(nx):
                    blocks[y, m, n, x] = blocks[y, n, m, x] = density * total[x]


@kernel
def invert(
    first: int,
    last: int,
    blocks: NDArray,
    weight: float,
    shift: float,
    free: NDArray,
    inverse: NDArray,
) -> None:
    """inverse = (weight·blocks + shift·I)⁻¹ on the `free` maps, else 0; by Gauss-Jordan."""
    _, maps, _, nx = blocks.shape
    work = np.empty((maps, maps, nx))
    factor = np.empty(nx)
    # Rounded blocks can be slightly indefinite.
    margin = 1 + 8 * np.finfo(blocks.dtype).eps
    for y in range(first, last):
        for m in range(maps):
            for n in range(maps):
                for x in range(nx):
                    work[m, n, x] = weight * blocks[y, m, n, x]
            for x in range(nx):
                work[m, m, x] = work[m, m, x] * margin + shift
        for pivot in range(maps):
            for x in range(nx):
                factor[x] = free[pivot, y, x] / work[pivot, pivot, x]
                work[pivot, pivot, x] = 1
            for n in range(maps):
                for x in range(nx):
                    work[pivot, n, x] *= factor[x]
            for m in range(maps):
                if m != pivot:
                    for x in range(nx):
                        factor[x] = work[m, pivot, x]
                        work[m, pivot, x] = 0
                    for n in range(maps):
                        for x in range(nx):
                            work[m, n, x] -= factor[x] * work[pivot, n, x]
        for m in range(maps):
            for n in range(maps):
                for x in range(nx):
                    inverse[y, m, n, x] = work[m, n, x]


@kernel
def multiply(first: int, last: int, blocks: NDArray, step: NDArray, out: NDArray) -> None:
    """out = blocks·step."""
    _, maps, _, nx = blocks.shape
    for y in range(first, last):
        for m in range(maps):
            out[m, y] = 0
            for n in range(maps):
                for x in range(nx):
                    out[m, y, x] += blocks[y, m, n, x] * step[n, y, x]


@kernel
def laplacian(maps: NDArray) -> NDArray:
    """−Δ of each map, with zeros beyond the edge."""
    count, ny, nx = maps.shape
    out = np.empty_like(maps)
    for m in range(count):
        for y in range(ny):
            row, total = maps[m, y], out[m, y]
            for x in range(nx):
                total[x] = (row[x] + row[x]) + (row[x] + row[x])
            for x in range(nx - 1):
                total[x] -= row[x + 1]
            for x in range(nx - 1):
                total[x + 1] -= row[x]
            for neighbour in (y - 1, y + 1):
                if 0 <= neighbour < ny:
                    for x in range(nx):
                        total[x] -= maps[m, neighbour, x]
    return out
