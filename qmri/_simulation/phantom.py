"""A procedural head, or its middle axial slice. Its coordinates are continuous, for any size."""

import numpy as np
from numpy.typing import NDArray

from qmri._simulation.tissues import AIR, CSF, FAT, GREY_MATTER, MUSCLE, WHITE_MATTER, Tissue

BONE = Tissue(20, 400, 20)
STRIATUM = Tissue(95, 1330, 70)
THALAMUS = Tissue(90, 1150, 74)
LESION = Tissue(95, 1750, 180)

# Lengths are in halves of the field of view; x runs to the right and y to the back of the head.
HALF_WIDTH, HALF_LENGTH, HALF_HEIGHT = 0.77, 0.93, 0.85
BRAIN_SURFACE = 0.855
CORTEX_THICKNESS = 0.026
SULCI = 30
# Each layer's outer surface, as a fraction of the head's radius.
LAYERS = (
    (1.0, MUSCLE),
    (0.98, FAT),
    (0.95, MUSCLE),
    (0.928, BONE),
    (0.882, CSF),
    (BRAIN_SURFACE, GREY_MATTER),
    (BRAIN_SURFACE - 0.035, WHITE_MATTER),
)
# Ellipses (x, y, half-width, half-length, tilt in radians), mirrored about the midline.
PAIRED = (
    (STRIATUM, (0.135, -0.20, 0.048, 0.085, 0.15)),
    (STRIATUM, (0.265, -0.05, 0.048, 0.145, -0.2)),
    (THALAMUS, (0.098, 0.10, 0.083, 0.13, -0.25)),
    (CSF, (0.068, -0.245, 0.036, 0.125, 0.48)),
    (CSF, (0.0, 0.03, 0.013, 0.12, 0.0)),
    (CSF, (0.19, 0.325, 0.036, 0.115, -0.45)),
)
PAIRED_HALF_HEIGHT = 0.2
# Balls (x, y, radius). Like the ellipses, they have their centres in the middle slice.
LESIONS = ((-0.23, -0.37, 0.03), (0.21, -0.40, 0.013), (0.31, 0.22, 0.021), (-0.30, 0.2, 0.009))


def head_phantom(shape: tuple[int, ...]) -> dict[str, NDArray]:
    """The maps `rho`, `t1_ms` and `t2_ms` of a head that fills `shape`. They are 0 in air."""
    axes = np.meshgrid(*((np.arange(n) + 0.5) * 2 / n - 1 for n in shape), indexing="ij")
    z, y, x = (np.zeros(shape), *axes)[-3:]
    maps = np.full((*shape, len(AIR)), AIR, dtype=float)
    radius = np.hypot(np.hypot(x / _half_width(y), y / HALF_LENGTH), z / HALF_HEIGHT)
    for surface, tissue in LAYERS:
        maps[radius < surface] = tissue
    brain = radius < BRAIN_SURFACE
    # Each slice has the folds of the middle one, shrunk to fit it.
    shrink = np.sqrt(1 - (z[brain] / (HALF_HEIGHT * BRAIN_SURFACE)) ** 2)
    gap = np.full(shape, np.inf)
    gap[brain] = _distance_to_sulci(x[brain] / shrink, y[brain] / shrink)
    maps[gap < CORTEX_THICKNESS] = GREY_MATTER
    maps[gap < 0] = CSF
    for tissue, (centre_x, centre_y, width, length, tilt) in PAIRED:
        local = (np.abs(x) - centre_x + 1j * (y - centre_y)) * np.exp(-1j * tilt)
        in_plane = np.hypot(local.real / width, local.imag / length)
        maps[np.hypot(in_plane, z / PAIRED_HALF_HEIGHT) < 1] = tissue
    for centre_x, centre_y, size in LESIONS:
        maps[np.hypot(np.hypot(x - centre_x, y - centre_y), z) < size] = LESION
    return dict(zip(Tissue._fields, np.moveaxis(maps, -1, 0), strict=True))


def _half_width(y: NDArray) -> NDArray:
    """A head is narrower at the front."""
    return HALF_WIDTH * (1 + 0.09 * y)


def _distance_to_sulci(x: NDArray, y: NDArray) -> NDArray:
    """The distance to the nearest sulcus's wall, negative inside it."""
    from scipy.spatial import KDTree

    along = np.linspace(0, 1, 80)
    paths = [1j * (-0.82 + 0.38 * along), 1j * (0.82 - 0.47 * along)]  # between the hemispheres
    for index in range(SULCI):
        # Multiples of irrational numbers vary the folds without a random generator.
        shift, reach, bend = (index + 1) * np.sqrt([2, 3, 7]) % 1
        if index % (SULCI // 2):
            angle = 2 * np.pi * (index + 0.4 * (shift - 0.5)) / SULCI
            paths.extend(_sulcus(angle, 0.11 + 0.15 * reach, 2 * np.pi * bend, along))
    points = np.concatenate(paths)
    half_widths = np.tile(0.003 + 0.006 * (1 - along) + 0.01 * np.exp(-12 * along), len(paths))
    tree = KDTree(np.column_stack([points.real, points.imag]))
    distance, nearest = tree.query(np.stack([x, y], axis=-1))
    return distance - half_widths[nearest]


def _sulcus(angle: float, depth: float, bend: float, along: NDArray) -> list[NDArray]:
    """A fold of the brain as paths x + iy from its surface: a trunk, and a branch if deep."""
    y = BRAIN_SURFACE * HALF_LENGTH * np.cos(angle)
    mouth = BRAIN_SURFACE * _half_width(y) * np.sin(angle) + 1j * y
    heading = np.angle(-mouth) + 0.65 * np.sin(7 * along + bend)
    trunk = mouth + np.cumsum(np.exp(1j * heading)) * depth / len(along)
    if depth < 0.19:
        return [trunk]
    fork = 2 * len(along) // 3
    heading[fork:] = heading[fork] + np.copysign(1.3, np.cos(bend))
    return [trunk, mouth + np.cumsum(np.exp(1j * heading)) * depth / len(along)]
