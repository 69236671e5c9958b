"""Checks of a non-Cartesian trajectory, whose unit is cycles per field of view."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files.reader import Content
from qmri._keys import ROUND_OFF, axis_names, checked_shape, sides_text
from qmri._slices import Slices

# The values that other programs give to the edge of k-space.
OTHER_EDGES = {"0.5": 0.5, "1": 1.0, "π": np.pi}
# A trajectory counts as round if its shorter reach is at least this share of its longer one.
_ROUND = 0.9
# A trajectory fills k-space if it goes at least this share of the way to the edge.
_FILLS = 0.8
# Each physical unit, in cycles per millimetre.
_PER_MM = {"1/m": 1e-3, "rad/m": 1e-3 / (2 * np.pi), "1/mm": 1.0, "rad/mm": 1 / (2 * np.pi)}


def checked_points(value: ArrayLike, frames: int, samples: int, dimensions: int) -> NDArray:
    """The trajectory as `(frames, samples, dimensions)`. One frame's points may stand for all."""
    points = valid.numbers("trajectory", value)
    shape, names = (frames, samples, dimensions), ", ".join(axis_names("k", dimensions))
    if points.shape not in (shape, shape[1:], (1, *shape[1:])):
        raise InputError(
            f"trajectory has shape {points.shape}; expected (frames, samples, {dimensions}) = "
            f"{shape} to match kspace, or {shape[1:]} for all frames, with ({names}) last"
        )
    return np.array(np.broadcast_to(points, shape), dtype=float, order="C")


def depth_of_stack(kz: NDArray) -> int:
    """The partitions of the stack that `kz` samples: an even number, unless kz is symmetric."""
    low, high = np.rint(kz.min()), np.rint(kz.max())
    if not are_whole(kz) or low >= 0 < high or high < 0:
        raise InputError(
            f"trajectory's first column, kz, runs from {kz.min():g} to {kz.max():g} and does not "
            "count partitions from the centre, so image_shape must be (nz, ny, nx)"
        )
    return int(2 * high + 1 if low == -high else 2 * max(-low, high + 1))


def are_whole(values: NDArray) -> bool:
    return bool(np.abs(values - np.rint(values)).max() <= 1e-3)


def enclosing_shape(trajectory: Any) -> tuple[int, ...] | None:
    """The least even shape whose k-space holds the points, or None if they look normalised.

    The depth of a stack is left out, since its partitions give it.
    """
    points = trajectory[0] if isinstance(trajectory, Slices) else trajectory
    points = np.atleast_2d(valid.numbers("trajectory", points))
    if points.shape[-1] not in (2, 3):
        return None
    points = points.reshape(-1, points.shape[-1])
    reach = np.abs(points[:, -2:] if are_whole(points[:, 0]) else points).max(axis=0)
    if reach.max() <= max(OTHER_EDGES.values()) * (1 + ROUND_OFF):
        return None
    # Spokes and spirals reach a little farther along one axis than along the other.
    reach[reach > _ROUND * reach.max()] = reach.max()
    return tuple(int(side) for side in 2 * np.maximum(np.ceil(reach / (1 + ROUND_OFF)), 1))


