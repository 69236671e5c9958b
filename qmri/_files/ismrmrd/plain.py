"""Acquisitions with no trajectory as plain readouts, whose places only the sequence knows."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._files.ismrmrd import readouts
from qmri._files.ismrmrd.container import Records, naming, open_container
from qmri._files.ismrmrd.image_file import open_images
from qmri._files.reader import Content, Hints, Played, Readouts


def read(path: Path, hints: Hints, played: Played) -> Readouts | None:
    if hints.frame_counter is not None or not played.encoded:
        return None
    with naming(path):
        if open_images(path, hints.variable, Content({})):
            return None
        container = open_container(path, hints.variable)
        table = readouts.list_readouts(container)
        return as_played(container, table, Content({})) if are_plain(table, played) else None


def are_plain(table: NDArray, played: Played) -> bool:
    """Whether the readouts have no trajectory, and no counters that place them instead."""
    scan = table[(table["number_of_samples"] > 0) & ~readouts.flagged(table, readouts.NOISE)]
    if not len(scan) or readouts.has_trajectory(scan).any():
        return False
    fit = len(scan) in played.counts and played.samples in scan["number_of_samples"]
    # Lines that are counted, and are not the sequence's readouts, make a Cartesian scan.
    return fit or not np.ptp(scan[readouts.LINE])


def as_played(container: Records, table: NDArray, content: Content) -> Readouts:
    """The readouts in the order played. None is reversed: the sequence knows their directions."""
    table = table[table["number_of_samples"] > 0]
    readouts.check_sizes(table)
    data = [
        np.asarray(values, np.float32).view(np.complex64).reshape(coils, -1)
        for part, records in container.records(table["record"])
        for values, coils in zip(records["data"], table["active_channels"][part], strict=True)
    ]
    is_noise = readouts.flagged(table, readouts.NOISE)
    dwells = 1e-6 * np.nan_to_num(table["sample_time_us"].astype(float))
    noise = [(data[row], dwells[row]) for row in np.flatnonzero(is_noise)]
    rows = np.flatnonzero(~is_noise)[readouts.order_played(table[~is_noise], content)]
    return Readouts([data[row] for row in rows], content, noise)
