"""Each sample's time from the echo, by the dwell time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._files.ismrmrd.grouping import firsts, ranks
from qmri._files.ismrmrd.layout import Layout
from qmri._files.ismrmrd.readouts import REVERSE, flagged
from qmri._files.reader import Content


def line_times(layout: Layout, wide: int, nx: int) -> NDArray | None:
    """`(frames, nx)` for lines that were narrowed from `wide` samples."""
    steps = np.where(flagged(layout.table, REVERSE), -1, 1) * _dwells_ms(layout.table) * wide / nx
    rows = _representatives(layout.frames.index, steps)
    if rows is None:
        return None
    times = np.zeros((layout.frames.count, nx))
    times[layout.frames.index[rows]] = np.outer(steps[rows], np.arange(nx) - nx // 2)
    return times


def arm_times(layout: Layout, slots: NDArray, longest: int) -> NDArray | None:
    """`(frames, samples)` for readouts laid end to end, each with room for `longest` samples."""
    frames, dwells = layout.frames.index, _dwells_ms(layout.table)
    echoes = layout.table["echo_with_kz" if layout.planes.depth else "echo"]
    rows = _representatives(ranks(frames, slots), dwells, echoes)
    if rows is None:
        return None
    times = np.zeros((layout.frames.count, slots.max() + 1, longest))
    since_echo = np.minimum(np.arange(longest), layout.table["kept"][rows, None] - 1)
    times[frames[rows], slots[rows]] = (since_echo - echoes[rows, None]) * dwells[rows, None]
    return times.reshape(len(times), -1)


def time_keys(
    times: NDArray | None, overrides: Mapping[str, Any], content: Content
) -> dict[str, NDArray]:
    """The key `sample_times_ms`, if the times are known, with one row if all frames agree."""
    if times is not None:
        return {"sample_times_ms": times if np.ptp(times, axis=0).any() else times[0]}
    if "b0_hz" in overrides and "sample_times_ms" not in overrides:
        content.warnings.append(
            "b0_hz does not act during the readout: sample_time_us is not set, or the readouts "
            "of a frame differ in timing or direction. --sample-times-ms gives the times."
        )
    return {}


def _dwells_ms(table: NDArray) -> NDArray:
    """Each readout's dwell time, or 0 where the file gives none."""
    dwells = table["sample_time_us"].astype(float) / 1e3
    return np.where(np.isfinite(dwells) & (dwells > 0), dwells, 0)


def _representatives(groups: NDArray, steps_ms: NDArray, *others: NDArray) -> NDArray | None:
    """A row for each group. None if a step is unknown, or the rows of a group disagree."""
    rows = firsts(ranks(groups))
    agree = ranks(groups, steps_ms, *others).max() + 1 == len(rows)
    return rows if agree and steps_ms.all() else None
