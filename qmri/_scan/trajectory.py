"""Checks of a non-Cartesian trajectory, whose unit is cycles per field of view."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files.reader import Content
from qmri._keys import ROUND_OFF, checked_shape
from qmri._slices import Slices

# The values that other programs give to the edge of k-space.
OTHER_EDGES = {"0.5": 0.5, "1": 1.0, "π": np.pi}
# A trajectory counts as round if its shorter reach is at least this share of its longer one.
_ROUND = 0.9
# A trajectory fills k-space if it goes at least this share of the way to the edge.
_FILLS = 0.8
# Each physical unit, in cycles per millimetre.
_PER_MM = {"1/m": 1e-3, "rad/m": 1e-3 / (2 * np.pi), "1/mm": 1.0, "rad/mm": 1 / (2 * np.pi)}


def checked_points(value: ArrayLike, frames: int, samples: int) -> NDArray:
    """The trajectory as `(frames, samples, 2)`. One set of points may stand for all frames."""
    points = valid.numbers("trajectory", value)
    shape = (frames, samples, 2)
    if points.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise InputError(
            f"trajectory has shape {points.shape}; expected (frames, samples, 2) = {shape} to "
            f"match kspace, or {shape[1:]} for all frames, with (ky, kx) last"
        )
    return np.array(np.broadcast_to(points, shape), dtype=float, order="C")


def enclosing_shape(trajectory: Any) -> tuple[int, int] | None:
    """The least even `(ny, nx)` whose k-space holds the points, if they are in our unit."""
    points = trajectory[0] if isinstance(trajectory, Slices) else trajectory
    points = np.atleast_2d(valid.numbers("trajectory", points))
    if points.shape[-1] not in (2, 3):
        return None
    reach = np.abs(points.reshape(-1, points.shape[-1])[:, -2:]).max(axis=0)
    if reach.max() <= max(OTHER_EDGES.values()) * (1 + ROUND_OFF):
        return None
    # Spokes and spirals reach a little farther along one axis than along the other.
    if reach.min() > _ROUND * reach.max():
        reach[:] = reach.max()
    ny, nx = 2 * np.maximum(np.ceil(reach / (1 + ROUND_OFF)), 1)
    return int(ny), int(nx)


def in_cycles(keys: Mapping[str, Any]) -> Content:
    """The trajectory in our unit, if only in a physical one it fills the affine's field of view."""
    points, sides = keys.get("trajectory"), np.ravel(keys.get("image_shape", ()))
    if points is None or keys.get("affine") is None or len(sides) != 2:
        return Content({})
    first = valid.numbers("trajectory", points[0] if isinstance(points, Slices) else points)
    if first.shape[-1:] != (2,):
        return Content({})
    edge = np.array(checked_shape(sides)) / 2
    voxel_mm = np.linalg.norm(valid.voxel_to_world("affine", keys["affine"])[:3, 1::-1], axis=0)
    reach = np.abs(first).reshape(-1, 2).max(axis=0)
    factors = {unit: 2 * edge * voxel_mm * per_mm for unit, per_mm in _PER_MM.items()}
    shares = {unit: np.max(reach * factor / edge) for unit, factor in factors.items()}
    fitting = [unit for unit, share in shares.items() if _FILLS <= share <= 1 + ROUND_OFF]
    if not fitting or _FILLS <= np.max(reach / edge) <= 1 + ROUND_OFF:
        return Content({})
    unit = fitting[0]
    # Normalised points reach their edge exactly, which is then the better reading.
    if shares[unit] < 1 - ROUND_OFF and np.isclose(reach.max(), [*OTHER_EDGES.values()]).any():
        return Content({})
    factor, (height, width) = factors[unit], 2 * edge * voxel_mm
    if isinstance(points, Slices):
        scaled: NDArray | Slices = points.changed(lambda part: part * factor, points.shape[1:])
    else:
        scaled = first * factor
    warning = (
        f"The trajectory is taken to be in {unit}, in which it fills the k-space of the affine's "
        f"field of view, {height:.4g} x {width:.4g} mm."
    )
    return Content({"trajectory": scaled}, [], [warning])


def doubts_about_extent(points: NDArray, shape: tuple[int, int]) -> Iterator[str]:
    """A warning if `(..., 2)` stop so far short of the edge that another unit may be meant."""
    reach = [max(points[..., axis].max(), -points[..., axis].min()) for axis in range(2)]
    if (share := np.max(2 * np.array(reach) / shape)) < _FILLS:
        yield (
            f"The trajectory goes only {share:.0%} of the way to the edge of k-space. Check that "
            f"it is in cycles per field of view, and that the image is {shape[0]} x {shape[1]}."
        )


def check_extent(points: NDArray, shape: tuple[int, int]) -> None:
    """Refuse `(samples, 2)` that leave the image's k-space, or that are in another unit."""
    reach, edge = np.abs(points).max(axis=0), np.array(shape) / 2
    found = f"trajectory reaches ±{reach[0]:.5g} in ky and ±{reach[1]:.5g} in kx"
    expected = (
        f"expected cycles per field of view, up to ±{edge[0]:g} and ±{edge[1]:g} "
        f"for image_shape {shape}"
    )
    allowed = edge * (1 + ROUND_OFF)
    if np.any(reach > allowed):
        hint = ": is it (kx, ky) in place of (ky, kx)?" if np.all(reach[::-1] <= allowed) else ""
        raise InputError(f"{found}; {expected}{hint}")
    if not reach.any():
        raise InputError(f"trajectory is all zero; {expected}")
    for name, other in OTHER_EDGES.items():
        # In a tiny image, a true trajectory may well stop short of the other edge.
        if reach.max() <= other * (1 + ROUND_OFF) and edge.max() > 2 * other:
            ky, kx = edge / other
            factor = f"it by {ky:.6g}" if ky == kx else f"ky by {ky:.6g} and kx by {kx:.6g}"
            raise InputError(
                f"{found}, so it looks normalised to ±{name}; {expected}: multiply {factor}, or if "
                "it is in 1/mm, by the field of view in mm"
            )
