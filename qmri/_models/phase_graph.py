"""The compiled extended phase graph. Without a spoiler it has one state: the Bloch recursion.

Transverse states are stored as F/i, so they are real when every turn is, and the same code is
compiled for real or for complex numbers. The last axis of a state runs over a band of points.
"""

import numpy as np
from numpy.typing import NDArray

from qmri._threads import kernel

# A state is dropped once it could add no more than this to an echo.
_NEGLIGIBLE = 1e-9


@kernel
def evolve(
    first: int,
    last: int,
    order: NDArray,
    columns: NDArray,
    factors: tuple[NDArray, ...],
    phases: tuple[NDArray, NDArray],
    times_ms: NDArray,
    rates: NDArray,
    start: NDArray,
    spoiled: bool,
    out: NDArray,
) -> None:
    """Add the echoes of the points `order[first:last]` to `out` `(rows, points, frames)`.

    `factors` and `phases` are tables `(frames, distinct values)`, and `columns` `(4, points)` has
    each point's place in those of T1, T2, B1 and B0. `times_ms` is TR and TE; `rates` 1/T1, 1/T2.
    """
    e1, e2, echo, cos, sin = factors
    turn, readout = phases
    rows, _, frames = out.shape
    points, lanes = order[first:last], last - first
    # F_k is at index centre + k, so the spoiler moves the centre and no data.
    centre = frames if spoiled else 0
    f = np.zeros((rows, centre + 2, lanes), turn.dtype)
    z = np.zeros((rows, centre // 2 + 2, lanes), turn.dtype)
    step, f_decay = np.empty((3, lanes)), np.empty(lanes, turn.dtype)
    column = np.empty((4, lanes), np.uint64)
    least_rate = np.inf
    for lane, point in enumerate(points):
        for row in range(rows):
            z[row, 0, lane] = start[row, point]
        for index in range(4):
            column[index, lane] = columns[index, point]
        if rates[1, point] > 0:
            least_rate = min(least_rate, rates[1, point])
    survival, top = np.exp(-times_ms[0].min() * least_rate), 0
    for frame in range(frames):
        tr_ms, te_ms = times_ms[0, frame], times_ms[1, frame]
        for lane, point in enumerate(points):
            t1, t2, b1, b0 = column[0, lane], column[1, lane], column[2, lane], column[3, lane]
            c, s, z_decay = cos[frame, b1], sin[frame, b1], e1[frame, t1]
            step[0, lane], step[1, lane], step[2, lane] = c, s, z_decay
            f_decay[lane] = e2[frame, t2] * turn[frame, b0]
            read, signal = echo[frame, t2] * readout[frame, b0], 0 * f_decay[lane]
            for row in range(rows):
                before, along = f[row, centre, lane], z[row, 0, lane].real
                tipped = before + ((c - 1) * before.real + s * along)
                f[row, centre, lane] = f_decay[lane] * tipped
                z[row, 0, lane] = z_decay * (c * along - s * before.real)
                value = read * tipped
                if row == 0:
                    signal = value
                    z[0, 0, lane] += 1 - z_decay
                elif row == 2:
                    value += te_ms * rates[1, point] ** 2 * signal
                out[row, point, frame] += complex(-value.imag, value.real)
        if top > 0:
            _tip_and_relax(f, z, centre, top, step, f_decay)
        if rows > 1:
            _add_slopes(f, z, centre, top, tr_ms, rates, points)
        if spoiled:
            centre -= 1
            top = _prune(f, z, centre, top + 1, frames - frame - 2, survival)


@kernel
def _tip_and_relax(
    f: NDArray, z: NDArray, centre: int, top: int, step: NDArray, f_decay: NDArray
) -> None:
    """One frame of the orders 1 to `top`. `step` holds cos, sin and the decay of z."""
    for row in range(len(f)):
        for k in range(1, top + 1):
            for lane in range(len(f_decay)):
                cos, sin = step[0, lane], step[1, lane]
                up, down = f[row, centre + k, lane], f[row, centre - k, lane]
                y, along = 0.5 * (up + down.conjugate()), z[row, k, lane]
                change = (cos - 1) * y + sin * along
                z[row, k, lane] = step[2, lane] * (cos * along - sin * y)
                f[row, centre + k, lane] = f_decay[lane] * (up + change)
                f[row, centre - k, lane] = f_decay[lane] * (down + change.conjugate())


@kernel
def _add_slopes(
    f: NDArray, z: NDArray, centre: int, top: int, tr_ms: float, rates: NDArray, points: NDArray
) -> None:
    """The derivatives of this frame's relaxation: TR/T² times all that decayed."""
    t1_slope, t2_slope = tr_ms * rates[0][points] ** 2, tr_ms * rates[1][points] ** 2
    for k in range(top + 1):
        for lane in range(len(points)):
            z[1, k, lane] += t1_slope[lane] * (z[0, k, lane] - (k == 0))
    for index in range(centre - top, centre + top + 1):
        for lane in range(len(points)):
            f[2, index, lane] += t2_slope[lane] * f[0, index, lane]


@kernel
def _prune(f: NDArray, z: NDArray, centre: int, top: int, frames_left: int, survival: float) -> int:
    """The highest order worth keeping. Order k decays with T2 for k frames before it is seen."""
    while top > 0:
        if top <= frames_left:
            energy = 0.0
            for lane in range(f.shape[2]):
                up, down = f[0, centre + top, lane], f[0, centre - top, lane]
                for state in (up, down, z[0, top, lane]):
                    energy += (state * state.conjugate()).real
            if np.sqrt(energy) * survival**top > _NEGLIGIBLE:
                break
            for row in range(len(f)):
                for lane in range(f.shape[2]):
                    f[row, centre + top, lane] = f[row, centre - top, lane] = z[row, top, lane] = 0
        top -= 1
    return top
