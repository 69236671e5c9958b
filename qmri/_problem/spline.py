"""Vector-valued cubic splines on a uniform grid, with their gradients.

SciPy's `NdBSpline` takes one pass for each derivative, in double precision, and an iteration
would spend most of its time there.
"""

import numpy as np
from numpy.typing import NDArray

from qmri._threads import kernel


def fit(nodes: NDArray) -> NDArray:
    """Not-a-knot B-spline coefficients, two more along each axis but the last, the vector's."""
    for axis, count in enumerate(nodes.shape[:-1]):
        system = sum(w / 6 * np.eye(count + 2, k=k) for k, w in enumerate((1, 4, 1)))
        system = np.vstack([np.asarray(system)[:count], np.zeros((2, count + 2))])
        system[-2, :5] = system[-1, -5:] = 1, -4, 6, -4, 1
        weights = np.linalg.inv(system)[:, :count].astype(nodes.dtype)
        nodes = np.moveaxis(np.tensordot(weights, nodes, axes=(1, axis)), 0, axis)
    return np.ascontiguousarray(nodes)


@kernel
def evaluate(
    first: int,
    last: int,
    coefficients: NDArray,
    sizes: tuple[int, ...],
    fitted: tuple[int, ...],
    positions: NDArray,
    chain: NDArray,
    out: NDArray,
) -> None:
    """Fill `out` `(ny, 1 + slopes, rank, nx)` with the value, and each derivative times `chain`.

    `coefficients` is flat, from `(*sizes, rank)`, and `positions` is `(axes, ny, nx)`. Derivatives
    are along the last axes, whose sizes are `fitted`; `chain` is `(slopes, ny, nx)`.
    """
    # As lengths of tuples, these are constants to the compiler.
    axes, slopes = len(sizes), len(fitted)
    known = axes - slopes
    _, _, rank, nx = out.shape
    cells = np.empty((axes, nx), np.int32)
    weights = np.empty((axes, 2, 4, nx), out.dtype)
    # The four neighbours along the last axis are adjacent in memory, and are summed last.
    lines = np.empty((slopes, 4 * rank), out.dtype)
    for y in range(first, last):
        for axis in range(axes):
            factors = chain[max(axis - known, 0), y]
            _locate(positions[axis, y], factors, sizes[axis], cells[axis], weights[axis])
        for x in range(nx):
            lines[:] = 0
            for corner in range(4 ** (axes - 1)):
                start = 0
                for axis in range(axes - 1):
                    start = (start + cells[axis, x] + (corner >> 2 * axis & 3)) * sizes[axis + 1]
                offset = np.uint64((start + cells[axes - 1, x]) * rank)
                for line in range(slopes):
                    weight = out.dtype.type(1)
                    for axis in range(axes - 1):
                        order = int(line > 0 and line == axis - known + 1)
                        weight *= weights[axis, order, corner >> 2 * axis & 3, x]
                    for i in range(np.uint64(4 * rank)):
                        lines[line, i] += weight * coefficients[offset + i]
            for row in range(slopes + 1):
                line, order = row % slopes, row // slopes
                a, b = weights[axes - 1, order, 0, x], weights[axes - 1, order, 1, x]
                c, d = weights[axes - 1, order, 2, x], weights[axes - 1, order, 3, x]
                for k in range(rank):
                    near = a * lines[line, k] + b * lines[line, rank + k]
                    far = c * lines[line, 2 * rank + k] + d * lines[line, 3 * rank + k]
                    out[y, row, k, x] = near + far


@kernel
def _locate(positions: NDArray, chain: NDArray, size: int, cells: NDArray, out: NDArray) -> None:
    """Each position's cell, and the weights of its four coefficients: `(value or slope, 4, nx)`."""
    for x in range(len(positions)):
        # Written so that NaN lands in cell 0, and never indexes outside the table.
        cells[x] = int(min(positions[x], size - 4)) if positions[x] > 0 else 0
        t = positions[x] - cells[x]
        s = 1 - t
        out[0, 0, x], out[1, 0, x] = s**3 / 6, -s * s / 2 * chain[x]
        out[0, 1, x], out[1, 1, x] = 2 / 3 - t * t * (1 - t / 2), t * (1.5 * t - 2) * chain[x]
        out[0, 2, x], out[1, 2, x] = 2 / 3 - s * s * (1 - s / 2), s * (2 - 1.5 * s) * chain[x]
        out[0, 3, x], out[1, 3, x] = t**3 / 6, t * t / 2 * chain[x]
