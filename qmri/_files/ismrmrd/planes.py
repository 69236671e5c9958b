"""The leading axis of the data: slices in the order of their positions, or kz partitions."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._errors import InputError
from qmri._files.ismrmrd.frames import Frames
from qmri._files.ismrmrd.grouping import distinct, firsts, grid_side, ranks
from qmri._files.ismrmrd.header import Header
from qmri._files.ismrmrd.readouts import LINE, PARTITION, has_trajectory
from qmri._files.ismrmrd.units import to_cycles
from qmri._files.reader import Content

# The tolerance on a stored kz, as a share of the trajectory's reach.
_KZ_ROUND_OFF = 1e-4
# How far a partition may be from a whole step.
_OFF_STEP = 0.1


@dataclass(frozen=True)
class Planes:
    """The slice or the kz partition of each readout. A partition may have no readouts.

    Attributes:
        depth: the image's nz, if the one plane holds a trajectory through all kz. Otherwise 0.
        kz: each readout's kz in whole steps, if that trajectory is a stack.
    """

    index: NDArray
    count: int
    kz_encoded: bool = False
    depth: int = 0
    kz: NDArray | None = None

    @property
    def is_slab(self) -> bool:
        return self.kz_encoded or self.depth > 0


def find_planes(
    table: NDArray,
    frames: Frames,
    header: Header,
    overrides: Mapping[str, Any],
    content: Content,
    *,
    cartesian: bool = True,
) -> Planes:
    slices, given = _slices(table, frames, header), overrides.get("trajectory")
    steps = table[PARTITION] * (PARTITION not in frames.counters)
    stored = given is None and not cartesian
    if given is not None and np.shape(given)[-1:] == (3,) and np.asarray(given)[..., 0].any():
        planes = Planes(slices, 1, depth=_depth(header))
    elif given is None and _has_kz(table) and (distinct(steps) == 1 or _kz_moves(table)):
        if (kz := _stored_steps(table, header)) is None:
            planes = Planes(slices, 1, depth=_depth(header))
        else:
            planes = _partitions(table, frames, header, kz - kz.min(), -kz.min(), stored, content)
    elif distinct(steps) > 1:
        planes = _partitions(table, frames, header, steps, header.centre_partition, stored, content)
    else:
        planes = Planes(slices, int(slices.max()) + 1)
    _limits.check_counts("the scan", {"slices": max(planes.count, planes.depth)})
    if planes.is_slab and slices.any():
        raise InputError(f"it has {slices.max() + 1} slabs of kz partitions; only one can be read")
    return planes


def _partitions(
    table: NDArray,
    frames: Frames,
    header: Header,
    steps: NDArray,
    centre: int,
    stored: bool,
    content: Content,
) -> Planes:
    """The planes of readouts at these `steps` along kz, of which `centre` is kz = 0.

    `stored` tells whether the readouts lie on a trajectory of their own.
    """
    count = int(np.ptp(steps)) + 1
    places = ranks(frames.index, table["k_digest" if stored else LINE])
    # A whole matrix that is one off the centre only gives each slice a phase of its own.
    slack = int(count >= header.encoded.matrix[2])
    centred = not centre or abs(centre - steps.min() - count // 2) <= slack
    if centred and distinct(ranks(steps, places)) == count * distinct(places):
        content.notes.append(f"The {count} kz partitions become as many slices.")
        return Planes(steps - steps.min(), count, True)
    if not centre:
        centre = max(header.encoded.matrix[2], steps.max() + 1) // 2
        content.warnings.append(f"The header gives no centre partition, so {centre} was taken.")
    kz = steps - centre
    depth = grid_side(header.encoded.matrix[2], kz.min(), kz.max())
    content.notes.append(f"The readouts lie in {distinct(kz)} of {depth} kz partitions.")
    if stored:
        return Planes(np.zeros_like(kz), 1, depth=depth, kz=kz)
    return Planes(kz + depth // 2, depth, True)


def _depth(header: Header) -> int:
    """The nz for a trajectory in a ball. It keeps a slab's oversampling, but not a readout's."""
    if np.allclose(header.oversampling, header.oversampling[0], rtol=0.01):
        return int(header.recon.matrix[2])
    return max(round(header.recon.matrix[2] * header.oversampling[2]), 1)


def _slices(table: NDArray, frames: Frames, header: Header) -> NDArray:
    """Each readout's slice, numbered by position."""
    depths = np.nan_to_num(table["position"].astype(float) @ table["slice_dir"][0])
    if "slice" not in frames.counters and distinct(table["slice"]) > 1:
        numbers = ranks(table["slice"])
        return ranks(depths[firsts(numbers)][numbers], numbers)
    # With no counter to tell them apart, slices are positions half a thickness or more apart.
    levels, places = np.unique(depths, return_inverse=True)
    apart = np.diff(levels) >= np.nan_to_num(header.encoded.fov_mm[2], nan=1.0) / 2
    return np.concatenate([[0], np.cumsum(apart)])[places]


def _kz_slack(table: NDArray) -> float:
    return float(_KZ_ROUND_OFF * np.abs([table["k_least"], table["k_most"]]).max())


def _has_kz(table: NDArray) -> bool:
    """Whether the trajectory's third column is a kz that varies. A weight is never negative."""
    least, most, slack = table["k_least"][:, 2].min(), table["k_most"][:, 2].max(), _kz_slack(table)
    return bool(has_trajectory(table).all() and least < -slack and most - least > slack)


def _kz_moves(table: NDArray) -> bool:
    """Whether kz changes within any readout."""
    return bool(np.any(table["k_most"][:, 2] - table["k_least"][:, 2] > _kz_slack(table)))


def _stored_steps(table: NDArray, header: Header) -> NDArray | None:
    """Each readout's kz in whole steps, if they make a stack."""
    if _kz_moves(table):
        return None
    kz = table["k_least"][:, 2].astype(float)
    # The unit shows skipped partitions, which the smallest gap cannot.
    with suppress(InputError):
        reach = np.abs([table["k_least"], table["k_most"]]).max(axis=(0, 1)).astype(float)
        steps = kz * to_cycles(reach, header, Content({}))[2] * header.oversampling[2]
        if np.abs(steps - np.rint(steps)).max() < _OFF_STEP and np.rint(steps).min() < 0:
            return np.rint(steps).astype(int)
    gaps = np.diff(np.unique(kz))
    steps = (kz - kz.min()) / gaps[gaps > _kz_slack(table)].min(initial=np.ptp(kz))
    too_many = steps.max() > header.encoded.matrix[2] > 1 and steps.max() > distinct(np.rint(steps))
    if too_many or np.abs(steps - np.rint(steps)).max() > _OFF_STEP:
        return None
    return np.rint(steps - steps[np.abs(kz).argmin()]).astype(int)
