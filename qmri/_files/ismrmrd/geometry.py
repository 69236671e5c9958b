"""The affine. ISMRMRD gives the centre of each slice and its axes, in the patient's LPS."""

import numpy as np
from numpy.typing import NDArray

from qmri._files.ismrmrd.grouping import firsts
from qmri._files.ismrmrd.header import Header
from qmri._files.ismrmrd.layout import Layout, Sampling
from qmri._files.ismrmrd.readouts import VECTORS
from qmri._files.reader import LPS_TO_RAS, Content

_DIRECTION_SLACK = 1e-2
# The tolerance on a slice's position, as a share of the distance between slices.
_POSITION_SLACK = 0.05


def add_affine(layout: Layout, sampling: Sampling, header: Header, content: Content) -> None:
    table, planes = layout.table, layout.planes
    thickness = np.nan_to_num(header.encoded.fov_mm[2], nan=1.0)
    depth = planes.count if planes.kz_encoded else 1
    sides = np.array((depth, *sampling.shape)[-3:])[::-1]
    sizes = np.array((thickness, *sampling.fov_mm)[-3:])[::-1] / sides
    if not np.isfinite(sizes).all():
        content.notes.append("The header gives no field of view, so the voxel size is unknown.")
        return
    if np.isnan(header.encoded.fov_mm[2]):
        content.warnings.append("The header gives no slice thickness, so it is taken to be 1 mm.")
    directions = np.stack([table[name] for name in VECTORS[1:]], axis=-1)
    axes, positions = directions[0].astype(float), table["position"].astype(float)
    placed = np.isfinite(positions).all()
    if not (placed and np.allclose(axes.T @ axes, np.eye(3), atol=_DIRECTION_SLACK)):
        content.notes.append("The readouts give no orientation: the affine has only voxel sizes.")
        content.keys["affine"] = np.diag([*sizes, 1.0])
        return
    if np.abs(directions - directions[0]).max() > _DIRECTION_SLACK:
        content.warnings.append(
            "The orientation changes between readouts. The affine is that of the first."
        )
    slices = np.zeros_like(planes.index) if planes.is_slab else planes.index
    centres = positions[firsts(slices)]
    if (drift := np.abs(positions - centres[slices]).max()) > sizes.min():
        content.warnings.append(
            f"A slice's position changes by {drift:.3g} mm during the scan. The affine is that "
            "of its first readout."
        )
    steps = axes * sizes
    if header.siemens:
        steps *= (-1, -1, -1 if planes.is_slab else 1)
        content.notes.append(
            "Siemens k-space has the opposite sign, so the affine reverses the encoded axes."
        )
    if len(centres) > 1:
        steps[:, 2] = _slice_step(centres, steps[:, 2], content)
    affine = np.eye(4)
    affine[:3] = np.column_stack([steps, centres[0] - steps @ (sides // 2)])
    content.keys["affine"] = LPS_TO_RAS @ affine


def _slice_step(centres: NDArray, thickness: NDArray, content: Content) -> NDArray:
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    if abs(step @ thickness) <= _POSITION_SLACK * (thickness @ thickness):
        content.warnings.append(
            f"The {len(centres)} slices are all in one plane, and were stacked by their counter. "
            "If they are frames, add slice to --frame-counter."
        )
        return thickness
    content.notes.append(f"The {len(centres)} slices are ordered by their position.")
    off = np.abs(centres - centres[0] - np.outer(np.arange(len(centres)), step)).max()
    if off > _POSITION_SLACK * np.linalg.norm(step):
        content.warnings.append(
            f"The slices are not evenly spaced: the affine misplaces them by up to {off:.3g} mm."
        )
    return step
