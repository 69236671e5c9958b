"""The `Scan` class: the data, how they were acquired, and what comes with them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _limits
from qmri._errors import InputError, NoSignalError
from qmri._events import Event
from qmri._files.scan_file import write_scan_file
from qmri._keys import (
    FIELD_KEYS,
    NOMINAL,
    PER_FRAME_KEYS,
    RANGE_KEYS,
    SEQUENCE_KEYS,
    checked_shape,
)
from qmri._models import SignalModel, build_model
from qmri._scan import calibration, checks, mistakes, partitions, volume
from qmri._scan.doubts import doubts_about
from qmri._scan.lines import Lines
from qmri._scan.model import check_own_model, checked_model
from qmri._slices import Slices

# The default of a field that construction fills in, unless the kind of scan has no such field.
_ABSENT: Any = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Scan:
    """Cartesian k-space, k-space on a trajectory, or a series of images.

    Construction raises `InputError` for anything that cannot be used. The shapes below hold
    afterwards. An axis of one coil may be left out, and one frame's `mask` or `trajectory` stands
    for all. Complex data are not copied.

    A volume has a leading axis of slices on its data, and on whatever else differs between slices.
    Those fields stay as given, and `slice` checks each slice when it is asked for.

    K-space that is encoded along z is split into slices if all its kz partitions are sampled alike.
    Otherwise it is one 3-D scan, in which `(nz, ny, nx)` stands for each image's `(ny, nx)` below.

    Attributes:
        kspace: complex. Cartesian: `(frames, coils, ny, nx)`, centred. With a trajectory:
            `(frames, coils, samples)`. None for images.
        mask: boolean `(frames, ny, nx)` or `(frames, samples)`, true where sampled. Default: the
            non-zero entries if Cartesian, else every sample. None for images.
        trajectory: `(frames, samples, 2)` as `(ky, kx)`, in cycles per field of view (±N/2).
            With three columns it is `(kz, ky, kx)`.
        image_shape: `([nz,] ny, nx)`, with a trajectory. Otherwise None: see `shape`.
        images: `(frames, ny, nx)` in place of `kspace`; real unless it has an imaginary part.
        model: the name of a signal model, or a `SignalModel` that holds its own sequence.
        flip_angle_deg, rf_phase_deg, tr_ms, te_ms, ti_ms: a number, or one value a frame.
        receiver_phase_deg: likewise, for a pulse train. Default: the receiver follows the RF phase.
        inversion_efficiency: one number, 1 being a perfect inversion.
        slice_profile: factors on the flip angle at evenly spaced places across the slice.
        time_bandwidth: that of a windowed sinc pulse, whose profile stands for `slice_profile`.
        spoiler_cycles_per_mm, diffusion_mm2_per_s: the gradient's net area in a TR of "fisp", and
            the diffusivity.
        events: for the model "events", a list of `Pulse`, `Wait`, `Gradient`, `Readout` and
            `Spoiler`. It is kept as a table.
        t1_range_ms, t2_range_ms: `(lower, upper)` bounds on the maps.
        coil_maps: complex `(coils, ny, nx)`.
        noise_samples: complex `(coils, n)`, measured with no signal, for prewhitening.
        b1: a factor on the flip angle, 1 being nominal; a number or `(ny, nx)`.
        b0_hz: the off-resonance; a number or `(ny, nx)`.
        sample_times_ms: `(samples,)` or `(frames, samples)`, each sample's time from the echo. In
            Cartesian k-space, the samples are those of a row.
        skip_frames: frames, counted from 0, that were played but are left out of the fit.
        noise_std: of the real and of the imaginary part of a sample.
        affine: `(4, 4)`, from the voxel index `(x, y, slice)` to RAS millimetres.
        kz_encoded: true if the leading axis holds the kz partitions. It stays true only in a
            Cartesian 3-D scan, whose `kspace` and `mask` stay as given.
        encoded_in_3d: true if z was encoded, so that no slice profile is missing. It is set
            wherever the data show that.
        gradient_echo: true if the frames of "multi-echo" are gradient echoes, so that T2 is T2*.
        truth: the true maps of a simulation by name, used only to measure errors.
        notes, file_warnings: the choices and the doubts in reading a file.
    """

    kspace: NDArray = field(default=_ABSENT)
    mask: NDArray = field(default=_ABSENT)
    trajectory: NDArray | None = None
    image_shape: tuple[int, ...] | None = None
    images: NDArray | None = None
    model: str | SignalModel = field(default=_ABSENT)
    flip_angle_deg: ArrayLike | None = None
    rf_phase_deg: ArrayLike | None = None
    receiver_phase_deg: ArrayLike | None = None
    tr_ms: ArrayLike | None = None
    te_ms: ArrayLike | None = None
    ti_ms: ArrayLike | None = None
    inversion_efficiency: float | None = None
    slice_profile: ArrayLike | None = None
    time_bandwidth: float | None = None
    spoiler_cycles_per_mm: float | None = None
    diffusion_mm2_per_s: float | None = None
    events: Iterable[Event] | NDArray | None = None
    t1_range_ms: tuple[float, float] | None = None
    t2_range_ms: tuple[float, float] | None = None
    coil_maps: NDArray | None = None
    noise_samples: NDArray | None = None
    b1: ArrayLike | None = None
    b0_hz: ArrayLike | None = None
    sample_times_ms: ArrayLike | None = None
    skip_frames: ArrayLike | None = None
    noise_std: float | None = None
    affine: NDArray | None = None
    kz_encoded: bool = False
    encoded_in_3d: bool | None = None
    gradient_echo: bool | None = None
    truth: Mapping[str, NDArray] | None = None
    notes: tuple[str, ...] = ()
    file_warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._set_fields(partitions.resolve_kz(self._fields()))
        if not self.kz_encoded and volume.has_slice_axis(self._fields()):
            _limits.check_counts("the scan", {"slices": len(self._data)})
            if len(self._data) > 1:
                self._check_volume()
                return
            self._set_fields(volume.one_slice(self._fields(), 0))
        self._set_fields(checks.checked_data(self) | {"model": checked_model(self.model)})
        sides = dict(zip(("columns", "rows", "slices"), self.shape[::-1], strict=False))
        _limits.check_counts("the scan", {"frames": self.frames, "coils": self.coils, **sides})
        self._set_fields(checks.checked_optional_fields(self))
        if isinstance(self.model, str):
            mistakes.refuse_other_lengths(self._present(PER_FRAME_KEYS), self.frames, self.coils)
        mistakes.refuse_seconds(self.model, self._present(PER_FRAME_KEYS))
        checks.check_against_model(self)

    def slice(self, index: int) -> "Scan | None":
        """One slice, read and checked now. None if it is all zero."""
        index = range(self.slices)[index]
        if self.slices == 1:
            return self
        try:
            return Scan(**volume.one_slice(self._fields(), index))
        except NoSignalError:
            return None
        except InputError as error:
            raise InputError(f"slice {index}: {error}") from None

    @property
    def slices(self) -> int:
        return 1 if self._typical_slice is self else len(self._data)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The file's warnings, and what looks like a mistake in the input."""
        return (*self.file_warnings, *doubts_about(self))

    @property
    def frames(self) -> int:
        return self._typical_slice._data.shape[self.kz_encoded]

    @property
    def coils(self) -> int:
        """The number of coils, which is 1 for images."""
        return self._typical_slice.kspace.shape[1 + self.kz_encoded] if self.images is None else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's `(ny, nx)`, or `(nz, ny, nx)` in a 3-D scan."""
        sides = self._typical_slice._data.shape
        return self.image_shape or (*sides[: self.kz_encoded], *sides[-2:])

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The bounds that were given, by the name of the map."""
        return {RANGE_KEYS[key]: bounds for key, bounds in self._present(RANGE_KEYS).items()}

    @property
    def known_maps(self) -> dict[str, NDArray]:
        """The maps `b1` and `b0_hz`, numbers or images, if present and used by the model."""
        maps = self._present(NOMINAL)
        return {name: maps[name] for name in maps if name in self.signal_model.known_maps}

    @cached_property
    def signal_model(self) -> SignalModel:
        sequence = self._present(SEQUENCE_KEYS)
        # Only this model has a profile by default, and in a slab a voxel sees none.
        if self.encoded_in_3d and self.model == "spin-echo-train" and self.time_bandwidth is None:
            sequence.setdefault("slice_profile", np.ones(1))
        if isinstance(self.model, str):
            return build_model(self.model, self.frames, sequence, self._present(NOMINAL))
        if sequence:
            raise InputError(
                f"a SignalModel holds its own sequence, so {', '.join(sequence)} cannot be given"
            )
        check_own_model(self.model, self.frames)
        return self.model

    def save(self, path: str | PathLike[str]) -> None:
        """Write a `.npz` file for `load_scan`."""
        values = self._present(key for key in FIELD_KEYS if key != "kz_encoded" or self.kz_encoded)
        if np.ndim(self.kspace) == 4 and self.trajectory is None and self.coils == 1:
            values["kspace"] = self.kspace[:, 0]
        write_scan_file(Path(path), values, self.truth or {})

    def __repr__(self) -> str:
        sizes = (
            f"slices={self.slices}, frames={self.frames}, coils={self.coils}, shape={self.shape}"
        )
        return f"Scan(model={self.model!r}, {sizes})"

    @property
    def _data(self) -> NDArray:
        return self.kspace if self.images is None else self.images

    @property
    def _typical_slice(self) -> "Scan":
        """A volume's slice with signal, whose sizes hold for all. Any other scan is its own."""
        return vars(self).get("_middle_slice", self)

    @property
    def _lines(self) -> Lines | None:
        """The data of a Cartesian 3-D scan."""
        return vars(self).get("_measured_lines")

    @property
    def _sample_count(self) -> int:
        """The samples of one coil in all frames, for a single slice or a 3-D scan."""
        if self.images is not None:
            return self.images.size
        return int(np.count_nonzero(self.mask)) if self._lines is None else self._lines.count

    def _fields(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _set_fields(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def _add_remarks(self, notes: Iterable[str], warnings: Iterable[str]) -> None:
        warnings = tuple(warnings)
        remarks = {"notes": (*self.notes, *notes), "warnings": self.warnings + warnings}
        self._set_fields(remarks | {"file_warnings": (*self.file_warnings, *warnings)})

    def _check_volume(self) -> None:
        """Check the slice with signal that is nearest the middle, and take its shared fields."""
        values = self._fields()
        count, sliced = len(self._data), volume.by_slice(values)
        values |= {
            key: np.asarray(values[key]) for key in sliced if not isinstance(values[key], Slices)
        }
        if self.truth is not None:
            shape = self.image_shape if self.trajectory is not None else np.shape(self._data)[-2:]
            values["truth"] = calibration.truth(self.truth, (count, *checked_shape(shape)))
        for index in sorted(range(count), key=lambda index: abs(index - count // 2)):
            with suppress(NoSignalError):
                typical = Scan(**volume.one_slice(values, index))
                own = (*sliced, "truth")
                checked = {k: v for k, v in typical._fields().items() if k not in own}
                # A mask that was found from one slice's zeros need not hold for the others.
                self._set_fields(
                    values | checked | {"mask": values["mask"], "_middle_slice": typical}
                )
                return
        raise InputError(f"{sliced[0]} is all zero in each of its {count} slices")

    def _present(self, keys: Iterable[str]) -> dict[str, Any]:
        """The fields among `keys` that are not None."""
        return {key: value for key in keys if (value := getattr(self, key)) is not None}
