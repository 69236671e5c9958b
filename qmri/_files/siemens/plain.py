"""A Siemens `.dat` file as plain readouts, for a Pulseq sequence to describe."""

from pathlib import Path

from qmri._files.ismrmrd.container import naming
from qmri._files.ismrmrd.plain import are_plain, as_played
from qmri._files.reader import Content, Hints, Played, Readouts
from qmri._files.siemens.protocol import plays_pulseq
from qmri._files.siemens.read import read_measurement


def read(path: Path, hints: Hints, played: Played) -> Readouts | None:
    if hints.frame_counter is not None or not played.encoded:
        return None
    content = Content({})
    with naming(path):
        twix, protocol, table = read_measurement(path, hints, content)
        # Pulseq's interpreter counts its readouts as lines, whatever they are.
        plain = plays_pulseq(protocol) or are_plain(table, played)
        return as_played(twix, table, content) if plain else None
