"""bSSFP and FISP fingerprinting: an inversion, then one pulse and one echo a frame."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._events import Event, Gradient, Pulse, Readout, Spoiler, Wait
from qmri._models.base import NamedModel, span, varies
from qmri._models.event_sequence import EventSequence
from qmri._models.profiles import pulse_profiles


class PulseTrain(EventSequence, NamedModel):
    """From m_z = −efficiency, wait TI. Then in each frame: tip, read after TE, relax until TR.

    The receiver follows the RF phase, unless it has its own. `profiles` is `(frames, positions)`,
    and `spoiler` is the gradient's area after each echo.
    """

    is_pulse_train = True
    seconds_below: ClassVar = {"te_ms": 0.05, "ti_ms": 1.0}
    _negligible = 1e-9

    def __init__(
        self,
        flip_angle_deg: NDArray,
        tr_ms: NDArray,
        te_ms: NDArray,
        ti_ms: NDArray | None,
        rf_phase_deg: NDArray | None,
        receiver_phase_deg: NDArray | None,
        inversion_efficiency: NDArray | None,
        profiles: NDArray,
        spoiler: float = 0.0,
        diffusivity: float = 0.0,
    ):
        if np.any(te_ms > tr_ms):
            frame = int(np.argmax(te_ms > tr_ms))
            raise InputError(
                f"te_ms ({te_ms[frame]:g}) is longer than tr_ms ({tr_ms[frame]:g}) in frame {frame}"
            )
        inversion_deg = np.rad2deg(np.arccos(-_efficiency(inversion_efficiency)))
        inversion = Pulse(inversion_deg, follows_b1=False)
        events: list[Event] = [inversion, Spoiler(), Wait(_delay(ti_ms))]
        phases = 0 * tr_ms if rf_phase_deg is None else rf_phase_deg
        receivers = phases if receiver_phase_deg is None else receiver_phase_deg
        for flip, phase, profile, receiver, te, tr in zip(
            flip_angle_deg, phases, profiles, receivers, te_ms, tr_ms, strict=True
        ):
            pulse = Pulse(flip, phase, profile=profile)
            events += [pulse, Wait(te), Readout(receiver), Gradient(spoiler, tr - te)]
        super().__init__(events, diffusivity)

    @classmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        # Sine lobes of 25 pulses and 5 rests, every second one halved.
        lobe, pulse = np.divmod(np.arange(frames), 30)
        angles = (10 + 50 * np.sin(np.pi * pulse / 25)) * (pulse < 25) / (1 + lobe % 2)
        return {"flip_angle_deg": angles, "tr_ms": 12.0}


class Bssfp(PulseTrain):
    """The gradients are balanced, so a voxel precesses as one. TE is TR/2 unless given."""

    example_frames = 100

    def __init__(
        self,
        flip_angle_deg: NDArray,
        tr_ms: NDArray,
        te_ms: NDArray | None = None,
        ti_ms: NDArray | None = None,
        rf_phase_deg: NDArray | None = None,
        inversion_efficiency: NDArray | None = None,
        slice_profile: NDArray | None = None,
        time_bandwidth: NDArray | None = None,
        receiver_phase_deg: NDArray | None = None,
    ):
        te_ms = tr_ms / 2 if te_ms is None else te_ms
        super().__init__(
            *(flip_angle_deg, tr_ms, te_ms, ti_ms, rf_phase_deg, receiver_phase_deg),
            inversion_efficiency,
            pulse_profiles(flip_angle_deg, slice_profile, time_bandwidth),
        )


class Fisp(PulseTrain):
    """After each echo, the same gradient dephases the voxel. TE is 0 unless given."""

    known_maps = ("b1",)
    example_frames = 500

    def __init__(
        self,
        flip_angle_deg: NDArray,
        tr_ms: NDArray,
        te_ms: NDArray | None = None,
        ti_ms: NDArray | None = None,
        rf_phase_deg: NDArray | None = None,
        inversion_efficiency: NDArray | None = None,
        slice_profile: NDArray | None = None,
        time_bandwidth: NDArray | None = None,
        receiver_phase_deg: NDArray | None = None,
        spoiler_cycles_per_mm: NDArray | None = None,
        diffusion_mm2_per_s: NDArray | None = None,
    ):
        if diffusion_mm2_per_s and spoiler_cycles_per_mm is None:
            raise InputError(
                "diffusion_mm2_per_s is given, and its effect depends on the spoiler: give "
                "spoiler_cycles_per_mm, the gradient's net area in a TR"
            )
        if spoiler_cycles_per_mm == 0:
            raise InputError("spoiler_cycles_per_mm is 0; with no spoiler, the model is bssfp")
        te_ms = 0 * tr_ms if te_ms is None else te_ms
        super().__init__(
            *(flip_angle_deg, tr_ms, te_ms, ti_ms, rf_phase_deg, receiver_phase_deg),
            inversion_efficiency,
            pulse_profiles(flip_angle_deg, slice_profile, time_bandwidth),
            spoiler=float(spoiler_cycles_per_mm or 1),
            diffusivity=float(diffusion_mm2_per_s or 0),
        )

    @classmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        return super().example(frames, t1_factor, t2_factor) | {"te_ms": 2.0, "ti_ms": 20.0}


def _delay(ti_ms: NDArray | None) -> float:
    if ti_ms is not None and varies(ti_ms):
        raise InputError(
            f"ti_ms varies ({span(ti_ms)}); expected one delay from inversion to the first pulse"
        )
    return 0.0 if ti_ms is None else float(ti_ms[0])


def _efficiency(value: NDArray | None) -> float:
    if value is not None and abs(value) > 1:
        raise InputError(
            f"inversion_efficiency is {value:g}; expected one number from 1 (a perfect inversion) "
            "to -1 (no inversion)"
        )
    return 1.0 if value is None else float(value)
