"""A table with one row for each readout, and which rows are image data."""

from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._errors import InputError
from qmri._files.ismrmrd.container import Container
from qmri._files.ismrmrd.grouping import distinct, ranks
from qmri._files.ismrmrd.header import Header
from qmri._files.reader import Content

# The standard numbers its flags from 1.
NOISE, REVERSE = 19, 22
CALIBRATION, CALIBRATION_AND_IMAGING = 20, 21
PHASE_CORRECTION, DUMMY, FEEDBACK, STABILISATION = 24, 27, 28, 31
_COIL_CORRECTION = 29
_NOT_IMAGING = {
    "dummy": (DUMMY,),
    "navigator": (23,),
    "phase-correction": (PHASE_CORRECTION,),
    "feedback": (26, FEEDBACK),
    "surface-coil correction": (_COIL_CORRECTION,),
    "phase-stabilisation": (30, STABILISATION),
}
LINE, PARTITION = "kspace_encode_step_1", "kspace_encode_step_2"
COUNTERS = (
    LINE,
    PARTITION,
    "average",
    "slice",
    "contrast",
    "phase",
    "repetition",
    "set",
    "segment",
)
USER_COUNTERS = tuple(f"user_{number}" for number in range(8))
# Where siemens_to_ismrmrd puts the counters of the centre of k-space.
SIEMENS_CENTRE_LINE, SIEMENS_CENTRE_PARTITION = USER_COUNTERS[5:7]
STAMPS = ("scan_counter", "acquisition_time_stamp")
VECTORS = ("position", "read_dir", "phase_dir", "slice_dir")
# A pass counts as central if it is this near the closest one, as a share of the readout's reach.
_AT_THE_CENTRE = 0.01
_COUNTS = (
    "number_of_samples",
    "active_channels",
    "discard_pre",
    "discard_post",
    "center_sample",
    "encoding_space_ref",
    "trajectory_dimensions",
)
ROW = np.dtype(
    [
        ("flags", "u8"),
        ("sample_time_us", "f4"),
        *((name, "u4") for name in STAMPS),
        *((name, "i4") for name in (*_COUNTS, *COUNTERS, *USER_COUNTERS)),
        *((name, "f4", 3) for name in VECTORS),
        # Its place in the file, the samples left after discarding, and the floats that it stores.
        *((name, "i8") for name in ("record", "kept", "data_size", "traj_size")),
        # The echo's place among the kept samples: by (kx, ky), and with the third column as kz.
        *((name, "i8") for name in ("echo", "echo_with_kz")),
        # The range of its trajectory's first three columns, and digests of (kx, ky) and the third.
        ("k_least", "f4", 3),
        ("k_most", "f4", 3),
        *((name, "i8") for name in ("k_digest", "kz_digest")),
    ]
)


def list_readouts(container: Container) -> NDArray:
    table = np.zeros(container.count, ROW)
    table["record"] = np.arange(container.count)
    for part, records in container.records(table["record"]):
        rows, heads = table[part], records["head"]
        for name in ("flags", "sample_time_us", *STAMPS, *_COUNTS, *VECTORS):
            rows[name] = heads[name]
        for name in COUNTERS:
            rows[name] = heads["idx"][name]
        for name, values in zip(USER_COUNTERS, heads["idx"]["user"].T, strict=True):
            rows[name] = values
        count_kept(rows)
        for name in ("data", "traj"):
            rows[f"{name}_size"] = [len(values) for values in records[name]]
        for index in np.flatnonzero(has_trajectory(rows) & (rows["kept"] > 0)):
            row = rows[index]
            points = kept_points(records["traj"][index], row)[:, :3]
            columns = np.ascontiguousarray(points.T)
            row["k_least"][: len(columns)] = columns.min(axis=1)
            row["k_most"][: len(columns)] = columns.max(axis=1)
            stated = int(row["echo"])
            row["echo"] = row["echo_with_kz"] = _closest_approach(np.hypot(*columns[:2]), stated)
            if row["k_least"][2] < row["k_most"][2]:
                row["echo_with_kz"] = _closest_approach(np.linalg.norm(columns, axis=0), stated)
            for name, values in (("k_digest", columns[:2]), ("kz_digest", columns[2:])):
                row[name] = int.from_bytes(blake2b(values.tobytes(), digest_size=7).digest())
    return table


def count_kept(table: NDArray) -> None:
    """Fill in the columns that follow from the discarded samples."""
    table["kept"] = table["number_of_samples"] - table["discard_pre"] - table["discard_post"]
    table["echo"] = table["echo_with_kz"] = table["center_sample"] - table["discard_pre"]


def order_played(table: NDArray, content: Content) -> NDArray:
    """The rows by their scan counters, or else by their time stamps, or else as in the file."""
    counters, stamps = (table[name] for name in STAMPS)
    if distinct(counters) == len(table):
        return np.argsort(counters)
    if distinct(counters) == distinct(stamps) == 1:
        content.warnings.append(
            "The readouts have no scan counters or time stamps, so their order in the file is "
            "taken to be the order in which they were played."
        )
    return np.lexsort([counters, stamps])


def _closest_approach(radii: NDArray, stated: int) -> int:
    """The sample at which a readout passes k = 0. Of several, the nearest to the `stated` one."""
    around = np.concatenate([radii[:1], radii, radii[-1:]])
    near = radii <= radii.min() + _AT_THE_CENTRE * radii.max()
    passes = np.flatnonzero(near & (radii <= (1 + 1e-3) * np.minimum(around[:-2], around[2:])))
    return int(passes[np.abs(passes - stated).argmin()]) if len(passes) else stated


