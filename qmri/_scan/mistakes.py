"""Inputs that look like a common mistake. None is mended silently."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.reader import HeaderNote
from qmri._models import MODELS, is_pulse_train
from qmri._scan.lines import Lines

# No scanner repeats a pulse this fast.
_SHORTEST_TR_MS = 0.5
# A range that ends below this is more likely in seconds.
_RANGE_SECONDS = {"t1_range_ms": 20.0, "t2_range_ms": 5.0}
# Angles that all lie within these are more likely in radians.
_LARGEST_RADIANS = {
    "flip_angle_deg": np.pi * 1.001,
    **dict.fromkeys(("rf_phase_deg", "receiver_phase_deg"), 2 * np.pi * 1.001),
}
_SMALLEST_READOUT_DEG = 0.5
# k-space looks shifted if its edge holds this many times the energy of its centre.
_OFF_CENTRE = 10.0
# No pulse train waits this long between pulses, and no echo comes this late.
_MICROSECONDS_ABOVE = {"tr_ms": 1000.0, "te_ms": 1000.0}
_SWAPPED = "frames and coils look swapped. Put the frames first, or name the order with --axes"


def refuse_seconds(model: object, sequence: Mapping[str, NDArray]) -> None:
    if is_pulse_train(model) and (tr := np.max(sequence.get("tr_ms", np.inf))) < _SHORTEST_TR_MS:
        raise InputError(_in_seconds("tr_ms", tr))


def refuse_other_lengths(schedules: Mapping[str, NDArray], frames: int, coils: int) -> None:
    for key, values in schedules.items():
        if values.size in (1, frames):
            continue
        found = f"{key} has {values.size} values, but the scan has {frames} frames"
        if frames == 1:
            raise InputError(f"{found}: if each frame has its own file, give them all with --join")
        if values.size == coils:
            raise InputError(f"{found} and {coils} coils: {_SWAPPED}")
        longer = "schedule" if values.size > frames else "scan"
        raise InputError(
            f"{found}. If the {longer} only runs on for longer, give --frames "
            f"{min(values.size, frames)}; otherwise check the order of the axes (--axes)"
        )


def doubts_about_sequence(
    model: object, settings: Mapping[str, Any], notes: Sequence[str]
) -> Iterator[str]:
    # DICOM and BIDS fix their units.
    stated = {key for note in notes if isinstance(note, HeaderNote) for key in note.keys}
    settings = {key: value for key, value in settings.items() if key not in stated}
    times = MODELS[model].seconds_below if isinstance(model, str) else {}
    for key, least in {**times, **_RANGE_SECONDS}.items():
        if 0 < (longest := np.max(settings.get(key, 0))) < least:
            yield f"{_in_seconds(key, longest)}."
    for key, most in _MICROSECONDS_ABOVE.items():
        shortest = np.min(settings.get(key, 0))
        if shortest > most and (key == "te_ms" or is_pulse_train(model)):
            yield (
                f"{key} is at least {shortest:g}, which looks like microseconds; expected "
                "milliseconds: divide it by 1000."
            )
    if model == "variable-flip-angle" and "b1" not in settings:
        yield (
            "There is no B1 map, and T1 is off by about twice any error of the flip angle: 20% "
            "for 10%. Give one with --b1."
        )
    if model == "spin-echo-train" and np.max(settings.get("flip_angle_deg", 180)) == 90:
        yield "flip_angle_deg is 90, and is taken as the refocusing angle, not the excitation's."
    for key, most in _LARGEST_RADIANS.items():
        # A Look-Locker readout has pulses of a few degrees.
        most = _SMALLEST_READOUT_DEG if model == "look-locker" else most
        if 0 < (largest := np.abs(settings.get(key, 0)).max()) <= most:
            yield (
                f"{key} is at most {largest:.3g}, which looks like radians; expected degrees: "
                "multiply it by 180/π."
            )


def doubts_about_kspace(kspace: NDArray, mask: NDArray) -> Iterator[str]:
    """Warnings that Cartesian `kspace` `(frames, coils, ny, nx)` looks shifted or swapped."""
    frames, coils, *_ = kspace.shape
    # A sample of the frames is enough to show where the energy lies.
    picks = np.unique(np.random.default_rng(0).integers(frames, size=32))
    visits, largest = mask[picks].sum(axis=0), np.abs(kspace[picks[0]]).max() or 1.0
    energy = np.zeros(visits.shape)
    for t in picks:
        energy += np.sum(np.abs(kspace[t] / largest) ** 2, axis=0, dtype=float) * mask[t]
    shifted = [name for axis, name in enumerate(("ky", "kx")) if _at_edge(energy, visits, axis)]
    if shifted:
        yield _in_corner(shifted)
    elif mask[picks[0]].all() and _looks_like_images(kspace[picks[0]] / largest):
        yield (
            "kspace is far less peaked than its Fourier transform, so it looks like images. If it "
            "is, name its axes y and x with --axes."
        )
    else:
        yield from _doubts_about_centre(energy / np.maximum(visits, 1))
    if coils > 1 and _patterns_differ(kspace[0]) and not _patterns_differ(kspace[:, 0]):
        yield f"The sampling differs between coils and not between frames: {_SWAPPED}."


def doubts_about_partitions(kspace: Any, lines: Lines) -> Iterator[str]:
    """Warnings about the strongest kz partition, and one if kz is strongest at its edge."""
    energy = np.array([np.sum(np.abs(each).astype(float) ** 2) for each in lines.profiles])
    if _at_edge(energy[:, None], lines.measured.sum(axis=(0, 2))[:, None], 0):
        yield _in_corner(["kz"])
    index = int(energy.argmax())
    values = np.asarray(kspace[index])
    mask = np.zeros(values[:, 0].shape, bool)
    mask[lines.measured[:, index]] = lines.sampled[index]
    frames = mask.any(axis=(1, 2))
    yield from doubts_about_kspace(values[frames], mask[frames])


def _in_corner(axes: list[str]) -> str:
    return (
        f"kspace is strongest at its edge in {' and '.join(axes)}, so its centre looks to be in "
        "the corner; expected it in the middle. Apply fftshift to kspace and its mask."
    )


def _in_seconds(key: str, longest: float) -> str:
    return (
        f"{key} is at most {longest:g}, which looks like seconds; expected milliseconds: "
        "multiply it by 1000"
    )


def _at_edge(energy: NDArray, visits: NDArray, axis: int) -> bool:
    """Whether a sample at the edge of this `axis` has far more energy than one at its centre."""
    energies, counts = energy.sum(axis=1 - axis), visits.sum(axis=1 - axis)
    offsets = np.abs(np.arange(len(counts)) / len(counts) - 0.5)
    centre, edge = (
        energies[part].sum() / max(counts[part].sum(), 1) for part in (offsets < 0.1, offsets > 0.4)
    )
    return len(counts) >= 8 and edge > _OFF_CENTRE * centre


def _looks_like_images(frame: NDArray) -> bool:
    return (
        np.abs(np.fft.fft2(frame, norm="ortho")).max() ** 2 > _OFF_CENTRE * np.abs(frame).max() ** 2
    )


def _doubts_about_centre(energy: NDArray) -> Iterator[str]:
    """A warning if k-space has a clear peak away from its middle, as an unpadded echo has."""
    peak, sides = np.unravel_index(energy.argmax(), energy.shape), np.array(energy.shape)
    is_clear = energy.max() > _OFF_CENTRE**2 * np.median(energy[energy > 0]) if energy.any() else 0
    if is_clear and np.any(np.abs(peak - sides // 2) >= np.maximum(sides / 8, 3)):
        yield (
            f"kspace peaks in row {peak[0]} and column {peak[1]}, but its centre is taken to be in "
            f"{sides[0] // 2} and {sides[1] // 2}. Pad any partial Fourier data with zeros."
        )


def _patterns_differ(planes: NDArray) -> bool:
    first = planes[0] != 0
    return any(np.mean((plane != 0) != first) > 0.5 * first.mean() for plane in planes[1:8])
