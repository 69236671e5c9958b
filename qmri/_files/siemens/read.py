"""A Siemens `.dat` file whose counters and protocol describe the scan."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.ismrmrd.container import naming
from qmri._files.ismrmrd.read import lay_out
from qmri._files.ismrmrd.readouts import COUNTERS, LINE, USER_COUNTERS
from qmri._files.reader import Content, Hints
from qmri._files.siemens.protocol import Protocol, header_of, plays_pulseq
from qmri._files.siemens.readouts import list_readouts
from qmri._files.siemens.twix import Twix, open_twix


def read(path: Path, hints: Hints) -> Content:
    content = Content({})
    with naming(path):
        twix, protocol, table = read_measurement(path, hints, content)
        if plays_pulseq(protocol):
            _doubt_the_protocol(table, hints, content)
        lay_out(twix, table, lambda _: header_of(protocol, content), hints, content)
    return content


def read_measurement(path: Path, hints: Hints, content: Content) -> tuple[Twix, Protocol, NDArray]:
    """The last measurement, unless the user names another. Those before it are adjustments."""
    twix = open_twix(path)
    numbers = [str(number + 1) for number in range(len(twix.spans))]
    if (chosen := str(hints.variable or numbers[-1]).strip()) not in numbers:
        raise InputError(f"--variable is {chosen!r}, but its measurements are {', '.join(numbers)}")
    if len(numbers) > 1:
        content.notes.append(
            f"Measurement {chosen} of {len(numbers)} is read; --variable chooses another."
        )
    protocol = twix.protocol(measurement := int(chosen) - 1)
    return twix, protocol, list_readouts(twix, measurement, protocol, content)


def _doubt_the_protocol(table: NDArray, hints: Hints, content: Content) -> None:
    labels = [name for name in (*COUNTERS, *USER_COUNTERS) if name != LINE]
    if not (hints.frame_counter or any(len(np.unique(table[name])) > 1 for name in labels)):
        raise InputError(
            "it was measured with Pulseq, so its protocol does not describe it; give the sequence "
            "with --sequence FILE.seq"
        )
    content.warnings.append(
        "The scan was measured with Pulseq, so the protocol's matrix, field of view and times may "
        "not be those played. --sequence FILE.seq, without --frame-counter, gives the true ones."
    )
