"""A small matrix at each voxel: `(ny, rows, columns, nx)`. `ny` and `nx` may be 1."""

import numpy as np
from numpy.typing import NDArray

from qmri._problem import voxel_kernels
from qmri._threads import over_rows


def multiply(blocks: NDArray, images: NDArray, out: NDArray | None = None) -> NDArray:
    """Each voxel's matrix times its vector in `images` `(columns, ny, nx)`."""
    if out is None:
        out = np.empty((blocks.shape[1], *images.shape[1:]), images.dtype)
    over_rows(images.shape[1], voxel_kernels.multiply, blocks, np.ascontiguousarray(images), out)
    return out


def transposed(blocks: NDArray) -> NDArray:
    return np.ascontiguousarray(blocks.transpose(0, 2, 1, 3))


def gram(blocks: NDArray, factor: float = 1.0) -> NDArray:
    """factor·B·Bᵀ."""
    ny, rows, _, nx = blocks.shape
    out = np.empty((ny, rows, rows, nx), blocks.dtype)
    over_rows(ny, voxel_kernels.gram, blocks, factor, out)
    return out


def add_to_diagonal(blocks: NDArray, values: NDArray) -> None:
    """`values` is `(ny, nx)`, or has an image for each row."""
    ny, rows, _, nx = blocks.shape
    for row, image in enumerate(np.broadcast_to(values, (rows, ny, nx))):
        blocks[:, row, row] += image


def inverse(blocks: NDArray, shift: float = 0.0, free: NDArray | None = None) -> NDArray:
    """(B + shift·I)⁻¹ of symmetric blocks, on the entries that are `free` `(rows, ny, nx)`."""
    ny, rows, _, nx = blocks.shape
    free = np.ones((rows, ny, nx), bool) if free is None else free
    out = np.empty_like(blocks)
    over_rows(ny, voxel_kernels.invert, blocks, shift, free, out)
    return out


def dot(images: NDArray, others: NDArray) -> float:
    """The inner product, summed in double precision across the rows."""
    return float(np.vecdot(images, others).sum(dtype=float))