def in_cycles(keys: Mapping[str, Any]) -> Content:
    """The trajectory converted to cycles per field of view, if it is in a physical unit.

    That is the case if only in such a unit it fills the k-space of the affine's field of view.
    """
    points, sides = keys.get("trajectory"), np.ravel(keys.get("image_shape", ()))
    if points is None or keys.get("affine") is None or len(sides) not in (2, 3):
        return Content({})
    first = valid.numbers("trajectory", points[0] if isinstance(points, Slices) else points)
    if first.shape[-1:] == (2,):
        sides = sides[-2:]
    if first.shape[-1:] != sides.shape:
        return Content({})
    edge = np.array(checked_shape(sides)) / 2
    voxel_mm = np.linalg.norm(valid.voxel_to_world("affine", keys["affine"])[:3, :3], axis=0)
    voxel_mm = voxel_mm[: len(sides)][::-1]
    reach = np.abs(first).reshape(-1, len(sides)).max(axis=0)
    factors = {unit: 2 * edge * voxel_mm * per_mm for unit, per_mm in _PER_MM.items()}
    shares = {unit: np.max(reach * factor / edge) for unit, factor in factors.items()}
    fitting = [unit for unit, share in shares.items() if _FILLS <= share <= 1 + ROUND_OFF]
    if not fitting or _FILLS <= np.max(reach / edge) <= 1 + ROUND_OFF:
        return Content({})
    unit = fitting[0]
    # Normalised points reach their edge exactly, which is then the better reading.
    if shares[unit] < 1 - ROUND_OFF and np.isclose(reach.max(), [*OTHER_EDGES.values()]).any():
        return Content({})
    factor, field = factors[unit], " x ".join(f"{side:.4g}" for side in 2 * edge * voxel_mm)
    if isinstance(points, Slices):
        scaled: NDArray | Slices = points.changed(lambda part: part * factor, points.shape[1:])
    else:
        scaled = first * factor
    warning = (
        f"The trajectory is taken to be in {unit}, in which it fills the k-space of the affine's "
        f"field of view, {field} mm."
    )
    return Content({"trajectory": scaled}, [], [warning])


def doubts_about_extent(points: NDArray, shape: tuple[int, ...]) -> Iterator[str]:
    """A warning if the points stop so far short of the edge that another unit may be meant."""
    reach = [max(each.max(), -each.min()) for each in np.moveaxis(points, -1, 0)]
    shares = 2 * np.array(reach) / shape
    # kz may be in another unit than the plane, as where it counts partitions.
    along_z = [(" along kz", share) for share in shares[:-2] + 1 / shape[0]]
    for where, share in [("", shares[-2:].max()), *along_z]:
        if share < _FILLS:
            yield (
                f"The trajectory goes only {share:.0%} of the way to the edge of k-space{where}. "
                "Check that it is in cycles per field of view, and that the image is "
                f"{sides_text(shape)}."
            )
            return


def check_extent(points: NDArray, shape: tuple[int, ...]) -> None:
    """Refuse `(samples, axes)` that leave the image's k-space, or that are in another unit."""
    reach, edge = np.abs(points).max(axis=0), np.array(shape) / 2
    names = axis_names("k", len(shape))
    found = f"trajectory reaches {_each('±{1:.5g} in {0}', names, reach)}"
    expected = (
        f"expected cycles per field of view, up to {_each('±{1:g}', names, edge)} "
        f"for image_shape {shape}"
    )
    allowed = edge * (1 + ROUND_OFF)
    if np.any(reach > allowed):
        hint = f": is it ({', '.join(names[::-1])}) in place of ({', '.join(names)})?"
        raise InputError(f"{found}; {expected}{hint * bool(np.all(reach[::-1] <= allowed))}")
    if not reach.any():
        raise InputError(f"trajectory is all zero; {expected}")
    if not reach[:-2].all():
        raise InputError(f"{found}, so nothing encodes z; {expected}")
    for name, other in OTHER_EDGES.items():
        # In a tiny image, a true trajectory may well stop short of the other edge.
        within_other, far_from_other = reach <= other * (1 + ROUND_OFF), edge > 2 * other
        for axes in (np.s_[:], np.s_[-2:]):
            if within_other[axes].all() and far_from_other[axes].any():
                factors = edge[axes] / other
                factor = _each("{0} by {1:.6g}", names[axes], factors)
                if len(factors) == len(shape) and not np.ptp(factors):
                    factor = f"it by {factors[0]:.6g}"
                raise InputError(
                    f"{found}, so it looks normalised to ±{name}; {expected}: multiply {factor}, "
                    "or if it is in 1/mm, by the field of view in mm"
                )


def _each(form: str, names: list[str], values: NDArray) -> str:
    *others, last = map(form.format, names, values)
    return f"{', '.join(others)} and {last}"
