"""The compiled extended phase graph (Weigel, J. Magn. Reson. Imaging 41, 2015), for any gradients.

A state is a wave vector k with three amplitudes: transverse at +k and at −k, and longitudinal.
State 0 has k = 0, and the others are sorted along one direction, so that after a gradient the new
list is a merge of three sorted ones. With no gradients this is the Bloch recursion.

An array of amplitudes is `(places, rows, parts, lanes)`. Its rows are the value and any derivatives
in T1 and T2, and its lanes are a band of tissues. Its parts are real and imaginary; transverse
amplitudes are stored as F/i, so that they need only one part when every turn is real. Place 0 is
always zero. State i is written to places 2i + 1 and 2i + 2 of `f`, and to place i + 1 of `z`.
"""

import numpy as np
from numpy.typing import NDArray

from qmri._threads import exact_kernel

Vector = tuple[float, float, float]
_ZERO, _FAR = (0.0, 0.0, 0.0), (1e30, 1e30, 1e30)
# The direction of sorting. No two distinct vectors of a real sequence are level along it.
_ALONG = (0.5772156649, 0.3678794412, 1.0)
# Beyond so many states, the weakest are dropped.
_MOST_STATES = 3000


@exact_kernel
def evolve(
    first: int,
    last: int,
    order: NDArray,
    columns: NDArray,
    factors: tuple[NDArray, ...],
    phases: tuple[NDArray, NDArray],
    whole: tuple[NDArray, ...],
    readouts: tuple[NDArray, ...],
    reach: NDArray,
    rates: NDArray,
    settings: tuple[float, ...],
    out: NDArray,
) -> None:
    """Add the echoes of the tissues `order[first:last]` to `out` `(rows, tissues, readouts)`.

    Args:
        columns: `(4, tissues)`, each one's place among the distinct T1, T2, B1 and B0.
        factors, phases: tables `(steps or readouts, distinct values)`. The turns have a first
            axis of parts.
        whole: the steps' `Intervals`.
        readouts: their steps, times and gradient areas.
        reach: after each step, the longest k that can still come back to a readout.
        rates: 1/T1 and 1/T2 of each tissue.
        settings: `diffusion`, 4π² times the diffusivity; `same`, the distance within which two k
            count as one; `slowness`, the least time that it takes to undo a unit of k; and the
            `negligible` share of an echo.
    """
    e1, e2, echo, cos, sin = factors
    turn, receiver = phases
    durations, areas, firsts, seconds = whole
    step_of, echo_times, echo_areas = readouts
    diffusion, same, slowness, negligible = settings
    rows, points, lanes = len(out), order[first:last], last - first
    room = 3 * _MOST_STATES + 2 if reach[0] > 0 else 1
    f, f_next = np.empty((2, 2 * room + 1, rows, len(turn), lanes))
    z, z_next = np.empty((2, room + 1, rows, len(turn), lanes))
    f[0] = f_next[0] = z[0] = z_next[0] = z[1] = 0
    z[1, 0, 0] = 1
    k, k_next = np.empty((2, room, 3))
    # For each state, the places of its three amplitudes.
    sources, alive = np.empty((room, 3), np.int64), np.empty((room, 3), np.bool_)
    k[0], sources[0, :2], sources[0, 2] = 0, 0, 1
    pulse = np.empty((6, lanes))
    t1, t2, b1, b0 = columns[0][points], columns[1][points], columns[2][points], columns[3][points]
    slopes = rates[:, points] ** 2
    fading = slowness * np.sqrt(slopes[1].min())
    count, pruned_to, readout = 1, 1, 0
    for step in range(len(durations)):
        for lane in range(lanes):
            pulse[0, lane], pulse[1, lane] = cos[step, b1[lane]], sin[step, b1[lane]]
            pulse[2, lane] = e1[step, t1[lane]]
            pulse[4, lane], pulse[5, lane] = turn[0, step, b0[lane]], turn[-1, step, b0[lane]]
            pulse[3, lane] = e2[step, t2[lane]] * (pulse[4, lane] if len(turn) == 1 else 1)
        while readout < len(step_of) and step_of[readout] == step:
            seen = _at(echo_areas, readout, _ZERO)
            for state in range(count):
                for side in range(2 if state else 1):
                    if _length(_at(k, -state if side else state, seen)) > same:
                        continue
                    for lane, point in enumerate(points):
                        read = echo[readout, t2[lane]] * receiver[readout, b0[lane]]
                        signal = read * _tipped(f, z, sources, state, side, pulse, 0, lane)
                        out[0, point, readout] += signal
                        for row in range(1, rows):
                            slope = read * _tipped(f, z, sources, state, side, pulse, row, lane)
                            slope += (row == 2) * echo_times[readout] * slopes[1, lane] * signal
                            out[row, point, readout] += slope
                if not state and seen == _ZERO:
                    break
            readout += 1
        spread = (
            diffusion * durations[step],
            2 * diffusion * firsts[step],
            diffusion * seconds[step],
        )
        _tip_and_relax(f, z, sources[:count], k, pulse, spread, f_next, z_next)
        f, f_next, z, z_next = f_next, f, z_next, z
        for lane in range(lanes):
            z[1, 0, 0, lane] += 1 - pulse[2, lane]
        if rows > 1:
            _add_slopes(f, z, count, durations[step] * slopes)
        alive[:count] = True
        # Looking at every amplitude costs a third of a step, so it waits until they have spread.
        if count > min(1.1 * pruned_to + 2, _MOST_STATES) or not pulse[4:].any():
            pruned_to = _prune(f, z, k[:count], reach[-1], fading, negligible, alive)
        count = _shift(
            k[:count], alive, _at(areas, step, _ZERO), same, reach[step], k_next, sources
        )
        k, k_next = k_next, k


