"""A small matrix at each voxel: `([nz,] ny, rows, columns, nx)`, or one for all voxels."""

import numpy as np
from numpy.typing import NDArray

from qmri._grid import as_rows
from qmri._problem import voxel_kernels
from qmri._threads import over_rows


def lines(blocks: NDArray) -> NDArray:
    """As the kernels take them, with one axis before the matrices."""
    return blocks.reshape(-1, *blocks.shape[-3:])


def row(blocks: NDArray, index: int) -> NDArray:
    """That row of each matrix, as a view `(columns, *shape)`."""
    return np.moveaxis(blocks[..., index, :, :], -2, 0)


def multiply(blocks: NDArray, images: NDArray, out: NDArray | None = None) -> NDArray:
    """Each voxel's matrix times its vector in `images` `(columns, *shape)`."""
    if out is None:
        out = np.empty((blocks.shape[-3], *images.shape[1:]), images.dtype)
    vectors, matrices = as_rows(np.ascontiguousarray(images)), lines(blocks)
    if len(matrices) == matrices.shape[-1] == 1:
        np.matmul(matrices[0, ..., 0], vectors.reshape(len(images), -1), out.reshape(len(out), -1))
    else:
        over_rows(vectors.shape[1], voxel_kernels.multiply, matrices, vectors, as_rows(out))
    return out


def transposed(blocks: NDArray) -> NDArray:
    return np.ascontiguousarray(blocks.swapaxes(-3, -2))


def gram(blocks: NDArray, factor: float = 1.0) -> NDArray:
    """factor·B·Bᵀ."""
    *others, rows, _, nx = blocks.shape
    out = np.empty((*others, rows, rows, nx), blocks.dtype)
    over_rows(len(lines(out)), voxel_kernels.gram, lines(blocks), factor, lines(out))
    return out


def add_to_diagonal(blocks: NDArray, values: NDArray) -> None:
    """`values` is an image, or has an image for each row."""
    for index, image in enumerate(np.broadcast_to(values, row(blocks, 0).shape)):
        blocks[..., index, index, :] += image


def inverse(blocks: NDArray, shift: float = 0.0, free: NDArray | None = None) -> NDArray:
    """(B + shift·I)⁻¹ of symmetric blocks, on the entries that are `free` `(rows, *shape)`."""
    free = np.ones(row(blocks, 0).shape, bool) if free is None else free
    out = np.empty(blocks.shape, blocks.dtype)
    arguments = lines(blocks), shift, as_rows(free), lines(out)
    over_rows(len(lines(out)), voxel_kernels.invert, *arguments)
    return out


def dot(images: NDArray, others: NDArray) -> float:
    """The inner product, summed in double precision across the rows."""
    return float(np.vecdot(images, others).sum(dtype=float))
