"""The noise in a residual that is computed to less than full precision, as by an ODE solver.

Reference: Moré and Wild, SIAM J. Sci. Comput. 33 (2011).
"""

import math

import numpy as np
from numpy.typing import NDArray

from nestopt._arrays import Operator, norm

_POINTS, _ORDERS = 9, (4, 5, 6)
# A step changes the residual by at most each of these shares in turn, and no parameter by more
# than the last. An adaptive solver is smooth between its jumps, so the wider look comes first.
_REACHES = (1.0, 1e-2)


def measured_noise(
    function: Operator, u: NDArray, r: NDArray, norms: NDArray, lower: NDArray, upper: NDArray
) -> NDArray | None:
    """The noise in each entry of `r` = function(u), or None if it is smooth near u.

    Along a short line, the high differences of a smooth function fall with their order, and those
    of noise do not. `norms` are the lengths of the Jacobian's columns.
    """
    effects = np.divide(norm(r), norms, out=np.zeros_like(norms), where=norms > 0)
    room = np.minimum(u - lower, upper - u) / _POINTS
    room = np.minimum(room, _REACHES[-1] / 2 * np.abs(u) if u.any() else np.inf)
    for reach in _REACHES:
        step = np.minimum(reach / math.sqrt(u.size) * effects, room) * np.cos(np.arange(u.size))
        places = np.arange(_POINTS) - _POINTS // 2
        values = np.array([function(u + place * step) if place else r for place in places])
        levels = [
            np.sqrt(np.mean(np.diff(values, k, axis=0) ** 2, axis=0) / math.comb(2 * k, k))
            for k in _ORDERS
        ]
        sizes = [norm(level) for level in levels]
        if 0 < max(sizes) <= 2 * min(sizes) < math.inf:
            return levels[-1]
    return None
