"""A scan: the measured data, and all that is known of how they were measured."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._models import MODELS, SignalModel, build_model

SEQUENCE_KEYS = ("flip_angle_deg", "tr_ms", "te_ms")
RANGE_KEYS = {"t1_range_ms": "t1_ms", "t2_range_ms": "t2_ms"}
OPTIONAL_FIELDS: dict[str, Callable[[str, ArrayLike], object]] = {
    **dict.fromkeys(SEQUENCE_KEYS, valid.per_frame),
    **dict.fromkeys(RANGE_KEYS, valid.time_range),
    "noise_std": valid.noise_level,
    "affine": valid.voxel_to_world,
}
# The default of a field that construction either fills in or reports as missing.
_ABSENT: Any = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scan:
    """One Cartesian slice. Construction raises `InputError` for anything that cannot be used.

    Attributes:
        kspace: complex `(frames, coils, ny, nx)`, centred, with one coil. It may be given as
            `(frames, ny, nx)`, or with a leading axis of one slice. Complex data are not copied.
        mask: boolean `(frames, ny, nx)`, true where sampled. Default: the non-zero entries.
        model: the name of a signal model, or a `SignalModel` that holds its own sequence.
        flip_angle_deg, tr_ms, te_ms: a number, or one value a frame.
        t1_range_ms, t2_range_ms: `(lower, upper)` bounds on the maps.
        noise_std: of the real and of the imaginary part of a sample.
        affine: `(4, 4)`, from the voxel index `(x, y, slice)` to RAS millimetres.
        truth: the true maps `(ny, nx)` of a simulation by name, used only to measure errors.
    """

    kspace: NDArray = field(default=_ABSENT)
    mask: NDArray = field(default=_ABSENT)
    model: str | SignalModel = field(default=_ABSENT)
    flip_angle_deg: ArrayLike | None = None
    tr_ms: ArrayLike | None = None
    te_ms: ArrayLike | None = None
    t1_range_ms: tuple[float, float] | None = None
    t2_range_ms: tuple[float, float] | None = None
    noise_std: float | None = None
    affine: NDArray | None = None
    truth: Mapping[str, NDArray] | None = None

    def __post_init__(self) -> None:
        def settle(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        settle("kspace", _kspace(self.kspace))
        settle("mask", _mask(self.mask, self.kspace[:, 0]))
        settle("model", _model(self.model))
        for name, check in OPTIONAL_FIELDS.items():
            if getattr(self, name) is not None:
                settle(name, check(name, getattr(self, name)))
        if self.truth is not None:
            settle("truth", _truth(self.truth, self.shape))
        fitted = [parameter.name for parameter in self.signal_model.parameters]
        for key, name in RANGE_KEYS.items():
            if name in self.ranges and name not in fitted:
                raise InputError(f"{key} is given, but the model fits only {', '.join(fitted)}")

    @property
    def frames(self) -> int:
        return self.kspace.shape[0]

    @property
    def shape(self) -> tuple[int, int]:
        """The image's `(ny, nx)`."""
        return self.kspace.shape[-2], self.kspace.shape[-1]

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The bounds that were given, by the name of the map."""
        given = {name: getattr(self, key) for key, name in RANGE_KEYS.items()}
        return {name: bounds for name, bounds in given.items() if bounds is not None}

    @cached_property
    def signal_model(self) -> SignalModel:
        sequence = {key: v for key in SEQUENCE_KEYS if (v := getattr(self, key)) is not None}
        if isinstance(self.model, str):
            return build_model(self.model, self.frames, sequence)
        if sequence:
            raise InputError(
                f"a SignalModel holds its own sequence, so {', '.join(sequence)} cannot be given"
            )
        _check_own_model(self.model, self.frames)
        return self.model

    def save(self, path: str | PathLike[str]) -> None:
        """Write a `.npz` file for `load_scan`."""
        from qmri._files.scan import save_scan

        save_scan(self, path)

    def __repr__(self) -> str:
        return f"Scan(model={self.model!r}, frames={self.frames}, shape={self.shape})"


def _kspace(given: ArrayLike | None) -> NDArray:
    if given is None:
        raise InputError("kspace is missing")
    kspace = valid.numbers("kspace", given, kinds="iufc")
    if not 3 <= kspace.ndim <= 5:
        raise InputError(f"kspace has shape {kspace.shape}; expected (frames, ny, nx)")
    if kspace.ndim == 5 and len(kspace) > 1:
        raise InputError(f"kspace has {len(kspace)} slices; only one slice is supported")
    if kspace.ndim > 3 and kspace.shape[-3] > 1:
        raise InputError(
            f"kspace has shape {kspace.shape}, which means {kspace.shape[-3]} coils; "
            "only one coil is supported"
        )
    single = np.result_type(kspace.dtype, np.complex64) == np.complex64
    kspace = np.ascontiguousarray(kspace, np.complex64 if single else np.complex128)
    return kspace.reshape(-1, 1, *kspace.shape[-2:])


def _mask(given: ArrayLike | None, kspace: NDArray) -> NDArray:
    mask = kspace != 0 if given is None else valid.binary("mask", given)
    if mask.shape in ((len(kspace), 1, *kspace.shape[1:]), (1, len(kspace), 1, *kspace.shape[1:])):
        mask = mask.reshape(kspace.shape)
    if mask.shape != kspace.shape:
        raise InputError(
            f"mask has shape {mask.shape}, but kspace has (frames, ny, nx) = {kspace.shape}"
        )
    if given is not None and not mask.any():
        raise InputError("mask is all zero: nothing is sampled")
    if not any(frame[sampled].any() for frame, sampled in zip(kspace, mask, strict=True)):
        raise InputError("kspace is all zero" + ("" if given is None else " where it is sampled"))
    return np.ascontiguousarray(mask)


def _model(given: object) -> str | SignalModel:
    if given is None:
        raise InputError(f"model is missing; the models are {', '.join(MODELS)}")
    if isinstance(given, SignalModel):
        return given
    if not isinstance(given, str):
        raise InputError(f"model must be a name or a SignalModel, not {type(given).__name__}")
    return given.strip().lower()


def _check_own_model(model: SignalModel, frames: int) -> None:
    name = type(model).__name__
    if not getattr(model, "parameters", None):
        raise InputError(f"{name} must set `parameters`")
    middle = (np.array([(each.lower + each.upper) / 2]) for each in model.parameters)
    shape = np.shape(model.signal(*middle))
    if shape != (1, frames):
        raise InputError(
            f"{name}.signal has shape {shape} for one point, but the scan has {frames} frames; "
            "expected (points, frames)"
        )


def _truth(given: Mapping[str, ArrayLike], shape: tuple[int, int]) -> dict[str, NDArray]:
    if "rho" not in given:
        raise InputError("the truth needs the map rho (true_rho in a file), which is missing")
    truth = {name: valid.numbers(f"true_{name}", given[name], kinds="iufc") for name in given}
    for name, values in truth.items():
        if values.shape != shape:
            raise InputError(f"true_{name} has shape {values.shape}, but the image has {shape}")
    if not truth["rho"].any():
        raise InputError("true_rho is all zero")
    return truth
