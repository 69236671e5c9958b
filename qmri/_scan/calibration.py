"""Checks of what comes beside the data: coil maps, noise, B1, B0 and a simulation's truth."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._keys import NOISE_SAMPLES_PER_COIL, axis_names

LARGEST_TYPICAL_B1 = 5


def coil_maps(value: ArrayLike, coils: int, shape: tuple[int, ...]) -> NDArray:
    maps, expected = valid.complex_numbers("coil_maps", value), (coils, *shape)
    if maps.shape not in (expected, (1, *expected)) and (1, *maps.shape) != expected:
        raise InputError(
            f"coil_maps has shape {maps.shape}; expected (coils, {_axes(shape)}) = {expected} "
            "to match the data"
        )
    if not maps.any():
        raise InputError("coil_maps is all zero; leave it out to have the maps estimated")
    return maps.reshape(expected)


def noise_samples(value: ArrayLike, coils: int) -> NDArray:
    samples = np.atleast_2d(valid.complex_numbers("noise_samples", value))
    least = NOISE_SAMPLES_PER_COIL * coils
    if samples.ndim != 2 or len(samples) != coils or samples.shape[1] < least:
        raise InputError(
            f"noise_samples has shape {np.shape(value)}; expected (coils, n) = ({coils}, n) "
            f"with n at least {least}"
        )
    if not samples.any():
        raise InputError("noise_samples is all zero; leave it out to have the noise estimated")
    return samples


def known_map(name: str, value: ArrayLike, shape: tuple[int, ...]) -> NDArray:
    """B1 or B0, as a number `()` or an image of this `shape`."""
    values = valid.numbers(name, value).astype(float)
    if values.size != 1 and values.shape not in (shape, (1, *shape)):
        raise InputError(
            f"{name} has shape {values.shape}; expected a number or ({_axes(shape)}) = {shape}"
        )
    if name == "b1":
        _check_relative(values)
    return values.reshape(() if values.size == 1 else shape)


def _axes(shape: tuple[int, ...]) -> str:
    return ", ".join(axis_names("n", len(shape)))


def _check_relative(b1: NDArray) -> None:
    expected = "expected a factor on the flip angle, with 1 as nominal"
    if b1.min() < 0 or not b1.any():
        raise InputError(f"b1 runs from {b1.min():g} to {b1.max():g}; {expected}")
    if (median := np.median(b1[b1 > 0])) > LARGEST_TYPICAL_B1:
        raise InputError(
            f"b1 has the median {median:g}, which looks like per cent; {expected}: divide it by 100"
        )


def truth(value: Mapping[str, ArrayLike], shape: tuple[int, ...]) -> dict[str, NDArray]:
    if "rho" not in value:
        raise InputError("the truth needs the map rho (true_rho in a file), which is missing")
    maps = {name: valid.numbers(f"true_{name}", value[name], kinds="iufc") for name in value}
    for name, values in maps.items():
        if values.shape != shape:
            raise InputError(f"true_{name} has shape {values.shape}, but the image has {shape}")
    if not maps["rho"].any():
        raise InputError("true_rho is all zero")
    return maps
