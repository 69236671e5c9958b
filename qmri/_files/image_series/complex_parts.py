"""Magnitude, phase, real and imaginary images as one series."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.image_series.labels import IMAGINARY, MAGNITUDE, PHASE, REAL
from qmri._files.image_series.values import (
    RADIANS,
    Reader,
    is_phase,
    is_signed,
    middle_slice,
    turn_of,
)
from qmri._files.reader import Content


def relabelled(
    content: Content, parts: Mapping[str, Reader], slices: int, *, unsigned: bool
) -> Mapping[str, Reader]:
    """The parts, with magnitude and phase swapped if their values show that the labels are.

    It warns of a magnitude that looks like a phase, or is negative though it should be `unsigned`.
    """
    if MAGNITUDE not in parts or np.iscomplexobj(values := middle_slice(parts[MAGNITUDE], slices)):
        return parts
    if is_phase(values) and PHASE in parts:
        other = middle_slice(parts[PHASE], slices).real
        if not is_phase(other) and not is_signed(other) and is_signed(values):
            content.warnings.append(
                "The values show that the labels of magnitude and phase are swapped, so each is "
                "read as the other."
            )
            return {**parts, MAGNITUDE: parts[PHASE], PHASE: parts[MAGNITUDE]}
    if is_phase(values):
        content.warnings.append(
            f"Every frame runs from about {values.min():.4g} to {values.max():.4g}, as phase "
            "images do, or images that were scaled one by one. Neither gives right maps."
        )
    elif unsigned and is_signed(values):
        content.warnings.append(
            f"The images should be magnitudes, but go down to {values.min():.4g}. They may be "
            "real, imaginary or phase images, and are fitted with their sign."
        )
    return parts


def combine(
    content: Content,
    path: Path,
    parts: Mapping[str, Reader],
    dtype: np.dtype,
    slices: int,
    *,
    drop_phase: bool,
    radians: bool = False,
) -> tuple[Reader, np.dtype]:
    """A reader of the series and its type. `radians` says that the file states that unit."""
    if drop_phase and MAGNITUDE in parts:
        read = parts[MAGNITUDE]
    else:
        read, dtype = _joined(content, path, parts, dtype, slices, radians)
    if not drop_phase or (dtype.kind != "c" and len(parts) == 1):
        return read, dtype
    content.notes.append(
        "Only the magnitude is fitted, as the phase of gradient echoes turns with TE."
    )
    return magnitude_of(read, dtype)


def magnitude_of(read: Reader, dtype: np.dtype) -> tuple[Reader, np.dtype]:
    return lambda index: np.abs(read(index)), np.finfo(dtype).dtype


def _joined(
    content: Content,
    path: Path,
    parts: Mapping[str, Reader],
    dtype: np.dtype,
    slices: int,
    radians: bool,
) -> tuple[Reader, np.dtype]:
    joined = np.result_type(dtype, np.complex64)
    if REAL in parts and IMAGINARY in parts:
        content.notes.append("The real and the imaginary images are joined.")
        return lambda index: parts[REAL](index) + 1j * parts[IMAGINARY](index), joined
    if MAGNITUDE in parts and PHASE in parts:
        if scale := _phase_scale(content, middle_slice(parts[PHASE], slices).real, radians):
            return _polar(parts[MAGNITUDE], parts[PHASE], *scale), joined
        return parts[MAGNITUDE], dtype
    if not (taken := next((part for part in (MAGNITUDE, REAL) if part in parts), None)):
        raise InputError(
            f"{path} holds only {' and '.join(parts)} images; add the magnitude or the real ones"
        )
    if others := " and ".join(part for part in parts if part != taken):
        content.notes.append(f"The {taken} images are taken, and the {others} left out.")
    elif taken == REAL:
        content.notes.append("The images are real parts, with no imaginary ones.")
    return parts[taken], dtype


def _polar(magnitude: Reader, phase: Reader, zero: float, radians: float) -> Reader:
    return lambda index: magnitude(index) * np.exp(1j * radians * (phase(index) - zero))


def _phase_scale(content: Content, phase: NDArray, radians: bool) -> tuple[float, float] | None:
    """The stored value of zero phase and the radians in one unit. Headers seldom give them."""
    low, high, turn = float(phase.min()), float(phase.max()), turn_of(phase)
    joined = "The magnitude and the phase images are joined"
    if turn and turn not in RADIANS:
        start, end = turn
        content.notes.append(f"{joined}, with {start:.0f} to {end:.0f} as one turn of phase.")
        return (start + end) / 2, 2 * np.pi / (end - start)
    found = f"The phase images run from {low:g} to {high:g}"
    if turn or radians or max(-low, high) <= 2 * np.pi * 1.001:
        content.notes.append(f"{joined}, with the phase in radians.")
        if not (turn or radians):
            content.warnings.append(f"{found}, which is no whole turn, so radians are a guess.")
        return 0.0, 1.0
    content.warnings.append(
        f"{found}, which is no known unit, so only the magnitude is fitted. Convert them to "
        "radians to have them used."
    )
    return None