@exact_kernel
def _tipped(
    f: NDArray,
    z: NDArray,
    sources: NDArray,
    state: int,
    side: int,
    pulse: NDArray,
    row: int,
    lane: int,
) -> complex:
    """One transverse amplitude just after the pulse: at +k for side 0, and at −k for side 1."""
    value = 0j
    for part in range(f.shape[2]):
        own = f[sources[state, side], row, part, lane]
        other = f[sources[state, 1 - side], row, part, lane]
        along = z[sources[state, 2], row, part, lane] * (1 - 2 * side * part)
        y = (own + (1 - 2 * part) * other) / 2
        value += (1j if part else 1) * (own + (pulse[0, lane] - 1) * y + pulse[1, lane] * along)
    return value


@exact_kernel
def _tip_and_relax(
    f: NDArray,
    z: NDArray,
    sources: NDArray,
    k: NDArray,
    pulse: NDArray,
    spread: tuple[float, NDArray, float],
    f_out: NDArray,
    z_out: NDArray,
) -> None:
    """One step of every state, but for its shift.

    `pulse` holds the cosine and sine, the decays of z and of f, and the two parts of the turn. A
    real turn is part of f's decay. `spread` holds the factors of |k|², of k and of 1 in the
    exponent of diffusion.
    """
    squared, linear, constant = spread
    _, rows, parts, lanes = f.shape
    up_left = down_left = z_left = 1.0
    for state in range(len(sources)):
        if squared:
            a, b, c = k[state, 0], k[state, 1], k[state, 2]
            even = squared * (a * a + b * b + c * c)
            odd = a * linear[0] + b * linear[1] + c * linear[2]
            z_left = np.exp(-even)
            up_left, down_left = np.exp(-even - odd - constant), np.exp(-even + odd - constant)
        # Unsigned places need no test for a negative index, which lets the loops be vectorised.
        up, down = np.uint64(sources[state, 0]), np.uint64(sources[state, 1])
        along, new = np.uint64(sources[state, 2]), np.uint64(state + 1)
        new_up, new_down = np.uint64(2 * state + 1), np.uint64(2 * state + 2)
        for row in range(rows):
            for part in range(parts):
                # The amplitude at −k enters as its conjugate.
                sign = 1.0 - 2 * part
                for lane in range(lanes):
                    cos, sin, c = pulse[0, lane], pulse[1, lane], z[along, row, part, lane]
                    a, b = f[up, row, part, lane], f[down, row, part, lane]
                    y = 0.5 * (a + sign * b)
                    change, decay = (cos - 1) * y + sin * c, pulse[3, lane]
                    z_out[new, row, part, lane] = z_left * pulse[2, lane] * (cos * c - sin * y)
                    f_out[new_up, row, part, lane] = up_left * decay * (a + change)
                    f_out[new_down, row, part, lane] = down_left * decay * (b + sign * change)
            if parts == 2:
                for place in (new_up, new_down):
                    for lane in range(lanes):
                        a, b = f_out[place, row, 0, lane], f_out[place, row, 1, lane]
                        f_out[place, row, 0, lane] = pulse[4, lane] * a - pulse[5, lane] * b
                        f_out[place, row, 1, lane] = pulse[4, lane] * b + pulse[5, lane] * a


