"""Passes over all patches, one image row at a time, so that the patch matrix X is never formed.

A row's patches, their analysis DᵀX and their coefficients stay in cache through the products and
the loops between them. Each kernel handles the rows from `first` to `last`, and sums in double
precision across blocks.

`padded` is `(channels, rows, nx + p − 1)`, wrapped at the far end, `coefficients` is
`(rows, nx, atoms)`, and `lines` is `patch_rows`. A patch is stored as `(column, line, channel)`,
and a row's patches in the order x = 0, p, 2p, …, 1, 1 + p, …. Patches p apart then tile a strip of
their lines, and move as one copy.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qmri._grid import rows_at
from qmri._priors.dictionary.penalty import measure, threshold
from qmri._threads import kernel

# OpenBLAS multiplies without repacking up to this many multiplications, which is 40% faster.
_SMALL_PRODUCT = 10**6


@lru_cache(4)
def patch_rows(shape: tuple[int, ...], size: int) -> NDArray:
    """`(rows, lines)`: the rows that each row's patches cover. In a volume, z runs fastest."""
    return rows_at(shape, np.array(list(np.ndindex(*[size] * (len(shape) - 1))))[:, ::-1])


@lru_cache(4)
def overlaps(shape: tuple[int, ...], size: int) -> tuple[NDArray, NDArray]:
    """The rows that share patches with each row, and their shares, which add up to 1."""
    apart = np.array(list(np.ndindex(*[2 * size - 1] * (len(shape) - 1)))) + 1 - size
    # Two voxels that are `apart` on an axis share size − |apart| patches along it.
    return rows_at(shape, apart), np.prod((size - np.abs(apart)) / size**2, axis=1)


@kernel
def correlate(
    first: int, last: int, lines: NDArray, padded: NDArray, coefficients: NDArray
) -> NDArray:
    """X Cᵀ."""
    _, nx, atoms = coefficients.shape
    patches, block = _aligned(nx, atoms, padded), _block(nx, atoms)
    product, total = _aligned(atoms, atoms, padded), np.zeros((atoms, atoms))
    for y in range(first, last):
        _gather(padded, lines[y], patches)
        for x in range(0, nx, block):
            _add_product(patches[x : x + block], coefficients[y, x : x + block], product, total)
    return total


@kernel
def sweep(
    first: int,
    last: int,
    lines: NDArray,
    padded: NDArray,
    dictionary: NDArray,
    previous: NDArray,
    coefficients: NDArray,
    levels: NDArray,
    shape: NDArray,
    update: bool,
    sums: NDArray,
) -> NDArray:
    """Measure `coefficients` into `sums` and return X Cᵀ; first compute them, if `update`.

    `levels` is each atom's β, and `sums` is `(rows, 4)`. The measurement reads only what was
    stored, so a wrong update shows.
    """
    _, nx, atoms = coefficients.shape
    patches, block = _aligned(nx, atoms, padded), _block(nx, atoms)
    analysis, basis = _aligned(block, atoms, padded), _aligned(atoms, atoms, padded)
    product, total = _aligned(atoms, atoms, padded), np.zeros((atoms, atoms))
    _copy(dictionary.ravel(), basis.ravel())
    tiled = _aligned(block, atoms, padded)
    for row in tiled:
        _copy(levels, row)
    for y in range(first, last):
        _gather(padded, lines[y], patches)
        sums[y] = 0
        for x in range(0, nx, block):
            part, new = patches[x : x + block], coefficients[y, x : x + block]
            fitted = np.dot(part, basis, analysis[: len(part)]).ravel()
            old = previous[y, x : x + block].ravel()
            if update:
                threshold(fitted, old, tiled.ravel(), shape, new.ravel())
            measure(fitted, old, new.ravel(), tiled.ravel(), shape, sums[y])
            _add_product(part, new, product, total)
    return total


