"""The delay of each axis's gradient, from the data.

On a spiral, a delay mostly twists k-space, and the images can take up nine tenths of that. So the
step is one of variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973): it allows for
how the images will follow.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nestopt import BoxQP
from qmri._encodings.base import Encoding
from qmri._grid import positions
from qmri._problem.mixture import MixtureProblem
from qmri._problem.polynomials import phasor

# As shifts of k-space in cycles per field of view: the least that the estimate's own error does
# not reach, and the most that one step, and all of them together, may make.
_LEAST_SHIFT, _LONGEST_STEP, _MOST_SHIFT = 0.015, 0.5, 3.0
_MOST_GAIN = 6.0


def delay_step(
    problem: MixtureProblem, u: NDArray, qp: BoxQP, solve: Callable[[BoxQP], NDArray]
) -> tuple[NDArray, NDArray]:
    """The Gauss-Newton step on each axis's delay, and the images' change for one sample of each.

    `qp` is the problem's quadratic model at `u`. The phase must then follow by `phase_ramp`.
    """
    data, phase = problem.data, problem.phase(u)
    encoding, basis, images = data.encoding, data.table.basis, problem.images(u) * phase
    velocities, weights = encoding.velocities - _drift(encoding), encoding.weights * problem.weight
    slopes, responses, pulls = [], [], []
    for axis, places in enumerate(positions(encoding.shape)):
        slope = encoding.forward(images * (2j * np.pi * places).astype(basis.dtype), basis)
        slopes.append(slope * velocities[:, axis])
        pulls.append(
            problem.join((encoding.adjoint(weights * slopes[-1], basis) * phase.conj()).real)
        )
        responses.append(solve(replace(qp, gradient=pulls[-1])))

    def products(samples: NDArray, change: NDArray) -> list[float]:
        """With each delay's direction, in the samples and in u."""
        pairs = zip(slopes, responses, strict=True)
        return [np.vdot(s, weights * samples).real + np.vdot(r, change) for s, r in pairs]

    gradient = np.array(products(data.residual(images), qp.gradient), float)
    curvature = np.array([products(*pair) for pair in zip(slopes, pulls, strict=True)], float)
    # Beforehand, a shift of a cycle is as likely as none. That holds an axis that shows nothing.
    curvature = (curvature + curvature.T) / 2 + _speed(encoding) ** 2 * np.eye(len(gradient))
    step = -np.linalg.solve(curvature, gradient)
    return step, np.array([problem.images(response) for response in responses])


def phase_ramp(encoding: Encoding, step: NDArray) -> NDArray:
    """The turn of the image's phase that undoes the mean shift of k-space from this `step`.

    Where readouts mostly run one way, as on spokes through a half sphere, that shift is most of
    what a delay does. But it says nothing about the delay, since the phase is unknown too.
    """
    pairs = zip(step * _drift(encoding), positions(encoding.shape), strict=True)
    cycles = np.asarray(sum(shift * places for shift, places in pairs), np.float32)
    return phasor(-2 * np.pi * cycles)


def lengthened(encoding: Encoding, step: NDArray, earlier: NDArray | None) -> NDArray:
    """The step to take. `earlier` holds the last `step` and what was taken for it.

    The coil maps take up part of a delay too, so steps fall short. The secant tells by how much.
    """
    if earlier is not None:
        fall, taken = (earlier[0] - step) * np.sign(earlier[1]), np.abs(earlier[1])
        step = step * np.maximum(taken / np.maximum(fall, taken / _MOST_GAIN + 1e-30), 1)
    longest, most = np.divide([_LONGEST_STEP, _MOST_SHIFT], _speed(encoding))
    step = step / max(np.abs(step).max() / longest, 1)
    return np.clip(encoding.delays + step, -most, most) - encoding.delays


def has_moved_far(encoding: Encoding, first: Encoding) -> bool:
    """Whether the delays are so far from the `first` ones that it is better to start afresh."""
    change = np.abs(encoding.delays - first.delays).max()
    return bool(change and change * _speed(encoding) > _LONGEST_STEP / 2)


def is_settled(encoding: Encoding, latest: NDArray | None) -> bool:
    """Whether the `latest` step was too short to matter, even though steps fall short."""
    return latest is None or bool(np.abs(latest[0]).max() * _speed(encoding) < _LEAST_SHIFT / 3)


def kept_delays(encoding: Encoding) -> NDArray:
    """The encoding's delays, or none if they are too small to tell from none."""
    if encoding.delays.any() and np.abs(encoding.delays).max() * _speed(encoding) > _LEAST_SHIFT:
        return encoding.delays
    return np.zeros_like(encoding.delays)


def _drift(encoding: Encoding) -> NDArray:
    """The mean velocity."""
    assert encoding.velocities is not None
    return encoding.velocities.mean(axis=0, dtype=float).astype(encoding.velocities.dtype)


def _speed(encoding: Encoding) -> float:
    """In cycles a sample, as a root mean square."""
    velocities = encoding.velocities
    assert velocities is not None
    return (
        float(np.sqrt(np.mean(np.vecdot(*[velocities[encoding.typical]] * 2), dtype=float))) or 1.0
    )
