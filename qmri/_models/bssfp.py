"""Inversion-recovery balanced SSFP, by the Bloch recursion."""

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._models.base import Parameter, SignalModel


class Bssfp(SignalModel):
    """From m = (0, 0, −1): rotate about x, read m_x + i·m_y after TE, and relax until TR.

    Each argument has one value a frame. TE is TR/2 unless given.
    """

    parameters = (Parameter("t1_ms", 20.0, 6000.0), Parameter("t2_ms", 5.0, 3000.0))

    def __init__(self, flip_angle_deg: NDArray, tr_ms: NDArray, te_ms: NDArray | None = None):
        self.flip_angle = np.deg2rad(flip_angle_deg)
        self.tr_ms = tr_ms
        self.te_ms = tr_ms / 2 if te_ms is None else te_ms
        if np.any(self.te_ms > tr_ms):
            frame = int(np.argmax(self.te_ms > tr_ms))
            raise InputError(
                f"te_ms ({self.te_ms[frame]:g}) is longer than tr_ms ({tr_ms[frame]:g}) "
                f"in frame {frame}"
            )

    def signal(self, *values: NDArray) -> NDArray:
        return self._recursion(*values, rows=1)[0]

    def derivatives(self, *values: NDArray) -> NDArray:
        return self._recursion(*values, rows=3)[1:]

    def _recursion(self, t1_ms: NDArray, t2_ms: NDArray, *, rows: int) -> NDArray:
        """Row 0 is the signal; rows 1 and 2, if asked for, are its T1 and T2 derivatives."""
        e1, e1_slope = decay(self.tr_ms, t1_ms)
        e2, e2_slope = decay(self.tr_ms, t2_ms)
        echo, echo_slope = decay(self.te_ms, t2_ms)
        y, z = np.zeros((2, rows, len(t1_ms)))
        z[0] = -1
        signal = np.empty((len(self.tr_ms), rows, len(t1_ms)))
        for frame, angle in enumerate(self.flip_angle):
            cos, sin = np.cos(angle), np.sin(angle)
            tipped_y, tipped_z = cos * y + sin * z, cos * z - sin * y
            signal[frame] = echo[frame] * tipped_y
            y, z = e2[frame] * tipped_y, e1[frame] * tipped_z
            z[0] += 1 - e1[frame]
            if rows > 1:
                signal[frame, 2] += echo_slope[frame] * tipped_y[0]
                y[2] += e2_slope[frame] * tipped_y[0]
                z[1] += e1_slope[frame] * (tipped_z[0] - 1)
        return 1j * signal.transpose(1, 2, 0)


def decay(time_ms: NDArray, constant_ms: NDArray) -> tuple[NDArray, NDArray]:
    """exp(−t/T) and its derivative in T, each `(times, points)`. Both are 0 at T = 0."""
    positive = np.asarray(constant_ms) > 0
    safe = np.where(positive, constant_ms, 1.0)
    ratio = time_ms[:, None] / safe
    value = np.exp(-ratio) * positive
    return value, value * ratio / safe