@exact_kernel
def _add_slopes(f: NDArray, z: NDArray, count: int, slopes: NDArray) -> None:
    """The derivatives of this step's relaxation: t/T² times all that decayed."""
    _, _, parts, lanes = f.shape
    for part in range(parts):
        for place in range(1, count + 1):
            settled = place == 1 and part == 0
            for lane in range(lanes):
                z[place, 1, part, lane] += slopes[0, lane] * (z[place, 0, part, lane] - settled)
        for place in range(1, 2 * count + 1):
            for lane in range(lanes):
                f[place, 2, part, lane] += slopes[1, lane] * f[place, 0, part, lane]


@exact_kernel
def _prune(
    f: NDArray,
    z: NDArray,
    k: NDArray,
    seen: float,
    fading: float,
    negligible: float,
    alive: NDArray,
) -> int:
    """Mark the amplitudes that can still add to an echo, and count the states that have one.

    A readout sees k up to `seen`. On its way back there, an amplitude decays with T2.
    """
    energies = np.zeros((len(k), 3))
    for state in range(len(k)):
        left = np.exp(-2 * fading * max(_length(_at(k, state, _ZERO)) - seen, 0))
        up = down = along = 0.0
        for part in range(f.shape[2]):
            for lane in range(f.shape[3]):
                up += f[2 * state + 1, 0, part, lane] ** 2
                down += f[2 * state + 2, 0, part, lane] ** 2
                along += z[state + 1, 0, part, lane] ** 2
        energies[state, 0], energies[state, 1] = left * up, left * down
        energies[state, 2] = left * along
    least, kept = negligible**2, len(k) + _MOST_STATES
    while kept > _MOST_STATES:
        kept = 0
        for state in range(len(k)):
            for part in range(3):
                alive[state, part] = energies[state, part] > least
            kept += alive[state, 0] or alive[state, 1] or alive[state, 2]
        least *= 4
    return kept


@exact_kernel
def _shift(
    k: NDArray,
    alive: NDArray,
    area: Vector,
    same: float,
    reach: float,
    k_out: NDArray,
    sources: NDArray,
) -> int:
    """The states after the transverse amplitudes have moved by `area`. Returns their number.

    Position j stands for the amplitude at k[j] if j ≥ 0, and for that at −k[−j] otherwise.
    """
    count, back = len(k), (-area[0], -area[1], -area[2])
    k_out[0], sources[0, :2], sources[0, 2] = 0, 0, 1
    up = 1 - count
    while up < count and _level(_at(k, up, area)) <= 0:
        up += 1
    down = up - 1
    for j in (up, down):
        if abs(j) < count and _length(_at(k, j, area)) <= same:
            sources[0, :2] = _place(j)
            up, down = j + 1, j - 1
            break
    along, made = 1, 1
    while True:
        while up < count and not alive[abs(up), int(up < 0)]:
            up += 1
        while down > -count and not alive[abs(down), int(down < 0)]:
            down -= 1
        while along < count and not alive[along, 2]:
            along += 1
        # The next k of each of the three lists. That of the amplitudes at −k is mirrored.
        a = _at(k, up, area) if up < count else _FAR
        b = _at(k, -down, back) if down > -count else _FAR
        c = _at(k, along, _ZERO) if along < count else _FAR
        best = a if _level(a) <= _level(b) else b
        best = best if _level(best) <= _level(c) else c
        if best == _FAR:
            return made
        has_a, has_b, has_c = _near(a, best, same), _near(b, best, same), _near(c, best, same)
        if _near(best, _ZERO, reach + same):
            sources[made, 0], sources[made, 1] = has_a * _place(up), has_b * _place(down)
            sources[made, 2] = has_c * (along + 1)
            k_out[made, 0], k_out[made, 1], k_out[made, 2] = best
            made += 1
        up, down, along = up + has_a, down - has_b, along + has_c


@exact_kernel
def _at(k: NDArray, j: int, area: Vector) -> Vector:
    """The wave vector at position j, plus `area`."""
    i, sign = abs(j), -1 if j < 0 else 1
    return sign * k[i, 0] + area[0], sign * k[i, 1] + area[1], sign * k[i, 2] + area[2]


@exact_kernel
def _place(j: int) -> int:
    """The place in `f` of the amplitude at position j."""
    return 2 * abs(j) + 1 + (j < 0)


@exact_kernel
def _level(k: Vector) -> float:
    """The key by which states are sorted."""
    return k[0] * _ALONG[0] + k[1] * _ALONG[1] + k[2] * _ALONG[2]


@exact_kernel
def _length(k: Vector) -> float:
    return np.sqrt(k[0] ** 2 + k[1] ** 2 + k[2] ** 2)


@exact_kernel
def _near(k: Vector, other: Vector, distance: float) -> bool:
    squares = (k[0] - other[0]) ** 2 + (k[1] - other[1]) ** 2 + (k[2] - other[2]) ** 2
    return squares <= distance**2
