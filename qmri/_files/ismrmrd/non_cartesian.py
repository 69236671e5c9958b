"""Readouts on a trajectory. A frame's readouts follow each other, padded to one length."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._errors import InputError
from qmri._files.ismrmrd.grouping import distinct, ordinals, ranks
from qmri._files.ismrmrd.header import Header, Space
from qmri._files.ismrmrd.layout import Layout, Sampling
from qmri._files.ismrmrd.readouts import LINE, PARTITION, has_trajectory, kept_points, kept_samples
from qmri._files.ismrmrd.timing import arm_times, time_keys
from qmri._files.ismrmrd.units import to_cycles
from qmri._files.reader import Content
from qmri._keys import ROUND_OFF, checked_shape


def is_cartesian(table: NDArray, header: Header, overrides: Mapping[str, Any]) -> bool:
    if header.trajectory != "cartesian" or "trajectory" in overrides:
        return False
    if not has_trajectory(table).all():
        return True
    # Converters say "cartesian" of sequences that they do not know.
    least, most = table["k_least"][:, 1], table["k_most"][:, 1]
    straight = np.all(most - least <= 1e-3 * np.abs(most).max())
    return bool(straight and (distinct(table[LINE]) > 1 or not np.ptp(most)))


def read_non_cartesian(
    layout: Layout, header: Header, overrides: Mapping[str, Any], content: Content
) -> Sampling:
    table, frames, stored = layout.table, layout.frames.count, "trajectory" not in overrides
    if stored and not has_trajectory(table).all():
        raise InputError(
            f"the header's trajectory is {header.trajectory}, but acquisition "
            f"{table['record'][~has_trajectory(table)][0]} holds no (kx, ky) for each sample; "
            "give them with --trajectory"
        )
    shape, fov_mm = _grid(layout, header, overrides)
    lines = ranks(table[PARTITION], table[LINE])
    if not stored:
        turns = ordinals(layout.cells(lines, table["average"]))
        cells = layout.cells(lines, table["kept"], turns)
    elif layout.planes.depth:
        cells = layout.cells(lines, table["k_digest"], table["kz_digest"])
    else:
        cells = layout.cells(lines, table["k_digest"])
    slots = layout.slots(cells, lines)
    arms = _Arms(
        layout, slots, np.bincount(cells)[cells], int(slots.max()) + 1, int(table["kept"].max())
    )
    size = arms.most * arms.longest
    _limits.check_counts(
        "the scan", {"rows": shape[-2], "columns": shape[-1], "samples a frame": size}
    )
    keys: dict[str, Any] = {
        "kspace": layout.stacked(arms.kspace, (frames, layout.coils, size), np.complex64),
        "image_shape": shape,
    }
    if stored:
        keys |= _stored_trajectory(arms, header, shape, content)
    else:
        keys["mask"] = layout.stacked(arms.measured, (frames, size), bool)
    keys |= time_keys(arm_times(layout, slots, arms.longest), overrides, content)
    return Sampling(keys, shape, fov_mm, layout.averaging(cells, content))


def _grid(
    layout: Layout, header: Header, overrides: Mapping[str, Any]
) -> tuple[tuple[int, ...], NDArray]:
    """The image's shape and field of view, as `([z,] y, x)`."""
    planes, recon = layout.planes, header.recon
    given = checked_shape(overrides.get("image_shape", recon.matrix[1::-1]))
    if planes.depth == 1 and "trajectory" not in overrides:
        raise InputError(
            "its trajectory runs through kz, but the header's matrix has one slice; give "
            "--trajectory and --image-shape"
        )
    shape = (planes.depth, *given)[-3:]
    if not planes.depth or shape[0] == 1:
        return given[-2:], recon.fov_mm[1::-1]
    slab_mm = header.encoded.fov_mm[2]
    if planes.kz is None and np.isfinite(recon.fov_mm[2]):
        slab_mm = recon.fov_mm[2] * planes.depth / recon.matrix[2]
    return shape, np.array([np.nan_to_num(slab_mm, nan=1.0), *recon.fov_mm[1::-1]])


