"""What a table of events does to a few tissues, which tells frames and slices apart."""

import numpy as np
from numpy.typing import NDArray

from qmri._models.event_sequence import EventSequence

# T1, T2, B1 and B0.
_TISSUES = np.array(
    [
        (700, 70, 1.0, 0.0),
        (1400, 140, 0.9, 17.9),
        (300, 30, 0.8, 3.1),
        (3000, 600, 1.1, -7.3),
    ]
).T
# Signals are alike if they differ by less than this share of their mean size.
_SAME_FRAME, _SAME_SLICE = 3e-3, 1e-2


def signals(table: NDArray) -> NDArray:
    """`(tissues, readouts)`, each with a mean square of 1."""
    t1_ms, t2_ms, b1, b0_hz = _TISSUES
    found = EventSequence(table).signal(t1_ms, t2_ms, b1=b1, b0_hz=b0_hz)
    sizes = np.sqrt(np.mean(np.abs(found) ** 2, axis=1, keepdims=True))
    return found / np.where(sizes > 0, sizes, 1)


def first_alike(probed: NDArray) -> NDArray:
    """For each readout, the first that has the same contrast."""
    first = np.full(probed.shape[1], -1)
    for readout in range(len(first)):
        if first[readout] < 0:
            near = np.flatnonzero((first < 0) & (abs(probed[0] - probed[0, readout]) < _SAME_FRAME))
            gaps = np.abs(probed[:, near] - probed[:, [readout]]).max(axis=0)
            first[near[gaps < _SAME_FRAME]] = readout
    return first


def are_alike(first: NDArray, second: NDArray) -> bool:
    """Whether two slices have the same signals, apart from a constant phase."""
    if first.shape != second.shape:
        return False
    overlaps = np.abs(np.mean(first * second.conj(), axis=1))
    return bool(2 - 2 * overlaps.min() < _SAME_SLICE**2)
