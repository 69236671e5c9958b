"""BLIP: gradient steps on the image series, each projected on a grid of signals by matching.

Reference: Davies, Puy, Vandergheynst and Wiaux, SIAM J. Imaging Sci. 7 (2014).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri._problem.data import DataTerm
from qmri._threads import over_rows

# Signals on the grid, shared among the parameters.
FINE_GRID, COARSE_GRID = 64**2, 16**2
_STEP_MARGIN = 0.99
_MAX_HALVINGS = 30


@dataclass(frozen=True)
class BlipIterate:
    """`maps` `(1 + parameters, ny, nx)`, the data term there, and the step's relative length."""

    maps: NDArray
    objective: float
    change: float


class Matcher:
    """Projects voxels on the rays ρ·c(T), 0 ≤ ρ ≤ `max_density`, of `size` signals on a grid."""

    def __init__(self, data: DataTerm, size: int, max_density: float):
        count = len(data.table.axes)
        self.values = data.table.grid([round(size ** (1 / count))] * count)
        signals = data.table.at_points(self.values)[0]
        self.norms = np.maximum(np.linalg.norm(signals, axis=1), np.finfo(signals.dtype).tiny)
        self.atoms = np.ascontiguousarray(signals.T / self.norms)
        self.max_density = max_density

    def complex_lengths(self, images: NDArray) -> NDArray:
        """Each voxel's inner product with the unit signal that fits it best at any phase."""
        lengths = np.empty(images.shape[1:], images.dtype)

        def match(first: int, last: int) -> None:
            for y in range(first, last):
                real, imaginary = (
                    part.T @ self.atoms
                    for part in (images[:, y].real.copy(), images[:, y].imag.copy())
                )
                best = np.arange(len(real)), np.argmax(real * real + imaginary * imaginary, axis=1)
                lengths[y] = real[best] + 1j * imaginary[best]

        over_rows(len(lengths), match)
        return lengths

    def __call__(self, images: NDArray) -> tuple[NDArray, NDArray]:
        """The maps and the projected images, for real `images` `(rank, ny, nx)`."""
        best = np.empty(images.shape[1:], int)

        def match(first: int, last: int) -> None:
            for y in range(first, last):
                best[y] = np.argmax(images[:, y].T @ self.atoms, axis=1)

        over_rows(len(best), match)
        atoms, norms = np.take(self.atoms, best, axis=1), self.norms[best]
        length = np.clip(np.einsum("kyx,kyx->yx", atoms, images), 0, self.max_density * norms)
        return np.stack([length / norms, *self.values[:, best]]), atoms * length


def blip(data: DataTerm, matcher: Matcher, phase: NDArray) -> Iterator[BlipIterate]:
    """Iterates from zero, until the data term no longer falls.

    The step starts at r, and is halved until it is below ‖Δx‖²/‖AΔx‖², so the data term falls.
    """
    images = data.zeros().real
    gradient = (data.evaluate(data.zeros())[1] * phase.conj()).real
    step = 1 / data.encoding.density
    previous = np.inf
    while True:
        for _ in range(_MAX_HALVINGS):
            maps, trial = matcher(images - step * gradient)
            objective, residual = data.evaluate(trial * phase)
            trial_gradient = (residual * phase.conj()).real
            change = trial - images
            length = np.sum(change**2, dtype=float)
            bend = np.sum(change * (trial_gradient - gradient), dtype=float)
            if step * bend <= _STEP_MARGIN * length:
                break
            step /= 2
        if objective >= previous:
            return
        images, gradient, previous = trial, trial_gradient, objective
        size = max(np.sum(images**2, dtype=float), np.finfo(float).tiny)
        yield BlipIterate(maps, objective, float(np.sqrt(length / size)))