@dataclass(frozen=True)
class _Arms:
    """The readouts of each frame, laid end to end.

    A frame has room for `most` readouts of `longest` samples. Each readout has its place in
    `slots`, and is averaged with those that share the place; `repeats` counts them.
    """

    layout: Layout
    slots: NDArray
    repeats: NDArray
    most: int
    longest: int

    def kspace(self, plane: int) -> NDArray:
        layout = self.layout
        total = np.zeros((layout.frames.count, layout.coils, self.most * self.longest), "c8")
        for rows, stored in layout.records(plane, "data"):
            for row, values in zip(rows, stored, strict=True):
                frame, span = self._place(row)
                samples = kept_samples(values, layout.table[row])
                total[frame, :, span] += samples / int(self.repeats[row])
        return total

    def measured(self, plane: int) -> NDArray:
        mask = np.zeros((self.layout.frames.count, self.most * self.longest), bool)
        for row in self.layout.rows(plane):
            mask[self._place(row)] = True
        return mask

    def points(self, plane: int, factors: NDArray) -> NDArray:
        """As ([kz,] ky, kx): the stored columns times `factors`, and the kz of a stack."""
        layout, columns = self.layout, len(factors)
        axes = 3 if layout.planes.depth else 2
        points = np.zeros((layout.frames.count, self.most * self.longest, axes))
        for rows, stored in layout.records(plane, "traj"):
            for row, values in zip(rows, stored, strict=True):
                arm = points[self._place(row)][:, ::-1]
                arm[:, :columns] = kept_points(values, layout.table[row])[:, :columns] * factors
                if layout.planes.kz is not None:
                    arm[:, 2] = layout.planes.kz[row]
        return points

    def same_in_all_planes(self) -> bool:
        layout = self.layout
        arms = np.column_stack([layout.frames.index, self.slots, layout.table["k_digest"]])
        each = (np.unique(arms[layout.rows(plane)], axis=0) for plane in range(layout.planes.count))
        first = next(each)
        return all(np.array_equal(first, other) for other in each)

    def _place(self, row: int) -> tuple[int, slice]:
        start = self.slots[row] * self.longest
        return self.layout.frames.index[row], slice(start, start + self.layout.table["kept"][row])


def _stored_trajectory(
    arms: _Arms, header: Header, shape: tuple[int, ...], content: Content
) -> dict[str, Any]:
    """The keys `trajectory` and `mask`, from the points that the readouts store."""
    layout, table = arms.layout, arms.layout.table
    ends = np.abs([table["k_least"], table["k_most"]]).max(axis=(0, 1)).astype(float)
    if header.trajectory == "cartesian":
        content.warnings.append("The header says cartesian, but the stored trajectory is followed.")
    if ends[2] and not layout.planes.is_slab:
        content.warnings.append("The trajectory's third column is taken as weights, and not used.")
    planes, edge = layout.planes, np.array(shape) / 2 * (1 + ROUND_OFF)
    if planes.depth and planes.kz is None:
        factors = _to_cycles_in_3d(ends, header, planes.depth, content)
    else:
        factors = to_cycles(ends[:2], header, content)
    reach = ends[: len(factors)] * factors
    reach = reach if planes.kz is None else np.r_[reach, np.abs(planes.kz).max()]
    if overshoots := np.any(reach[::-1] > edge):
        content.notes.append(
            f"Samples beyond the k-space of a {' by '.join(map(str, shape))} image were left out."
        )

    def points(plane: int) -> NDArray:
        return arms.points(plane, factors)

    def mask(plane: int) -> NDArray:
        inside = np.all(np.abs(points(plane)) <= edge, axis=-1) if overshoots else True
        return arms.measured(plane) & inside

    samples = (layout.frames.count, arms.most * arms.longest)
    _limits.check_array("the trajectory", (*samples, len(shape)), float)
    if arms.same_in_all_planes():
        return {"trajectory": points(0), "mask": mask(0)}
    return {
        "trajectory": layout.stacked(points, (*samples, 2), float),
        "mask": layout.stacked(mask, samples, bool),
    }


def _to_cycles_in_3d(reach: NDArray, header: Header, depth: int, content: Content) -> NDArray:
    """The factors on (kx, ky, kz) that give cycles per field of view of `depth` slices."""
    # The encoded matrix's z is often a number of spokes, or 1.
    slices = header.recon.matrix[2]
    matrix = np.r_[header.encoded.matrix[:2], slices * header.oversampling[2]]
    header = replace(header, encoded=Space(matrix, header.encoded.fov_mm))
    return to_cycles(reach, header, content) * (1, 1, depth / slices)
