"""The `Scan` class, which holds its fields to each other and to the signal model."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._models import MODELS, SignalModel, build_model
from qmri._scan import calibration, data

PER_FRAME_KEYS = ("flip_angle_deg", "rf_phase_deg", "tr_ms", "te_ms", "ti_ms")
SEQUENCE_KEYS: dict[str, Callable[[str, ArrayLike], Any]] = {
    **dict.fromkeys(PER_FRAME_KEYS, valid.per_frame),
    "inversion_efficiency": valid.one_number,
    "slice_profile": valid.vector,
}
RANGE_KEYS = {"t1_range_ms": "t1_ms", "t2_range_ms": "t2_ms"}
KSPACE_ONLY_KEYS = ("kspace", "mask", "trajectory", "coil_maps", "noise_samples")
# The default of a field that construction fills in, unless the kind of scan has no such field.
_ABSENT: Any = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scan:
    """One slice: Cartesian k-space, k-space on a trajectory, or a series of images.

    Construction raises `InputError` for anything that cannot be used. The shapes below hold
    afterwards. An axis of one coil may be left out, a leading axis of one slice may be given, and
    one frame's `mask` or `trajectory` stands for all. Complex data are not copied.

    Attributes:
        kspace: complex. Cartesian: `(frames, coils, ny, nx)`, centred. With a trajectory:
            `(frames, coils, samples)`. None for images.
        mask: boolean `(frames, ny, nx)` or `(frames, samples)`, true where sampled. Default: the
            non-zero entries if Cartesian, else every sample. None for images.
        trajectory: `(frames, samples, 2)` as `(ky, kx)`, in cycles per field of view (±N/2).
        image_shape: `(ny, nx)`, with a trajectory. Otherwise None: see `shape`.
        images: `(frames, ny, nx)` in place of `kspace`; real unless it has an imaginary part.
        model: the name of a signal model, or a `SignalModel` that holds its own sequence.
        flip_angle_deg, rf_phase_deg, tr_ms, te_ms, ti_ms: a number, or one value a frame.
        inversion_efficiency: one number, 1 being a perfect inversion.
        slice_profile: factors on the flip angle at evenly spaced places across the slice.
        t1_range_ms, t2_range_ms: `(lower, upper)` bounds on the maps.
        coil_maps: complex `(coils, ny, nx)`.
        noise_samples: complex `(coils, n)`, measured with no signal, for prewhitening.
        b1: a factor on the flip angle, 1 being nominal; a number or `(ny, nx)`.
        b0_hz: the off-resonance; a number or `(ny, nx)`.
        noise_std: of the real and of the imaginary part of a sample.
        affine: `(4, 4)`, from the voxel index `(x, y, slice)` to RAS millimetres.
        truth: the true maps `(ny, nx)` of a simulation by name, used only to measure errors.
    """

    kspace: NDArray = field(default=_ABSENT)
    mask: NDArray = field(default=_ABSENT)
    trajectory: NDArray | None = None
    image_shape: tuple[int, int] | None = None
    images: NDArray | None = None
    model: str | SignalModel = field(default=_ABSENT)
    flip_angle_deg: ArrayLike | None = None
    rf_phase_deg: ArrayLike | None = None
    tr_ms: ArrayLike | None = None
    te_ms: ArrayLike | None = None
    ti_ms: ArrayLike | None = None
    inversion_efficiency: float | None = None
    slice_profile: ArrayLike | None = None
    t1_range_ms: tuple[float, float] | None = None
    t2_range_ms: tuple[float, float] | None = None
    coil_maps: NDArray | None = None
    noise_samples: NDArray | None = None
    b1: ArrayLike | None = None
    b0_hz: ArrayLike | None = None
    noise_std: float | None = None
    affine: NDArray | None = None
    truth: Mapping[str, NDArray] | None = None

    def __post_init__(self) -> None:
        for name, value in (self._checked_data() | {"model": _model(self.model)}).items():
            object.__setattr__(self, name, value)
        checks: dict[str, Callable[[str, Any], object]] = {
            **SEQUENCE_KEYS,
            **dict.fromkeys(RANGE_KEYS, valid.time_range),
            **dict.fromkeys(
                calibration.NOMINAL, lambda key, map_: calibration.known_map(key, map_, self.shape)
            ),
            "coil_maps": lambda _, maps: calibration.coil_maps(maps, self.coils, self.shape),
            "noise_samples": lambda _, samples: calibration.noise_samples(samples, self.coils),
            "noise_std": valid.noise_level,
            "affine": valid.voxel_to_world,
            "truth": lambda _, maps: _truth(maps, self.shape),
        }
        for name, value in self._given(checks).items():
            object.__setattr__(self, name, checks[name](name, value))
        self._check_against_model()

    @property
    def frames(self) -> int:
        return len(self._data)

    @property
    def coils(self) -> int:
        """1 for images."""
        return self.kspace.shape[1] if self.images is None else 1

    @property
    def shape(self) -> tuple[int, int]:
        """The image's `(ny, nx)`."""
        return self.image_shape or (self._data.shape[-2], self._data.shape[-1])

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The bounds that were given, by the name of the map."""
        return {RANGE_KEYS[key]: bounds for key, bounds in self._given(RANGE_KEYS).items()}

    @property
    def known_maps(self) -> dict[str, NDArray]:
        """`b1` and `b0_hz`, each `()` or `(ny, nx)`, if given and taken by the model."""
        given = self._given(calibration.NOMINAL)
        return {name: given[name] for name in given if name in self.signal_model.known_maps}

    @cached_property
    def signal_model(self) -> SignalModel:
        sequence = self._given(SEQUENCE_KEYS)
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
        sizes = f"frames={self.frames}, coils={self.coils}, shape={self.shape}"
        return f"Scan(model={self.model!r}, {sizes})"

    @property
    def _data(self) -> NDArray:
        return self.kspace if self.images is None else self.images

    def _given(self, keys: Iterable[str]) -> dict[str, Any]:
        return {key: value for key in keys if (value := getattr(self, key)) is not None}

    def _checked_data(self) -> dict[str, Any]:
        if self.images is not None:
            if extra := self._given(KSPACE_ONLY_KEYS):
                hint = "; a body mask is given to the reconstruction" if "mask" in extra else ""
                raise InputError(
                    f"images is given with {', '.join(extra)}; expected either images or "
                    f"k-space and what describes it{hint}"
                )
            return data.image_series(self.images, self.image_shape)
        if self.kspace is None:
            raise InputError("kspace is missing; a scan needs kspace or images")
        if self.trajectory is None:
            return data.cartesian(self.kspace, self.mask, self.image_shape)
        return data.non_cartesian(self.kspace, self.mask, self.trajectory, self.image_shape)

    def _check_against_model(self) -> None:
        fitted = [parameter.name for parameter in self.signal_model.parameters]
        for key in self._given(RANGE_KEYS):
            if RANGE_KEYS[key] not in fitted:
                raise InputError(f"{key} is given, but the model fits only {', '.join(fitted)}")
        model = self.model if isinstance(self.model, str) else type(self.model).__name__
        for name, values in self._given(calibration.NOMINAL).items():
            nominal = calibration.NOMINAL[name]
            if name not in self.known_maps and np.any(values != nominal):
                raise InputError(
                    f"{name} is given and is not {nominal:g}, but the {model} model takes no "
                    f"{name}; leave it out"
                )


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
