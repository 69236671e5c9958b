"""Ordinary relaxometry: one exponential in one time that varies over the frames."""

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._models.base import (
    FINE_RANK,
    T1,
    T2,
    Echoes,
    NamedModel,
    Parameter,
    decay,
    decay_slope,
    span,
    varies,
)

# The b of 1 − b·exp(−TI/T1). Noise scatters it around its ideal 2, so a bound there would bias T1.
INVERSION_FACTOR = Parameter("inversion_factor", 1.0, 2.2)


class InversionRecovery(NamedModel):
    """1 − b·exp(−TI/T1), with its sign. b takes up an imperfect inversion and a short TR.

    If TR varies, and not by following TI, the signal is the steady state of each frame's own TR.
    """

    parameters = (T1, INVERSION_FACTOR)
    seconds_below: ClassVar = {"ti_ms": 20.0}
    _has_look_alikes = True

    @classmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        return {"ti_ms": np.geomspace(100, 6000, frames) * t1_factor}

    def __init__(
        self,
        ti_ms: NDArray,
        tr_ms: NDArray | None = None,
        te_ms: NDArray | None = None,
        flip_angle_deg: NDArray | None = None,
        rf_phase_deg: NDArray | None = None,
    ):
        others = {"te_ms": te_ms, "flip_angle_deg": flip_angle_deg, "rf_phase_deg": rf_phase_deg}
        self.ti_ms = varying_times("inversion-recovery", "ti_ms", ti_ms=ti_ms, **others)
        self._tr_ms = None
        if tr_ms is not None and varies(tr_ms) and varies(tr_ms - ti_ms):
            frame = np.argmin(tr_ms - ti_ms)
            if tr_ms[frame] < ti_ms[frame]:
                raise InputError(
                    f"tr_ms ({tr_ms[frame]:g}) is shorter than ti_ms ({ti_ms[frame]:g}) in frame "
                    f"{frame}; expected the time from one inversion to the next"
                )
            self._tr_ms, self._least_rank = tr_ms, FINE_RANK
        # An angle above 90° is that of the refocusing.
        flip_deg = 90.0 if flip_angle_deg is None else min(abs(flip_angle_deg[0]), 90.0)
        self._cos_flip = np.cos(np.deg2rad(flip_deg))

    def usual_maps(self, t1_ms: NDArray) -> dict[str, ArrayLike]:
        return {INVERSION_FACTOR.name: 2.0}

    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        t1_ms, factor = values
        recovered = 1 - factor * decay(self.ti_ms, t1_ms)
        if self._tr_ms is None:
            return recovered.T
        carried = (factor - 1) * decay(self._tr_ms, t1_ms)
        return ((recovered + carried) / (1 + self._cos_flip * carried)).T

    def derivatives(self, *values: NDArray, **known: NDArray) -> NDArray:
        if self._tr_ms is not None:
            return super().derivatives(*values)
        t1_ms, factor = values
        return -np.stack([factor * decay_slope(self.ti_ms, t1_ms), decay(self.ti_ms, t1_ms)]).mT


class SaturationRecovery(NamedModel):
    """1 − exp(−t/T1), where t is TI if that varies, and otherwise TR."""

    parameters = (T1,)
    seconds_below: ClassVar = {"tr_ms": 20.0, "ti_ms": 20.0}

    @classmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        return {"tr_ms": np.geomspace(100, 6000, frames) * t1_factor}

    @classmethod
    def required_keys(cls, present: Collection[str]) -> list[str]:
        return ["ti_ms" if "ti_ms" in present else "tr_ms"]

    def __init__(
        self,
        tr_ms: NDArray | None = None,
        ti_ms: NDArray | None = None,
        te_ms: NDArray | None = None,
        flip_angle_deg: NDArray | None = None,
        rf_phase_deg: NDArray | None = None,
    ):
        self.recovery_ms = varying_times(
            "saturation-recovery",
            "ti_ms" if ti_ms is not None and (tr_ms is None or varies(ti_ms)) else "tr_ms",
            ti_ms=ti_ms,
            tr_ms=tr_ms,
            te_ms=te_ms,
            flip_angle_deg=flip_angle_deg,
            rf_phase_deg=rf_phase_deg,
        )

    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        return 1 - decay(self.recovery_ms, *values).T

    def derivatives(self, *values: NDArray, **known: NDArray) -> NDArray:
        return -decay_slope(self.recovery_ms, *values).T[None]


class EchoSeries(NamedModel):
    """The base of the models whose frames are echoes at different times."""

    seconds_below: ClassVar = {"te_ms": 2.0}
    example_frames = 16

    @classmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        return {"te_ms": 10.0 * np.arange(1, frames + 1) * t2_factor}


class MultiEcho(EchoSeries):
    """exp(−TE/T2), times exp(2πi·b0·TE) for gradient echoes off resonance."""

    parameters = (T2,)
    known_maps = ("b0_hz",)

    def __init__(
        self,
        te_ms: NDArray,
        tr_ms: NDArray | None = None,
        ti_ms: NDArray | None = None,
        flip_angle_deg: NDArray | None = None,
        rf_phase_deg: NDArray | None = None,
    ):
        self.te_ms = varying_times(
            "multi-echo",
            "te_ms",
            te_ms=te_ms,
            tr_ms=tr_ms,
            ti_ms=ti_ms,
            flip_angle_deg=flip_angle_deg,
            rf_phase_deg=rf_phase_deg,
        )

    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        return decay(self.te_ms, *values).T * self._turns(known)

    def derivatives(self, *values: NDArray, **known: NDArray) -> NDArray:
        return decay_slope(self.te_ms, *values).T[None] * self._turns(known)

    def _turns(self, known: dict[str, NDArray]) -> NDArray | float:
        if "b0_hz" not in known:
            return 1.0
        return np.exp(2e-3j * np.pi * np.outer(known["b0_hz"], self.te_ms))

    def _gradient_echoes(self) -> Echoes:
        return Echoes(self.te_ms, (-1.0) ** np.unique(self.te_ms, return_inverse=True)[1])


def varying_times(model: str, key: str, **sequence: NDArray | None) -> NDArray:
    """The times under `key`, which must vary. The other keys must be the same in every frame."""
    times = sequence.pop(key)
    if times is None:
        raise InputError(f"the {model} model needs tr_ms or ti_ms, but both are missing")
    if not varies(times):
        raise InputError(
            f"{key} is {times[0]:g} in every frame; the {model} model needs it to vary, "
            "with one value a frame"
        )
    # A fixed wait from the readout to the next preparation leaves the curve's form as it is.
    tr_ms = sequence.get("tr_ms")
    if key == "ti_ms" and tr_ms is not None and not varies(tr_ms - times):
        del sequence["tr_ms"]
    refuse_varying(model, key, **sequence)
    return times


def refuse_varying(model: str, expected: str, **sequence: NDArray | None) -> None:
    for key, values in sequence.items():
        if values is not None and varies(values):
            raise InputError(
                f"{key} varies ({span(values)}), which the {model} model cannot describe; "
                f"expected only {expected} to vary"
            )
