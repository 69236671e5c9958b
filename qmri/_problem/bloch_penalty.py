"""How the Bloch model holds the signals of a `MixtureProblem`, and what the prior sees of them."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from qmri._grid import along_first
from qmri._problem import blocks
from qmri._problem.table import SignalTable

# A voxel's own signal costs as much as a deviation of so many times its size. The penalty is
# centred on zero, so with less it would shrink a density that the data determine poorly.
_FREEDOM = 2.0
# Against the density's sensitivity: a map that the sequence hardly sees is not magnified for ever.
_LEAST_SENSITIVITY = 0.02


def precision(
    table: SignalTable,
    maps: NDArray,
    *,
    neighbours: float,
    others: float,
    floor: float,
    b1_change: float = 0.0,
) -> NDArray:
    """The inverse covariance of the signals to expect near `maps`, as blocks.

    A voxel is free to change its own density and times, to first order. It may also hold:

    Args:
        neighbours: this share of the variance of each neighbour's signal, for mixing and ringing.
        others: any signal of the model, at this share of its own size.
        floor: anything of this size, also in the air.
        b1_change: the effect of this change of B1, if that is fitted.
    """
    slopes = table.relative_slopes(maps)
    covariance = blocks.gram(blocks.transposed(slopes), _FREEDOM**2)
    for axis in (*range(maps.ndim - 2), -1):
        beside = np.roll(covariance, 1, axis)
        beside += np.roll(covariance, -1, axis)
        beside *= neighbours
        covariance += beside
    if b1_change and table.b1_row is not None:
        along = np.ascontiguousarray(np.moveaxis(table.b1_slopes(maps), 0, -2)[..., None, :])
        covariance += blocks.gram(along, b1_change**2)
    energy = ndimage.uniform_filter(np.sum(blocks.row(slopes, 0) ** 2, axis=0), 3)
    spread = along_first(others * table.strengths, energy.ndim).astype(table.dtype) ** 2
    blocks.add_to_diagonal(covariance, spread * np.maximum(energy, 0))
    return blocks.inverse(covariance, floor**2)


def contrasts(table: SignalTable, tissue: NDArray) -> NDArray:
    """Blocks that take a signal to one image for each map, linearised at one `tissue`.

    A change of that tissue's density by its own size moves them by about 1.
    Each image's scale lies halfway, in the logarithm, between its map's relative change and that
    change's effect on the signal.
    """
    shape = table.known.shape[1:] if len(table.known) else (1, 1)
    slopes = table.relative_slopes(np.multiply.outer(tissue, np.ones(shape, table.dtype)))
    jacobian = np.moveaxis(slopes, -1, -3).astype(float)
    size = np.median(np.linalg.norm(jacobian[..., 0, :], axis=-1)) or 1.0
    squares, axes = np.linalg.eigh(jacobian @ jacobian.mT / size**2)
    gains = np.maximum(squares, _LEAST_SENSITIVITY**2) ** -0.75
    weights = (axes * gains[..., None, :]) @ axes.mT @ jacobian / size**2
    return np.ascontiguousarray(np.moveaxis(weights, -3, -1), table.dtype)
