"""The records of a measurement as ISMRMRD's table of readouts, with the noise of its coils."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from qmri._files.ismrmrd import readouts
from qmri._files.reader import Content
from qmri._files.siemens.protocol import Protocol, dwell_us, plays_pulseq
from qmri._files.siemens.twix import Twix

# ISMRMRD's flag for each bit of a record's EvalInfoMask.
_FLAGS = {
    1: readouts.FEEDBACK,
    2: readouts.FEEDBACK,
    14: readouts.STABILISATION,
    15: readouts.STABILISATION,
    21: readouts.PHASE_CORRECTION,
    22: readouts.CALIBRATION,
    23: readouts.CALIBRATION_AND_IMAGING,
    24: readouts.REVERSE,
    25: readouts.NOISE,
    51: readouts.DUMMY,
    60: readouts.DUMMY,
}
# The bits that ask for a change of sign or of gain.
_CORRECTIONS = 1 << 10 | 1 << 17
# The counters in the order of a record's header.
_COUNTERS = (
    *(readouts.LINE, "average", "slice", readouts.PARTITION, "contrast", "phase"),
    *("repetition", "set", "segment", *readouts.USER_COUNTERS[:5]),
)
_FIELDS = {
    "flags": "EvalInfoMask",
    "scan_counter": "ScanCounter",
    "number_of_samples": "SamplesInScan",
    "active_channels": "UsedChannels",
    "center_sample": "CenterCol",
    readouts.SIEMENS_CENTRE_LINE: "CenterLin",
    readouts.SIEMENS_CENTRE_PARTITION: "CenterPar",
}
# The scanner's own noise scan takes this long, whatever the protocol's dwell time.
_NOISE_SCAN_US = 7680.0
Channels = tuple[int, ...]


def list_readouts(twix: Twix, measurement: int, protocol: Protocol, content: Content) -> NDArray:
    """The measurement's readouts. If it has no noise scans, those of an earlier one come first."""
    table, channels, corrections = _table(twix, measurement)
    noise = readouts.flagged(table, readouts.NOISE)
    if len(np.unique(corrections[~noise])) > 1:
        content.warnings.append(
            "Some readouts are marked for a change of sign or gain, which is not applied."
        )
    for contrast in np.unique(table["contrast"]):
        table["sample_time_us"][table["contrast"] == contrast] = dwell_us(protocol, contrast)
    # Only the Pulseq file knows the dwell time of the noise scans that it plays.
    duration_us = 0 if plays_pulseq(protocol) else _NOISE_SCAN_US
    table["sample_time_us"][noise] = duration_us / table["number_of_samples"][noise]
    if noise.any() or not len(table):
        return table
    for earlier in reversed(range(measurement)):
        scans, theirs, _ = _table(twix, earlier)
        alike = np.array([each == channels[-1] for each in theirs], bool)
        if len(scans := scans[alike & readouts.flagged(scans, readouts.NOISE)]):
            scans["sample_time_us"] = dwell_us(twix.protocol(earlier))
            content.notes.append(f"The noise scans are those of measurement {earlier + 1}.")
            return np.concatenate([scans, table])
    if measurement:
        content.notes.append("No earlier measurement has noise scans of the same channels.")
    return table


def _table(twix: Twix, measurement: int) -> tuple[NDArray, list[Channels], NDArray]:
    """The readouts, the receiver channels of each, and its bits in `_CORRECTIONS`."""
    offsets, heads, channels = [], [], []
    known: dict[Channels, Channels] = {}
    for record in twix.scans(measurement):
        offsets.append(record.mem_pos)
        heads.append(record.mdh)
        numbers = tuple(each.ChannelId for each in record.channel_hdr or ())
        channels.append(known.setdefault(numbers, numbers))
    table = np.zeros(len(heads), readouts.ROW)
    table["record"] = offsets
    for name, theirs in _FIELDS.items():
        table[name] = [getattr(head, theirs) for head in heads]
    masks, table["flags"] = table["flags"].copy(), 0
    for bit, flag in _FLAGS.items():
        table["flags"] |= (masks >> bit & 1) << flag - 1
    counters = _unpacked(heads, "Counter", "<u2", len(_COUNTERS))
    for name, values in zip(_COUNTERS, counters.T, strict=True):
        table[name] = values
    table["discard_pre"], table["discard_post"] = _unpacked(heads, "CutOff", "<u2", 2).T
    table["data_size"] = 2 * table["number_of_samples"].astype(int) * table["active_channels"]
    readouts.count_kept(table)
    _place(table, _unpacked(heads, "SliceData", "<f4", 7))
    return table, channels, masks & _CORRECTIONS


def _unpacked(heads: list[Any], name: str, dtype: str, count: int) -> NDArray:
    """A structure of `count` like numbers from each header, as rows."""
    joined = b"".join(bytes(getattr(head, name)) for head in heads)
    return np.frombuffer(joined, dtype).reshape(-1, count)


def _place(table: NDArray, slices: NDArray) -> None:
    """Fill in the geometry from `slices`: positions, and quaternions with the real part first."""
    table["position"] = slices[:, :3]
    if (known := np.isclose(np.linalg.norm(slices[:, 3:], axis=1), 1, atol=0.01)).any():
        axes = Rotation.from_quat(slices[known][:, [4, 5, 6, 3]]).as_matrix()
        for column, name in enumerate(("phase_dir", "read_dir", "slice_dir")):
            table[name][known] = axes[..., column]
