"""An object with no symmetry on a grid with three different sides, and its direct Fourier sum."""

import numpy as np

from tests.support.mrd import random_complex

SHAPE = (4, 6, 8)
SEQUENCE = {"model": "multi-echo", "te_ms": [10, 20]}
# (frames, coils, nz, ny, nx)
IMAGES = random_complex(2, 2, *SHAPE)
# Each voxel's offset from the centre, and each frequency of the grid, as (z, y, x).
GRID = np.moveaxis(np.indices(SHAPE), 0, -1) - np.array(SHAPE) // 2


def signal(images, points):
    """`(coils, ...)` from images `(coils, *SHAPE)` at `(..., 3)` in cycles per field of view."""
    waves = np.exp(-2j * np.pi * np.tensordot(GRID / SHAPE, points, (-1, -1)))
    return np.tensordot(images, waves, 3) / np.sqrt(np.prod(SHAPE))


def samples(points):
    """`(frames, coils, ...)` at `(frames, ..., 3)`."""
    return np.array(list(map(signal, IMAGES, points)))


def ball(spokes=6):
    """`(frames, spokes, 8, 3)`. Each frame's first three spokes run along the axes."""
    directions = np.random.default_rng(0).normal(size=(2, spokes, 1, 3))
    directions[:, :3, 0] = np.eye(3)
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    return directions * (np.arange(8)[:, None] / 8 - 0.5) * SHAPE


def patterns():
    """Boolean `(frames, nz, ny)`, by name."""
    frame, z, y = np.indices((2, *SHAPE[:2]))
    return {
        "regular": (z % 2 == 0) & (y % 2 == 1),
        "caipi": (z + y) % 2 == 0,
        "partial": z >= 2,
        "by frame": (z + 2 * y + frame) % 3 == 0,
    }


def assert_holds(scan, count, images=IMAGES):
    """The scan is 3-D, and its `count` samples are those of `images` at the places it gives."""
    assert (scan.slices, scan.shape) == (1, SHAPE)
    found = 0
    for frame in range(scan.frames):
        if scan.trajectory is None:
            kspace = np.moveaxis(np.asarray(scan.kspace)[:, frame], 0, 1)
            sampled = kspace.any(axis=0)
            if scan.mask is not None:
                sampled &= np.asarray(scan.mask)[:, frame % scan.mask.shape[1]] != 0
            points, values = GRID[sampled], kspace[:, sampled]
        else:
            sampled = scan.mask[frame]
            points, values = scan.trajectory[frame, sampled], scan.kspace[frame][:, sampled]
        np.testing.assert_allclose(values, signal(images[frame], points), atol=2e-3)
        found += len(points)
    assert found == count
