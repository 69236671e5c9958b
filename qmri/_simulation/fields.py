"""What varies smoothly over a simulated image: the phase, B1, B0 and the coils' sensitivity."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError

SMOOTH = {
    "phase_rad": lambda z, y, x: 0.7 + 0.9 * x - 0.5 * y + 0.4 * z + 0.6 * (x**2 + y**2),
    "b1": lambda z, y, x: 1.2 - 0.05 * x - 0.3 * (x**2 + y**2) - 0.2 * z**2,
    "b0_hz": lambda z, y, x: 8 * x - 5 * y + 6 * z + 10 * (x**2 - y**2),
}
COIL_RING_RADIUS = 1.5
# The logarithm of a coil's sensitivity changes by this from the middle slice to its own end.
COIL_TILT = 1 + 0.5j


def field(name: str, value: ArrayLike | str, shape: tuple[int, ...]) -> NDArray:
    """A number `()` or an image `shape`, from either of them or from "smooth"."""
    if isinstance(value, str):
        if value == "smooth":
            return SMOOTH[name](*_grid(shape))
        found = f"is {value!r}"
    elif (values := valid.numbers(name, value)).shape in ((), shape):
        return values
    else:
        found = f"has shape {values.shape}"
    raise InputError(f"{name} {found}; expected 'smooth', a number or an image of shape {shape}")


def ring_of_coils(coils: int, shape: tuple[int, ...]) -> NDArray:
    """The fields `(coils, *shape)` of wires around the object, with a root sum of squares of 1.

    In a volume, the coils favour its upper and its lower end by turns.
    """
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    z, y, x = _grid(shape)
    coil = np.arange(coils).reshape(-1, *[1] * len(shape))
    wires = COIL_RING_RADIUS * np.exp(2j * np.pi * coil / coils)
    maps = np.exp((-1) ** coil * COIL_TILT * z) / (x + 1j * y - wires)
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def _grid(shape: tuple[int, ...]) -> tuple[NDArray, ...]:
    """The coordinates z, y and x of the voxels, each over [−1, 1). A slice lies at z = 0."""
    axes = np.meshgrid(*(np.arange(n) * 2 / n - 1 for n in shape), indexing="ij", sparse=True)
    return (np.zeros(()), *axes)[-3:]
