"""The voxel-wise part of the Jacobian, and its small blocks.

`jacobian` is `(ny, maps, rank, nx)`; steps and gradients are `(maps, ny, nx)`; `images` is complex
`(rank, ny, nx)`; `phase` is `(ny, nx)`, of modulus 1; `blocks` is `(ny, maps, maps, nx)`. Each
kernel handles the rows from `first` to `last`. In a volume, `ny` counts the rows of all planes.
"""

import numpy as np
from numpy.typing import NDArray

from qmri._grid import as_rows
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
def turn(
    first: int,
    last: int,
    about: NDArray,
    phase: NDArray,
    step: NDArray,
    angle: NDArray,
    out: NDArray,
) -> None:
    """out = phase·(step + i·angle·about): the change of about·phase as both of them change."""
    rank, _, nx = out.shape
    for y in range(first, last):
        for k in range(rank):
            for x in range(nx):
                real, imaginary, by = step[k, y, x], angle[y, x] * about[k, y, x], phase[y, x]
                out[k, y, x] = complex(
                    real * by.real - imaginary * by.imag, real * by.imag + imaginary * by.real
                )


@kernel
def turn_back(
    first: int,
    last: int,
    about: NDArray,
    phase: NDArray,
    images: NDArray,
    step: NDArray,
    angle: NDArray,
) -> None:
    """The adjoint of `turn`. It adds to `step`, and overwrites `angle`."""
    rank, _, nx = images.shape
    for y in range(first, last):
        angle[y] = 0
        for k in range(rank):
            for x in range(nx):
                value, by = images[k, y, x], phase[y, x]
                step[k, y, x] += value.real * by.real + value.imag * by.imag
                angle[y, x] += about[k, y, x] * (value.imag * by.real - value.real * by.imag)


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
    first: int, last: int, blocks: NDArray, shift: float, free: NDArray, inverse: NDArray
) -> None:
    """inverse = (blocks + shift·I)⁻¹ on the `free` maps, else 0; by Gauss-Jordan."""
    _, maps, _, nx = blocks.shape
    work = np.empty((maps, maps, nx))
    factor = np.empty(nx)
    # Rounded blocks can be slightly indefinite.
    margin = 1 + 8 * np.finfo(blocks.dtype).eps
    for y in range(first, last):
        for m in range(maps):
            for n in range(maps):
                for x in range(nx):
                    work[m, n, x] = blocks[y, m, n, x]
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
    _, rows, columns, nx = blocks.shape
    for y in range(first, last):
        for m in range(rows):
            for x in range(nx):
                out[m, y, x] = blocks[y, m, 0, x] * step[0, y, x]
            for n in range(1, columns):
                for x in range(nx):
                    out[m, y, x] += blocks[y, m, n, x] * step[n, y, x]


def laplacian(maps: NDArray) -> NDArray:
    """−Δ of each of the `maps` `(maps, *shape)`, with zeros beyond the edge."""
    rows = as_rows(np.ascontiguousarray(maps))
    return _laplacian(rows, np.array(maps.shape[1:-1])).reshape(maps.shape)


@kernel
def _laplacian(maps: NDArray, sides: NDArray) -> NDArray:
    count, rows, nx = maps.shape
    out, diagonal = np.empty_like(maps), maps.dtype.type(2 + 2 * len(sides))
    for m in range(count):
        for y in range(rows):
            row, total, stride = maps[m, y], out[m, y], rows
            for x in range(nx):
                total[x] = diagonal * row[x]
            for x in range(nx - 1):
                total[x] -= row[x + 1]
            for x in range(nx - 1):
                total[x + 1] -= row[x]
            for side in sides:
                stride //= side
                for step in (-1, 1):
                    if 0 <= y // stride % side + step < side:
                        neighbour = maps[m, y + step * stride]
                        for x in range(nx):
                            total[x] -= neighbour[x]
    return out