def flagged(table: NDArray, *flags: int) -> NDArray:
    return table["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0


def has_trajectory(table: NDArray) -> NDArray:
    dimensions = table["trajectory_dimensions"].astype(int)
    return (dimensions >= 2) & (table["traj_size"] == dimensions * table["number_of_samples"])


def kept_samples(stored: NDArray, row: np.void) -> NDArray:
    """The samples of one record that are not discarded, `(coils, samples)`."""
    values = np.asarray(stored, np.float32).view(np.complex64).reshape(row["active_channels"], -1)
    return values[:, row["discard_pre"] :][:, : row["kept"]]


def kept_points(stored: NDArray, row: np.void) -> NDArray:
    """The trajectory of the kept samples, `(samples, columns)` with kx first."""
    return stored.reshape(row["number_of_samples"], -1)[row["discard_pre"] :][: row["kept"]]


def of_the_scan(table: NDArray, content: Content) -> NDArray:
    """The imaging and calibration readouts of the first encoding space that has an image."""
    table = _with_gain_corrected_lines(table, content)
    keep, dropped = ~flagged(table, NOISE), []
    kinds = {name: flagged(table, *flags) for name, flags in _NOT_IMAGING.items()}
    for name, rows in (kinds | {"empty": table["number_of_samples"] == 0}).items():
        if count := np.count_nonzero(keep & rows):
            dropped.append(f"{count:,} {name}")
        keep &= ~rows
    if dropped:
        content.notes.append(f"Readouts that were dropped: {', '.join(dropped)}.")
    spaces = table["encoding_space_ref"]
    if not (imaging := keep & ~_calibration_only(table)).any():
        raise InputError(
            f"none of its {len(table):,} acquisitions is image data: they are noise, calibration "
            "or other auxiliary scans. Give the file of the scan itself"
        )
    space = spaces[imaging].min()
    if others := np.count_nonzero(keep & (spaces != space)):
        content.warnings.append(
            f"Encoding space {space} is taken to be the scan, and {others:,} readouts of others "
            "were dropped."
        )
    return table[keep & (spaces == space)]


def _with_gain_corrected_lines(table: NDArray, content: Content) -> NDArray:
    """The table, with no flag of a coil correction on lines that only fill gaps in the image.

    siemens_to_ismrmrd sets that flag for the scanner's RAWDATACORRECTION, which marks the strong
    lines at the centre of k-space.
    """
    others = [flag for flags in _NOT_IMAGING.values() for flag in flags if flag != _COIL_CORRECTION]
    marked, usable = flagged(table, _COIL_CORRECTION), ~flagged(table, NOISE, *others)
    if not marked.any():
        return table
    sizes = ("number_of_samples", "active_channels", "encoding_space_ref", "trajectory_dimensions")
    kinds = ranks(*(table[name] for name in sizes))
    places = ranks(kinds, _calibration_only(table).astype(int), *(table[n] for n in COUNTERS))
    imaging = usable & ~marked
    lines = usable & marked & np.isin(kinds, kinds[imaging])
    if not lines.any() or np.isin(places[lines], places[imaging]).any():
        return table
    content.warnings.append(
        f"{np.count_nonzero(lines):,} readouts are flagged as surface-coil correction scans, but "
        "are lines that the image lacks, and are used. siemens_to_ismrmrd flags lines so if they "
        "are marked for a change of gain, which is not applied."
    )
    table = table.copy()
    table["flags"][lines] ^= np.uint64(1 << (_COIL_CORRECTION - 1))
    return table


def image_data(table: NDArray, header: Header, content: Content) -> NDArray:
    """The readouts that make the frames, checked."""
    calibration = _calibration_only(table)
    count = np.count_nonzero(calibration)
    if count and header.calibration in ("embedded", "interleaved"):
        content.notes.append(f"{count:,} parallel-calibration lines are used as image data.")
    elif count:
        (content.notes if header.calibration == "separate" else content.warnings).append(
            f"{count:,} parallel-calibration lines were dropped: the header does not call them "
            "embedded or interleaved, so their contrast may differ."
        )
        table = table[~calibration]
    check_sizes(table)
    coils = np.unique(table["active_channels"])
    if len(coils) > 1 or not coils[0]:
        raise InputError(
            f"the readouts have {' and '.join(map(str, coils[:4]))} active channels; expected "
            "the same coils in each"
        )
    _limits.check_counts("the scan", {"coils": int(coils[0])})
    return table


def check_sizes(table: NDArray) -> None:
    claimed = 2 * table["number_of_samples"].astype(int) * table["active_channels"]
    for row in table[table["data_size"] != claimed][:1]:
        raise InputError(
            f"acquisition {row['record']} claims {row['active_channels']} channels of "
            f"{row['number_of_samples']} samples, but holds {row['data_size'] // 2} in all; "
            "the file is damaged, or its samples are compressed"
        )
    for row in table[table["kept"] < 1][:1]:
        raise InputError(
            f"acquisition {row['record']} has {row['number_of_samples']} samples, and its "
            "discard_pre and discard_post leave none"
        )


def _calibration_only(table: NDArray) -> NDArray:
    return flagged(table, CALIBRATION) & ~flagged(table, CALIBRATION_AND_IMAGING)
