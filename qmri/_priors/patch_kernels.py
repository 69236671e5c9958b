"""Passes over all patches, one image row at a time, so that the patch matrix X is never formed.

A row's patches, their analysis DᵀX and their coefficients stay in cache through the products and
the loops between them. `padded` is `(channels, ny + p − 1, nx + p − 1)`, wrapped at the far edges,
and `coefficients` is `(ny, atoms, nx)`. Each kernel handles the rows from `first` to `last`, and
sums in double precision across rows.
"""

import numpy as np
from numpy.typing import NDArray

from qmri._threads import kernel

# The columns of `sums`, which has one row for each row of the image.
RESIDUAL, PENALTY, SLOPE, STEP = range(4)


@kernel
def correlate(first: int, last: int, padded: NDArray, coefficients: NDArray) -> NDArray:
    """X Cᵀ."""
    _, atoms, nx = coefficients.shape
    patches = np.empty((atoms, nx), padded.dtype)
    total = np.zeros((atoms, atoms))
    for y in range(first, last):
        _gather(padded, y, patches)
        _add_product(patches, coefficients[y], total)
    return total


@kernel
def sweep(
    first: int,
    last: int,
    padded: NDArray,
    transposed: NDArray,
    previous: NDArray,
    coefficients: NDArray,
    weights: NDArray,
    update: bool,
    sums: NDArray,
) -> NDArray:
    """Measure `coefficients` into `sums` and return X Cᵀ; first compute them, if `update`.

    `transposed` is Dᵀ, and `weights` is (β, λ_C). The measurement reads only what was stored, so
    a wrong update shows in it.
    """
    _, atoms, nx = coefficients.shape
    patches = np.empty((atoms, nx), padded.dtype)
    analysis = np.empty((atoms, nx), padded.dtype)
    total = np.zeros((atoms, atoms))
    for y in range(first, last):
        _gather(padded, y, patches)
        np.dot(transposed, patches, analysis)
        if update:
            _threshold(analysis.ravel(), previous[y].ravel(), weights, coefficients[y].ravel())
        _measure(analysis, previous[y], coefficients[y], weights, sums[y])
        _add_product(patches, coefficients[y], total)
    return total


@kernel
def synthesize(
    first: int, last: int, dictionary: NDArray, coefficients: NDArray, size: int
) -> NDArray:
    """Pᵀ D C for these rows, before wrapping: `(channels, rows + p − 1, nx + p − 1)`."""
    _, atoms, nx = coefficients.shape
    channels = atoms // size**2
    out = np.zeros((channels, last - first + size - 1, nx + size - 1), dictionary.dtype)
    patches = np.empty((atoms, nx), dictionary.dtype)
    for y in range(first, last):
        np.dot(dictionary, coefficients[y], patches)
        for i in range(atoms):
            source = patches[i]
            target = out[i // size**2, y - first + i // size % size, i % size :]
            for x in range(nx):
                target[x] += source[x]
    return out


@kernel
def _gather(padded: NDArray, y: int, patches: NDArray) -> None:
    atoms, nx = patches.shape
    size = padded.shape[2] - nx + 1
    i = 0
    for channel in range(len(padded)):
        for row in range(y, y + size):
            for column in range(size):
                source, target = padded[channel, row, column:], patches[i]
                for x in range(nx):
                    target[x] = source[x]
                i += 1


@kernel
def _add_product(left: NDArray, right: NDArray, total: NDArray) -> None:
    product, flat = np.dot(left, right.T).ravel(), total.ravel()
    for i in range(len(flat)):
        flat[i] += product[i]


@kernel
def _threshold(analysis: NDArray, previous: NDArray, weights: NDArray, out: NDArray) -> None:
    sparsity, inertia = weights[0], weights[1]
    shrink = out.dtype.type(1 / (1 + inertia))
    for i in range(len(out)):
        value = analysis[i] + inertia * previous[i]
        out[i] = (value - min(max(value, -sparsity), sparsity)) * shrink


@kernel
def _measure(
    analysis: NDArray, previous: NDArray, coefficients: NDArray, weights: NDArray, sums: NDArray
) -> None:
    sparsity, zero = weights[0], weights.dtype.type(0)
    sums[:] = 0
    for atom in range(len(analysis)):
        fitted, old, new = analysis[atom], previous[atom], coefficients[atom]
        residual = penalty = slope = step = zero
        for x in range(len(new)):
            value = new[x]
            gap = fitted[x] - value
            # The subgradient of β|c| that comes closest to cancelling the gap.
            lowest = sparsity if value > zero else -sparsity
            highest = -sparsity if value < zero else sparsity
            excess = gap - min(max(gap, lowest), highest)
            change = value - old[x]
            residual += gap * gap
            penalty += abs(value)
            slope += excess * excess
            step += change * change
        sums[RESIDUAL] += residual
        sums[PENALTY] += sparsity * penalty
        sums[SLOPE] += slope
        sums[STEP] += step
