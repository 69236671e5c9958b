"""From true maps to a scan."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._events import Event
from qmri._grid import resampled
from qmri._keys import RANGE_KEYS
from qmri._limits import check_array
from qmri._maps import Maps
from qmri._models import build_model, is_pulse_train
from qmri._scan import Scan
from qmri._simulation import acquisition
from qmri._simulation.anatomy import Source, fat_mask, moved_affine, own_shape, true_maps
from qmri._simulation.fields import field, ring_of_coils
from qmri._simulation.precession import precession
from qmri._simulation.receiver import Receiver
from qmri._simulation.sequence import complete_sequence, inversion_factor
from qmri._simulation.series import Series
from qmri._simulation.source_files import read_source
from qmri._simulation.tissues import CSF

PULSE_TRAIN_RATE = 16
# The paper shrinks the times until those of CSF are 250 ms.
TIME_FACTORS = {"t1_ms": 250 / CSF.t1_ms, "t2_ms": 250 / CSF.t2_ms}
SCALED_RANGES_MS = {"t1_ms": (10.0, 300.0), "t2_ms": (5.0, 300.0)}


def simulate(
    source: Source | str | PathLike[str] = None,
    *,
    tissues: Mapping[int, Sequence[float]] | None = None,
    size: int | tuple[int, ...] | None = None,
    affine: ArrayLike | None = None,
    fineness: int = 1,
    scaled_times: bool = False,
    phase_rad: ArrayLike | str = 0.0,
    model: str | None = None,
    frames: int | None = None,
    flip_angle_deg: ArrayLike | None = None,
    rf_phase_deg: ArrayLike | None = None,
    receiver_phase_deg: ArrayLike | None = None,
    tr_ms: ArrayLike | None = None,
    te_ms: ArrayLike | None = None,
    ti_ms: ArrayLike | None = None,
    inversion_efficiency: float | None = None,
    slice_profile: ArrayLike | None = None,
    time_bandwidth: float | None = None,
    spoiler_cycles_per_mm: float | None = None,
    diffusion_mm2_per_s: float | None = None,
    events: Iterable[Event] | NDArray | None = None,
    b1: ArrayLike | str | None = None,
    b0_hz: ArrayLike | str | None = None,
    fat_hz: float = 0.0,
    readout_ms: float | None = None,
    gradient_delay_samples: ArrayLike | None = None,
    withhold: str | Collection[str] = (),
    sampling: str = "shifted",
    rate: int | None = None,
    centre_rows: int = 0,
    partial_fourier: float = 1.0,
    readouts: int | None = None,
    partition_rate: int = 1,
    coils: int = 1,
    with_coil_maps: bool = False,
    noise_std: float = 1.0,
    noise_correlation: float = 0.0,
    noise_samples: int = 0,
    scale: float = 1.0,
    seed: int = 0,
) -> Scan:
    """A scan that carries its `truth`: ρ, and the maps that the model fits.

    Args:
        source: None for the built-in head; a label image `(ny, nx)` or `(nz, ny, nx)`; a `Maps`; a
            mapping with the images `rho` and, as far as the model has them, `t1_ms` and `t2_ms`;
            or a file of any of these. A volume gives a 3-D scan.
        tissues: `(rho, t1_ms, t2_ms)` by label, other labels being air. Default: BrainWeb's.
        size: `n`, `(ny, nx)` or `(nz, ny, nx)`. Default: the source's own, and 256 × 256 for the
            built-in head.
        affine: the source's affine, which is adjusted to the scan's grid. Default: that of a
            volume's file or `Maps`.
        fineness: the object's pixels along each side of a voxel. From 2 on, voxels mix tissues
            and edges ring, as on a scanner. The truth is the object at the voxels' centres.
        scaled_times: shrink T1 and T2 as the paper does, and give the scan ranges to match.
        phase_rad: the image's phase: a number, an image of the scan's size or "smooth".
        model: the name of a signal model, each of which has a default sequence. Default: "events"
            if those are given, else "bssfp".
        frames: default: the length of the sequence, or the model's own if that is not given.
        flip_angle_deg, rf_phase_deg, receiver_phase_deg, tr_ms, te_ms, ti_ms: as in `Scan`.
        slice_profile, time_bandwidth, spoiler_cycles_per_mm, diffusion_mm2_per_s, events: likewise.
        inversion_efficiency: as in `Scan`. For inversion-recovery, the true `inversion_factor`
            is 1 more, and the scan does not record it.
        b1, b0_hz: a number, an image of the scan's size or "smooth". The scan records them.
        fat_hz: fat's frequency from that of water, such as −430 at 3 T. It is never recorded.
        readout_ms: how long a line, a spoke or an interleaf takes. Off-resonance acts meanwhile,
            and the scan records `sample_times_ms`.
        gradient_delay_samples: how late the gradients of spokes or spirals are: a number, or
            one for each axis that they read. The scan keeps the nominal trajectory.
        withhold: keys that are played but not recorded, such as "b1", "b0_hz" or
            "time_bandwidth". Withheld maps go into the truth.
        sampling: Cartesian rows, "shifted" (frame t has ky ≡ t mod `rate`) or "random";
            golden-angle "radial" or "spiral"; or no k-space, but complex "images" or their
            "magnitude". In a volume, rows are picked from ky and kz, spokes and spirals fill a
            ball, and "radial-stack" and "spiral-stack" repeat a plane's readouts along kz.
        rate: each frame has one row in `rate`, as many spokes, or one of `rate` spiral
            interleaves. Default: 16 for bssfp and fisp, else 1.
        centre_rows: rows at the centre that every frame has as well.
        partial_fourier: the fraction of the rows that may be measured; the first are left out.
        readouts: spokes or interleaves a frame, in place of those that `rate` gives.
        partition_rate: a stack's frame has one partition in so many. It is part of `rate`.
        coils: how many, on a ring around the object.
        with_coil_maps: whether the scan records their sensitivities.
        noise_std: of the real and of the imaginary part, before `scale`. Built-in ρ is up to 100.
        noise_correlation: between one coil and the next.
        noise_samples: how many samples of noise alone the scan records for each coil.
        scale: a factor on the data, their noise and the true ρ.
        seed: of the noise and the random rows.
    """
    _check_levels(noise_std, noise_samples, scale)
    acquisition.check_options(
        sampling,
        rate=rate not in (None, 1),
        centre_rows=centre_rows != 0,
        partial_fourier=partial_fourier != 1,
        readouts=readouts is not None,
        partition_rate=valid.whole("partition_rate", partition_rate) > 1,
        readout_ms=readout_ms is not None,
        gradient_delay_samples=gradient_delay_samples is not None,
        coils=valid.whole("coils", coils) > 1,
        with_coil_maps=with_coil_maps,
        noise_samples=noise_samples > 0,
    )
    if model is None:
        model = "bssfp" if events is None else "events"
    model = str(model).strip().lower()
    if rate is None:
        rate = PULSE_TRAIN_RATE if is_pulse_train(model) else 1
    rate = valid.whole("rate", rate)
    settings = {
        "flip_angle_deg": flip_angle_deg,
        "rf_phase_deg": rf_phase_deg,
        "receiver_phase_deg": receiver_phase_deg,
        "tr_ms": tr_ms,
        "te_ms": te_ms,
        "ti_ms": ti_ms,
        "inversion_efficiency": inversion_efficiency,
        "slice_profile": slice_profile,
        "time_bandwidth": time_bandwidth,
        "spoiler_cycles_per_mm": spoiler_cycles_per_mm,
        "diffusion_mm2_per_s": diffusion_mm2_per_s,
        "events": events,
    }
    frames, sequence = complete_sequence(
        model, frames, settings, TIME_FACTORS if scaled_times else {}
    )
    # Inversion recovery fits the efficiency, so it goes into the truth and not into the sequence.
    is_fitted = model == "inversion-recovery" or (model == "look-locker" and b1 is not None)
    true_efficiency = sequence.pop("inversion_efficiency", None) if is_fitted else None
    signal_model = build_model(model, frames, sequence, () if b1 is None else ("b1",))

    source, affine = _source_and_affine(source, affine)
    shape = _shape(size, own_shape(source))
    fineness = valid.whole("fineness", fineness)
    fine = tuple(side * fineness for side in shape)
    check_array("the object", (coils, *fine), np.dtype(complex))
    truth = true_maps(source, tissues, fine, signal_model)
    if true_efficiency is not None:
        truth["inversion_factor"] = inversion_factor(true_efficiency) * (truth["rho"] > 0)
    ranges = _shrink_times(truth) if scaled_times else {}
    truth["rho"] = truth["rho"] * scale
    fields = {"b1": b1, "b0_hz": b0_hz}
    known = {name: field(name, each, shape) for name, each in fields.items() if each is not None}
    turn = _on_grid(np.exp(1j * field("phase_rad", phase_rad, shape)), fine)
    density = truth["rho"] * (turn / np.abs(turn) if fineness > 1 else turn)
    fine_fields = {name: _on_grid(values, fine) for name, values in known.items()}
    if fat_hz := valid.one_number("fat_hz", fat_hz):
        fat_shift_hz = fat_hz * fat_mask(source, tissues, fine)
        fine_fields["b0_hz"] = fine_fields.get("b0_hz", 0) + fat_shift_hz
    series = Series(signal_model, frames, density, truth | fine_fields)
    centres = tuple(np.s_[n * fineness // 2 % fineness :: fineness] for n in shape)

    points = played = None
    if sampling in acquisition.NON_CARTESIAN:
        plan = sampling, frames, shape, rate, readouts, partition_rate
        points = played = acquisition.trajectory(*plan)
        if gradient_delay_samples is not None:
            played = acquisition.trajectory(*plan, gradient_delay_samples)
    recorded, times_ms = sequence | known, np.zeros(1)
    if readout_ms is not None:
        times_ms = acquisition.sample_times_ms(sampling, shape, rate / partition_rate, readout_ms)
        times_ms = np.tile(times_ms, 1 if points is None else points.shape[1] // len(times_ms))
        recorded["sample_times_ms"] = times_ms
    # A spoiled train's model leaves out the precession up to the echo, which only turns it.
    if is_pulse_train(model) and "b0_hz" not in signal_model.known_maps:
        times_ms = np.reshape(sequence.get("te_ms", 0), (-1, 1)) + times_ms
    withheld = _withheld(withhold, recorded)

    rng = np.random.default_rng(valid.whole("seed", seed, least=0))
    turning = precession(fine_fields.get("b0_hz", np.zeros(())), times_ms)
    receiver = Receiver(
        ring_of_coils(coils, fine), shape, noise_std * scale, noise_correlation, rng, turning
    )
    data: dict[str, Any] = {
        "coil_maps": receiver.coil_maps[:, *centres] if with_coil_maps else None
    }
    if affine is not None:
        old = shape if source is None else own_shape(source)
        data["affine"] = moved_affine(affine, old, fine, centres)
    if sampling in acquisition.CARTESIAN:
        rows = acquisition.sampled_rows(sampling, frames, shape[:-1], rate, rng)
        rows |= acquisition.central_rows(shape[:-1], centre_rows)
        rows &= acquisition.partial_fourier_rows(shape[-2], partial_fourier)
        data["kspace"] = receiver.cartesian(series, rows)
        data["mask"] = np.broadcast_to(
            np.moveaxis(rows, 0, -2)[..., None], (*shape[:-2], frames, *shape[-2:])
        )
        data["kz_encoded"] = len(shape) == 3
        in_slices = bool(np.all(rows == rows[:, :1]))
    elif played is not None:
        data |= {"trajectory": points, "image_shape": shape}
        data["kspace"] = receiver.non_cartesian(series, played)
        in_slices = sampling in acquisition.STACKS and partition_rate == 1
    else:
        images = receiver.images(series, magnitude=sampling == "magnitude")
        data["images"], in_slices = np.moveaxis(images, 0, -3), True
    if noise_samples:
        data["noise_samples"] = receiver.noise(noise_samples).astype(np.complex64)
    data |= ranges | {key: recorded[key] for key in recorded if key not in withheld}
    truth = {name: np.ascontiguousarray(image[centres]) for name, image in truth.items()}
    truth |= {name: np.full(shape, known[name], float) for name in withheld if name in known}
    if in_slices and len(shape) == 3 and with_coil_maps:
        data["coil_maps"] = data["coil_maps"].swapaxes(0, 1)
    return Scan(model=model, truth=truth, **data)


def _source_and_affine(source: Any, given: ArrayLike | None) -> tuple[Source, NDArray | None]:
    own = source.affine if isinstance(source, Maps) and source.rho.ndim == 3 else None
    if isinstance(source, str | PathLike):
        source, own = read_source(Path(source))
    return source, own if given is None else valid.voxel_to_world("affine", given)


def _withheld(names: str | Collection[str], recorded: Collection[str]) -> list[str]:
    keys = [names] if isinstance(names, str) else list(names)
    keys = [str(key).strip().replace("-", "_") for key in keys]
    for key in keys:
        if key not in recorded:
            raise InputError(
                f"withhold names {key!r}, which this scan does not record; it has "
                f"{', '.join(recorded)}"
            )
    return keys


def _on_grid(values: NDArray, shape: tuple[int, ...]) -> NDArray:
    return resampled(values, shape) if values.ndim else values


def _check_levels(noise_std: float, noise_samples: int, scale: float) -> None:
    if not 0 <= noise_std < np.inf:
        raise InputError(f"noise_std must be finite and not negative, but is {noise_std}")
    if valid.whole("noise_samples", noise_samples, least=0) and noise_std == 0:
        raise InputError("noise_samples is given, but noise_std is 0; expected some noise")
    if not 0 < scale < np.inf:
        raise InputError(f"scale must be finite and positive, but is {scale}")


def _shape(size: int | tuple[int, ...] | None, own: tuple[int, ...]) -> tuple[int, ...]:
    if size is None:
        return own
    sides = tuple(valid.whole("size", side) for side in np.ravel(size))
    if len(sides) not in (1, 2, 3):
        raise InputError(
            f"size must be one number, (ny, nx) or (nz, ny, nx), but has {len(sides)} sides"
        )
    return sides * len(own) if len(sides) == 1 else sides


def _shrink_times(truth: dict[str, NDArray]) -> dict[str, Any]:
    """Scale the times in `truth`. Returns the scan's ranges, widened if they would not hold it."""
    ranges = {}
    for key, name in RANGE_KEYS.items():
        if name in truth:
            truth[name] = truth[name] * TIME_FACTORS[name]
            times, (lower, upper) = truth[name][truth["rho"] > 0], SCALED_RANGES_MS[name]
            ranges[key] = (min(lower, times.min()), max(upper, times.max()))
    return ranges