@kernel
def synthesize(
    first: int, last: int, transposed: NDArray, coefficients: NDArray, out: NDArray
) -> None:
    """D C from Dᵀ, with each row's patches added up along x: `(rows, lines·channels, nx)`."""
    _, nx, atoms = coefficients.shape
    depth = out.shape[1]
    size = atoms // depth
    patches, block = _aligned(nx, atoms, out), _block(nx, atoms)
    basis = _aligned(atoms, atoms, out)
    _copy(transposed.ravel(), basis.ravel())
    for y in range(first, last):
        for x in range(0, nx, block):
            np.dot(coefficients[y, x : x + block], basis, patches[x : x + block])
        strip, done = np.zeros((nx + size - 1, depth), out.dtype), 0
        for x in range(size):
            count = (nx - x + size - 1) // size
            source, target = patches[done : done + count].ravel(), strip[x:].ravel()
            for i in range(len(source)):
                target[i] += source[i]
            done += count
        for i in range(depth):
            row = out[y, i]
            for x in range(nx):
                row[x] = strip[x, i]
            for x in range(size - 1):
                row[x] += strip[nx + x, i]


@kernel
def add_strips(lines: NDArray, strips: NDArray) -> NDArray:
    """The rest of Pᵀ, after `synthesize`: `(channels, rows, nx)`."""
    rows, depth, nx = strips.shape
    channels = depth // lines.shape[1]
    out = np.zeros((channels, rows, nx), strips.dtype)
    for y in range(rows):
        for i in range(depth):
            source, target = strips[y, i], out[i % channels, lines[y, i // channels]]
            for x in range(nx):
                target[x] += source[x]
    return out


@kernel
def less_means(
    maps: NDArray, others: NDArray, shares: NDArray, size: int, weight: float
) -> NDArray:
    """weight·PᵀP·maps over a patch's voxels, where P takes each patch less its mean.

    `others` and `shares` are the `overlaps`. It is formed from differences, so that a constant
    gives exactly 0 in any precision.
    """
    count, ny, nx = maps.shape
    out, row = np.zeros_like(maps), np.empty(nx + 2 * size, maps.dtype)
    for m in range(count):
        for y in range(ny):
            own, total = maps[m, y], out[m, y]
            for i in range(len(shares)):
                other, shared = maps[m, others[y, i]], maps.dtype.type(shares[i])
                for x in range(nx):
                    total[x] += shared * (own[x] - other[x])
            own = row[size:]
            for x in range(nx):
                own[x] = maps[m, y, x] - total[x]
            for x in range(size):
                row[x], own[nx + x] = own[nx - size + x], own[x]
            for apart in range(1 - size, size):
                other = row[size + apart :]
                shared = maps.dtype.type((size - abs(apart)) / size**2)
                for x in range(nx):
                    total[x] += shared * (own[x] - other[x])
            total *= maps.dtype.type(weight)
    return out


@kernel
def _gather(padded: NDArray, lines: NDArray, patches: NDArray) -> None:
    channels, _, width = padded.shape
    nx = len(patches)
    size = width - nx + 1
    strip, done = np.empty((width, len(lines) * channels), padded.dtype), 0
    for i in range(strip.shape[1]):
        row = padded[i % channels, lines[i // channels]]
        for x in range(width):
            strip[x, i] = row[x]
    for x in range(size):
        count = (nx - x + size - 1) // size
        _copy(strip[x:].ravel(), patches[done : done + count].ravel())
        done += count


@kernel
def _block(nx: int, atoms: int) -> int:
    """The patches in each of a row's equal blocks."""
    blocks = -(-nx // max(_SMALL_PRODUCT // atoms**2, 32))
    return -(-nx // blocks)


@kernel
def _aligned(rows: int, columns: int, like: NDArray) -> NDArray:
    """An empty matrix that starts on a cache line."""
    spare = np.empty(rows * columns + 16, like.dtype)
    start = (64 - np.int64(spare.ctypes.data) % 64) // spare.itemsize
    return spare[start : start + rows * columns].reshape(rows, columns)


@kernel
def _copy(source: NDArray, target: NDArray) -> None:
    # Slice assignment is several times slower in numba.
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def _add_product(left: NDArray, right: NDArray, scratch: NDArray, total: NDArray) -> None:
    product, flat = np.dot(left.T, right, scratch).ravel(), total.ravel()
    for i in range(len(flat)):
        flat[i] += product[i]
