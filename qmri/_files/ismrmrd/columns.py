"""Where each Cartesian readout lies along kx, whichever way it runs."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qmri._files.ismrmrd.grouping import distinct, ranks
from qmri._files.ismrmrd.header import Header
from qmri._files.ismrmrd.layout import Layout
from qmri._files.ismrmrd.readouts import PARTITION, REVERSE, count_kept, flagged, kept_samples
from qmri._files.reader import Content

# So many central readouts of each direction show where the echo is.
_COMPARED = 64
# Another convention replaces the writer's only if it leaves at most this share of the misfit.
_CLEARLY_BETTER = 0.25


def place_along_kx(
    layout: Layout, header: Header, ky: NDArray, content: Content
) -> tuple[Layout, NDArray]:
    """The layout without samples that fall off the grid, and each readout's lowest kx."""
    table = layout.table.copy()
    if not table["center_sample"].any():
        table["center_sample"] = table["number_of_samples"] // 2
        content.warnings.append("center_sample is not set, so the echo is taken to be central.")
    first = table["discard_pre"] - table["center_sample"]
    if not (backwards := flagged(table, REVERSE)).any():
        return layout, first
    first = _with_reversed(replace(layout, table=table), header, ky, first, content)
    # Turned round its echo, a whole readout starts one sample beyond the edge of the grid.
    beyond = 2 * (first + table["kept"] - 1) == header.encoded.matrix[0]
    table["discard_pre"] += backwards & beyond & (table["kept"] > 1)
    count_kept(table)
    turned = f"{np.count_nonzero(backwards):,} reversed readouts were turned round"
    if is_bipolar(layout):
        content.notes.append(f"{turned}: the echoes are bipolar.")
    else:
        content.warnings.append(
            f"{turned}, with no phase correction. A gradient delay would shift them against the "
            "others."
        )
    return replace(layout, table=table), first


def is_bipolar(layout: Layout) -> bool:
    """Whether the frames are echoes that are read forwards and backwards in turn."""
    odd, backwards = layout.table["contrast"] % 2 == 1, flagged(layout.table, REVERSE)
    return "contrast" in layout.frames.counters and distinct(odd ^ backwards) < distinct(odd)


def _with_reversed(
    layout: Layout, header: Header, ky: NDArray, first: NDArray, content: Content
) -> NDArray:
    """`first`, corrected for the reversed readouts, whose `center_sample` has three readings.

    The standard makes it the index of k = 0 among the samples as stored. Siemens' scanners count
    the samples before the echo, which lies between two, and their converter copies that count.
    Other writers give the index that it has once the readout is turned round.
    """
    table = layout.table
    backwards, centres = flagged(table, REVERSE), table["center_sample"]
    stored = centres + table["discard_post"] + 1 - table["number_of_samples"]
    lowest = (stored - 1, stored) if header.siemens else (stored, stored - 1)
    readings = [
        np.where(backwards, each, first) for each in (*lowest, table["discard_post"] - centres)
    ]
    if backwards.all():
        return readings[0]
    from_centre = np.hypot(ky, table[PARTITION] - header.centre_partition)
    central = ranks(from_centre, np.arange(len(table)))
    ours, theirs = (
        _powers(layout, np.sort(rows[np.argsort(central[rows])[:_COMPARED]]))
        for rows in (np.flatnonzero(backwards), np.flatnonzero(~backwards))
    )
    misfits = [_misfit(ours, theirs, reading) for reading in readings]
    best = int(np.argmin(misfits))
    if not misfits[best] < _CLEARLY_BETTER * misfits[0]:
        return readings[0]
    content.warnings.append(
        f"The reversed readouts were moved by {np.abs(readings[best] - readings[0]).max()} along "
        "kx from where center_sample puts them, so that their echoes meet those of the others."
    )
    return readings[best]


def _powers(layout: Layout, rows: NDArray) -> dict[int, NDArray]:
    """The power of each kept sample of these rows, along rising kx."""
    table, powers = layout.table, {}
    for part, records in layout.container.records(table["record"][rows]):
        for row, values in zip(rows[part], records["data"], strict=True):
            power = np.sum(np.abs(kept_samples(values, table[row])) ** 2, axis=0, dtype=float)
            powers[row] = power[::-1] if flagged(table[row], REVERSE) else power
    return powers


def _misfit(ours: dict[int, NDArray], theirs: dict[int, NDArray], first: NDArray) -> float:
    """How unlike the two directions' profiles along kx are, from 0 to 1."""
    start = first.min()
    width = max(first[row] + len(power) for row, power in (ours | theirs).items()) - start
    profiles = np.zeros((2, width))
    for profile, powers in zip(profiles, (ours, theirs), strict=True):
        for row, power in powers.items():
            profile[first[row] - start :][: len(power)] += power
    return float(1 - np.sqrt(np.prod(profiles / profiles.sum(axis=1)[:, None], axis=0)).sum())
