"""What every signal model provides."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError

# The names that no parameter may have, as a regular expression.
_RESERVED = "rho|mask|regions|affine|format_version|relative_residual|(std|atoms)(_.*)?"


@dataclass(frozen=True)
class Parameter:
    """A map that a model fits: its name, with the unit, and its range unless a scan gives one."""

    name: str
    lower: float
    upper: float

    def __post_init__(self) -> None:
        # The name becomes an attribute, a key beside others in maps.npz, and a file's name.
        if not self.name.isidentifier() or re.fullmatch(_RESERVED, self.name):
            raise InputError(f"a parameter cannot be named {self.name!r}; use a name like t1_ms")
        if not -np.inf < self.lower < self.upper < np.inf:
            raise InputError(
                f"{self.name} needs finite bounds, lower below upper, not {self.lower} to "
                f"{self.upper}"
            )


T1 = Parameter("t1_ms", 20.0, 6000.0)
T2 = Parameter("t2_ms", 5.0, 3000.0)
# The `_least_rank` of a model whose tissues differ by less than one voxel's noise. Such a
# difference is alike in many voxels, so it still matters.
FINE_RANK = 8


class Echoes(NamedTuple):
    """Each frame's time of free precession, and its readout's direction, ±1, if those alternate."""

    times_ms: NDArray
    polarities: NDArray


class SignalModel(ABC):
    """The signal of a voxel of unit density in each frame. Set `parameters`, and write `signal`.

    `known_maps` names the measured maps that the model can use, of "b1" and "b0_hz". Those that a
    scan has reach `signal` and `derivatives` as keyword arguments, each an array `(points,)`.
    """

    parameters: tuple[Parameter, ...]
    known_maps: tuple[str, ...] = ()
    # Whether tissues far apart can have nearly the same signal, so that a fit needs more care.
    _has_look_alikes = False
    # The fewest basis signals to keep, where the noise alone would allow too few.
    _least_rank = 0

    @abstractmethod
    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        """Real or complex `(points, frames)`, from an array `(points,)` for each parameter."""

    def derivatives(self, *values: NDArray, **known: NDArray) -> NDArray:
        """Derivatives `(parameters, points, frames)` of `signal`; by default, by differences."""
        slopes = []
        for index, parameter in enumerate(self.parameters):
            value = np.asarray(values[index], dtype=float)
            width = 1e-5 * np.maximum(np.abs(value), 1e-3 * (parameter.upper - parameter.lower))
            above = self.signal(*values[:index], value + width, *values[index + 1 :], **known)
            below = self.signal(*values[:index], value - width, *values[index + 1 :], **known)
            slopes.append((above - below) / (2 * width[:, None]))
        return np.stack(slopes)

    def _distinct_frames(self) -> tuple["SignalModel", NDArray | None]:
        """A model of fewer frames, and which of them each frame is; or itself and None."""
        return self, None

    def _gradient_echoes(self) -> Echoes | None:
        """The frames as gradient echoes, if off-resonance does nothing but turn each of them."""
        return None

    def _precession_ms(self) -> NDArray | None:
        """For how long off-resonance turns each frame's echo, if it has no other effect on it."""
        return None


class SomeFrames(SignalModel):
    """A model that plays all its frames, of which only those `kept` are fitted."""

    def __init__(self, model: SignalModel, kept: NDArray):
        self.parameters, self.known_maps = model.parameters, model.known_maps
        self._model, self._kept = model, kept
        self._has_look_alikes, self._least_rank = model._has_look_alikes, model._least_rank

    def signal(self, *values: NDArray, **known: NDArray) -> NDArray:
        return np.asarray(self._model.signal(*values, **known))[:, self._kept]

    def _distinct_frames(self) -> tuple[SignalModel, NDArray]:
        model, index = self._model._distinct_frames()
        return model, self._kept if index is None else index[self._kept]

    def _gradient_echoes(self) -> Echoes | None:
        echoes = self._model._gradient_echoes()
        return echoes and Echoes(*(values[self._kept] for values in echoes))

    def _precession_ms(self) -> NDArray | None:
        times = self._model._precession_ms()
        return None if times is None else times[self._kept]


class NamedModel(SignalModel):
    """A model that files and flags can name. Its constructor's arguments are sequence keys.

    Attributes:
        is_pulse_train: whether each frame is one pulse of a rapid train.
        seconds_below: for each time key, the value below which it was probably given in seconds.
        example_frames: the frames of a simulated scan, unless the user says otherwise.
    """

    is_pulse_train: ClassVar[bool] = False
    seconds_below: ClassVar[Mapping[str, float]] = {}
    example_frames: ClassVar[int] = 10

    @classmethod
    @abstractmethod
    def example(cls, frames: int, t1_factor: float, t2_factor: float) -> dict[str, Any]:
        """A usual sequence to simulate, for tissues whose times are scaled by these factors."""

    @classmethod
    def required_keys(cls, present: Collection[str]) -> list[str]:
        """The sequence keys that the model needs, in a scan that has those `present`."""
        arguments = inspect.signature(cls).parameters
        return [key for key, argument in arguments.items() if argument.default is argument.empty]

    def expect_known(self, names: Collection[str]) -> None:
        """Adapt `parameters` to the known maps that the scan has. Most models need not."""

    def usual_maps(self, t1_ms: NDArray) -> dict[str, ArrayLike]:
        """True values to simulate, of the maps that are no property of the tissue."""
        return {}


def decay(time_ms: NDArray, constant_ms: NDArray) -> NDArray:
    """exp(−t/T), `(times, points)`. It is 0 at T = 0."""
    return np.exp(np.outer(-time_ms, rate(constant_ms))) * (np.asarray(constant_ms) > 0)


def decay_slope(time_ms: NDArray, constant_ms: NDArray) -> NDArray:
    """The derivative of `decay` in T."""
    return decay(time_ms, constant_ms) * np.outer(time_ms, rate(constant_ms) ** 2)


def rate(constant_ms: NDArray) -> NDArray:
    """1/T, and 0 at T = 0."""
    return 1 / np.where(np.asarray(constant_ms) > 0, constant_ms, np.inf)


def varies(values: NDArray) -> bool:
    """Whether the values differ by more than the round-off of a header."""
    return bool(np.ptp(values) > 1e-6 * np.abs(values).max())


def span(values: NDArray) -> str:
    return f"{values.min():g} to {values.max():g}"
