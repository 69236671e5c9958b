"""The noise-free images of a simulated scan, made one frame or one component at a time."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from qmri._limits import check_array
from qmri._models import SignalModel

SIGNALS_PER_BLOCK = 2048
# The signals' components come from a sample of so many, and must match all signals to this share
# of the largest value.
SAMPLED_SIGNALS, TOLERANCE = 256, 1e-6


class Series:
    """The noiseless images. Equal voxels share a row of `signals` `(distinct, frames)`."""

    def __init__(
        self, model: SignalModel, frames: int, density: NDArray, maps: Mapping[str, NDArray]
    ):
        """`maps` has the model's parameters and any known maps; `density` is complex."""
        self.frames, self.shape, self._body = frames, density.shape, density != 0
        self._density = density[self._body]
        fitted = [parameter.name for parameter in model.parameters]
        known = [name for name in model.known_maps if name in maps and name not in fitted]
        columns = [np.broadcast_to(maps[name], self.shape)[self._body] for name in fitted + known]
        distinct, rows = np.unique(np.transpose(columns), axis=0, return_inverse=True)
        self._rows = rows.ravel()
        check_array("the table of signals", (len(distinct), frames), complex)
        self.signals = np.empty((len(distinct), frames), complex)
        for start in range(0, len(distinct), SIGNALS_PER_BLOCK):
            block = slice(start, start + SIGNALS_PER_BLOCK)
            values = dict(zip(fitted + known, distinct[block].T.copy(), strict=True))
            parameters = [values.pop(name) for name in fitted]
            self.signals[block] = model.signal(*parameters, **values)

    def __iter__(self) -> Iterator[NDArray]:
        return map(self.image, self.signals.T)

    def factors(self, most: float) -> tuple[NDArray, NDArray] | None:
        """`signals` as `(distinct, n) @ (n, frames)`, or None if that needs n above `most`."""
        if (distinct := len(self.signals)) <= most:
            return np.eye(distinct), self.signals
        picked = np.linspace(0, distinct - 1, min(distinct, SAMPLED_SIGNALS)).astype(int)
        _, sizes, courses = np.linalg.svd(self.signals[picked], full_matrices=False)
        allowed = TOLERANCE * np.abs(self.signals[picked]).max()
        courses = courses[sizes > allowed]
        if len(courses) > most:
            return None
        weights = self.signals @ courses.conj().T
        for start in range(0, distinct, SIGNALS_PER_BLOCK):
            block = slice(start, start + SIGNALS_PER_BLOCK)
            if np.abs(weights[block] @ courses - self.signals[block]).max() > allowed:
                return None
        return weights, courses

    def image(self, weights: NDArray) -> NDArray:
        """The density, times one weight for each distinct signal."""
        image = np.zeros(self.shape, np.complex64)
        image[self._body] = weights[self._rows] * self._density
        return image
