"""How a trajectory moves through k-space during its readouts, from its points alone."""

import numpy as np
from numpy.typing import NDArray

# A readout's samples are at most about one cycle apart. A longer step leads to the next readout.
_LONGEST_STEP = 3.0


def readout_motion(points: NDArray, counts: NDArray) -> NDArray | None:
    """The velocity and the acceleration `(2, samples, axes)`, in cycles and samples.

    `counts` are the frames' numbers of `points`. None if most points follow no other.
    """
    steps, joined = _steps(points, counts)
    if joined.mean() < 0.5:
        return None
    steps *= joined[:, None]
    neighbours = (joined[:-1].astype(np.float32) + joined[1:])[:, None]
    before, after = steps[:-1], steps[1:]
    return np.stack(
        [(before + after) / np.maximum(neighbours, 1), (after - before) * (neighbours == 2)]
    )


def elapsed(points: NDArray, counts: NDArray) -> NDArray:
    """Each sample's time in its readout, as a share of the longest readout."""
    index = np.arange(len(points))
    samples = index - np.maximum.accumulate(index * ~_steps(points, counts)[1][:-1])
    return samples / (samples.max() + 1)


def _steps(points: NDArray, counts: NDArray) -> tuple[NDArray, NDArray]:
    """The step to each point and one beyond the last, and whether it lies within a readout."""
    steps = np.diff(points, axis=0, prepend=points[:1], append=points[-1:]).astype(np.float32)
    joined = np.einsum("sa,sa->s", steps, steps) < _LONGEST_STEP**2
    joined[0] = joined[np.cumsum(counts)] = False
    return steps, joined
