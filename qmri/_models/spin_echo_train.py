"""A train of spin echoes (CPMG), whose imperfect refocusing adds stimulated echoes."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._events import Event, Gradient, Pulse, Readout
from qmri._models.base import FINE_RANK, T2, Parameter, span, varies
from qmri._models.event_sequence import EventSequence
from qmri._models.profiles import checked_time_bandwidth, pulse_profiles
from qmri._models.relaxometry import EchoSeries, varying_times
from qmri._slice_profile import sinc_positions, sinc_profile

# No header gives the pulses' shapes. These are usual: windowed sincs, of which the refocusing one
# selects a wider slice.
_TIME_BANDWIDTH, _REFOCUSING_WIDTH = 4.0, 1.2
# The train hardly sees T1, so it is taken to be this much longer than T2.
_T1_BEYOND_T2_MS = 1000.0
# The range of a fitted B1. Below it, stimulated echoes let a far shorter T2 pass for the true one.
_LEAST_B1, _MOST_B1 = 0.5, 1.3
# Headers round echo times, by up to this share of the spacing.
_ROUNDING = 0.04
_MOST_ECHOES = 4096


class SpinEchoTrain(EchoSeries):
    """90°, then evenly spaced refocusing pulses of `flip_angle_deg` between equal crushers.

    It fits `b1` too, unless the scan has it.
    """

    known_maps = ("b1",)

    def __init__(
        self,
        te_ms: NDArray,
        flip_angle_deg: NDArray | None = None,
        slice_profile: NDArray | None = None,
        tr_ms: NDArray | None = None,
        ti_ms: NDArray | None = None,
        rf_phase_deg: NDArray | None = None,
        time_bandwidth: NDArray | None = None,
    ):
        others = {"tr_ms": tr_ms, "ti_ms": ti_ms, "rf_phase_deg": rf_phase_deg}
        varying_times("spin-echo-train", "te_ms", te_ms=te_ms, **others)
        if (train := echo_train(te_ms)) is None:
            raise InputError(
                f"te_ms ({span(te_ms)}) are not echoes of one evenly spaced train; for spin echoes "
                "that each have their own excitation, the model is multi-echo"
            )
        intervals, self._echo_of = train
        angles = self._angles(flip_angle_deg, len(intervals))
        excitation, refocusing = _profiles(slice_profile, time_bandwidth, angles)
        events: list[Event] = [Pulse(90, profile=excitation)]
        for interval, angle, profile in zip(intervals, angles, refocusing, strict=True):
            crusher = Gradient(1, interval / 2)
            events += [crusher, Pulse(angle, 90, profile=profile), crusher, Readout(90)]
        self._train = EventSequence(events)
        # With one angle across the slice, as much above 180° looks the same as below.
        most = _MOST_B1 if varies(refocusing) else np.clip(180 / angles.max(), 1, _MOST_B1)
        self.parameters = (T2, Parameter("b1", _LEAST_B1, float(most)))

    def expect_known(self, names: Collection[str]) -> None:
        self.parameters = tuple(each for each in self.parameters if each.name not in names)
        self._has_look_alikes = "b1" not in names
        self._least_rank = FINE_RANK * self._has_look_alikes

    def usual_maps(self, t1_ms: NDArray) -> dict[str, ArrayLike]:
        return {"b1": 0.9}

    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        t2_ms = np.asarray(values[0], float)
        b1 = values[1] if len(values) > 1 else known.get("b1", np.ones(1))
        return self._train.signal(t2_ms + _T1_BEYOND_T2_MS, t2_ms, b1=b1).real[:, self._echo_of]

    def _angles(self, by_frame: NDArray | None, count: int) -> NDArray:
        """The angle of each refocusing pulse that is played."""
        if by_frame is None:
            return np.full(count, 180.0)
        if by_frame.min() <= 0:
            raise InputError(
                f"flip_angle_deg holds {by_frame.min():g}; expected the refocusing angle, as 180"
            )
        angles = np.full(count, np.nan if varies(by_frame) else by_frame[0])
        angles[self._echo_of] = by_frame
        if not np.allclose(angles[self._echo_of], by_frame) or np.isnan(angles).any():
            raise InputError(
                "flip_angle_deg varies, so the spin-echo-train model needs one frame for each "
                "echo from the first; give them all, and leave some out with skip_frames"
            )
        return angles


def echo_train(te_ms: NDArray) -> tuple[NDArray, NDArray] | None:
    """The interval before each echo that was played, and which echo each frame is.

    Echoes may be missing, and the first may take longer. None if the times fit no such train.
    """
    times, echoes = np.unique(te_ms, return_inverse=True)
    if times[0] <= 0:
        return None
    gaps = np.diff(times, prepend=0.0)
    for parts in (1, 2, 3):
        numbers = np.cumsum(np.round(parts * gaps / gaps.min()))
        spacing = times @ numbers / (numbers @ numbers)
        even = np.abs(numbers * spacing - times).max() <= _ROUNDING * spacing
        if even and numbers[-1] <= _MOST_ECHOES:
            return np.full(int(numbers[-1]), spacing), numbers.astype(int)[echoes] - 1
        if len(gaps) > 2 and np.ptp(gaps[1:]) <= _ROUNDING * gaps[1]:
            return gaps, echoes
    return None


def _profiles(
    given: NDArray | None, time_bandwidth: NDArray | None, angles: NDArray
) -> tuple[NDArray, NDArray]:
    """Factors on the excitation `(positions,)` and on each refocusing `(pulses, positions)`."""
    if time_bandwidth is not None:
        product = checked_time_bandwidth(time_bandwidth, given)
    elif given is not None:
        return given, pulse_profiles(angles, given, None)
    else:
        product = _TIME_BANDWIDTH
    positions = sinc_positions(product)
    return (
        sinc_profile(product, 90, positions)[0],
        sinc_profile(product, angles, positions / _REFOCUSING_WIDTH),
    )
