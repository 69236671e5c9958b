"""Inversion recovery that is read out as it goes, which speeds it up and lowers its end."""

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._models.base import T1, NamedModel, Parameter, rate
from qmri._models.relaxometry import INVERSION_FACTOR, varying_times

# T1/T1*. It is ideally at least 1, but noise and an imperfect inversion can take it below that.
_RATE_FACTOR = Parameter("apparent_rate_factor", 0.5, 25.0)
# The most that pulses add to 1/T1, in 1/ms: that of 22° every 3 ms. With no limit, a recovery too
# fast for the frames would fit any factor, and so any density.
_FASTEST_READOUT = 0.025


class LookLocker(NamedModel):
    """1/r − (1/r + e)·exp(−r·TI/T1), for the apparent rate factor r = T1/T1* and m_z(0) = −e.

    The curve gives only one of r and e. With `b1`, r follows from the pulses, and the map
    `inversion_factor`, 1 + e, is fitted in its place.
    """

    parameters = (T1, _RATE_FACTOR)
    known_maps = ("b1",)
    seconds_below: ClassVar = {"ti_ms": 20.0}
    example_frames = 20

    @classmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        ti_ms = np.linspace(50, 4000, frames) * t1_factor
        return {"ti_ms": ti_ms, "tr_ms": 5.0 * t1_factor, "flip_angle_deg": 5.0}

    def __init__(
        self,
        ti_ms: NDArray,
        tr_ms: NDArray | None = None,
        te_ms: NDArray | None = None,
        flip_angle_deg: NDArray | None = None,
        rf_phase_deg: NDArray | None = None,
        inversion_efficiency: NDArray | None = None,
    ):
        # TR is left out: under cardiac triggering, headers give one that follows the heart.
        others = {"te_ms": te_ms, "flip_angle_deg": flip_angle_deg, "rf_phase_deg": rf_phase_deg}
        self.ti_ms = varying_times("look-locker", "ti_ms", ti_ms=ti_ms, **others)
        self._tr_ms = None if tr_ms is None else float(tr_ms.mean())
        self._flip = None if flip_angle_deg is None else np.deg2rad(flip_angle_deg[0])
        self._efficiency = None if inversion_efficiency is None else float(inversion_efficiency)
        if self._efficiency is not None and not 0 < self._efficiency <= 1:
            raise InputError(
                f"inversion_efficiency is {self._efficiency:g}; the look-locker model needs it "
                "above 0 and at most 1"
            )

    def expect_known(self, names: Collection[str]) -> None:
        if "b1" not in names:
            return
        if self._tr_ms is None or self._flip is None:
            raise InputError("with b1, the look-locker model needs flip_angle_deg and tr_ms")
        if self._tr_ms > 1.01 * np.diff(np.unique(self.ti_ms)).min():
            raise InputError(
                f"tr_ms ({self._tr_ms:g}) is longer than a step of ti_ms; with b1, the look-locker "
                "model needs the time from one readout pulse to the next"
            )
        if self._efficiency is not None:
            raise InputError(
                "b1 and inversion_efficiency are both given; the look-locker model takes one of "
                "them, and fits the other's effect"
            )
        self.parameters = (T1, INVERSION_FACTOR)

    def usual_maps(self, t1_ms: NDArray) -> dict[str, ArrayLike]:
        return {_RATE_FACTOR.name: self._rate_factor(t1_ms, 1.0), INVERSION_FACTOR.name: 2.0}

    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        t1_ms, second = values
        if self.parameters[1] == _RATE_FACTOR:
            factor, start = second, self._efficiency or 1.0
            added = np.minimum((factor - 1) * rate(t1_ms), _FASTEST_READOUT)
        else:
            factor, start = self._rate_factor(t1_ms, known.get("b1", 1.0)), second - 1
            added = (factor - 1) * rate(t1_ms)
        left = np.exp(-np.outer(self.ti_ms, rate(t1_ms) + added))
        return (1 / factor - (1 / factor + start) * left).T

    def _rate_factor(self, t1_ms: NDArray, b1: NDArray | float) -> NDArray:
        if self._tr_ms is None or self._flip is None:
            return np.ones(np.shape(t1_ms))
        kept = np.maximum(np.cos(b1 * self._flip), np.finfo(float).eps)
        return 1 - t1_ms * np.log(kept) / self._tr_ms
