"""Which pulses excite and which refocus, and so where each readout lies in k-space."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmri._files.pulseq.timeline import Adc, Pulse

# The path through k-space is followed in this many steps at most.
_PATH_POINTS = 1024
# A readout that stays farther than this from the centre, in cycles a voxel, holds no echo.
MISSED = 0.75
# Where neither its use nor the gradients tell, a pulse of more than this angle refocuses.
REFOCUSING_DEG = 100.0


@dataclass(frozen=True, eq=False)
class Echo:
    """A readout that is part of the image.

    Attributes:
        pulse, excitation: the last pulse before it, and the one whose signal it reads.
        origin: its k at the start of its block, in 1/m.
        time: when it comes closest to the centre of k-space.
        phase_deg: the receiver's phase then.
    """

    adc: Adc
    pulse: Pulse
    excitation: Pulse
    origin: NDArray
    time: float
    phase_deg: float

    @property
    def k(self) -> NDArray:
        """`(3, samples)` in 1/m."""
        return self.origin[:, None] + self.adc.turn @ self.adc.path

    @property
    def te_ms(self) -> float:
        return 1e3 * (self.time - self.excitation.time)


def find_echoes(pulses: list[Pulse], voxel_m: NDArray) -> tuple[list[Echo], set[Pulse]]:
    """The echoes in order, and the pulses that refocus. k starts at zero at an excitation."""
    echoes, refocusing = [], set()
    excitation, zero = None, np.zeros(3)
    for pulse in pulses:
        adcs = [adc for adc in pulse.adcs if not adc.label]
        mirrored = 2 * pulse.moment - zero
        if excitation and _refocuses(pulse, adcs, mirrored, voxel_m):
            refocusing.add(pulse)
            zero = mirrored
        elif excitation or pulse.rf.use != "inversion":
            excitation, zero = pulse, pulse.moment
        else:
            continue
        for adc in adcs:
            time, _ = _closest(adc, zero)
            echoes.append(
                Echo(adc, pulse, excitation, adc.moment - zero, time, adc.phase_deg(time))
            )
    return echoes, refocusing


def _refocuses(pulse: Pulse, adcs: list[Adc], mirrored: NDArray, voxel_m: NDArray) -> bool:
    """Whether the pulse refocuses: by its use (absent in 1.4), else by its echo or its angle."""
    if pulse.rf.use in ("excitation", "refocusing"):
        return pulse.rf.use == "refocusing"
    if adcs:
        fresh, refocused = (
            np.abs(_closest(adcs[0], zero)[1] * voxel_m).max() < MISSED
            for zero in (pulse.moment, mirrored)
        )
        if fresh != refocused:
            return bool(refocused)
    return pulse.rf.tip_deg > REFOCUSING_DEG


def _closest(adc: Adc, zero: NDArray) -> tuple[float, NDArray]:
    """The time and k of the first closest approach: a rewound spiral comes back at its end."""
    kept = slice(None, None, -(-adc.samples // _PATH_POINTS))
    times, path = adc.times[kept], (adc.moment - zero)[:, None] + adc.turn @ adc.path[:, kept]
    steps = np.diff(path)
    squares = np.sum(steps**2, axis=0)
    if not squares.any():
        return float(times[0]), path[:, 0]
    along = np.clip(-np.sum(path[:, :-1] * steps, axis=0) / np.where(squares, squares, 1), 0, 1)
    points = path[:, :-1] + along * steps
    distances = np.linalg.norm(points, axis=0)
    step = int(np.argmax(distances <= distances.min() + np.sqrt(squares.max())))
    while step + 1 < len(distances) and distances[step + 1] < distances[step]:
        step += 1
    return float(times[step] + along[step] * (times[step + 1] - times[step])), points[:, step]
