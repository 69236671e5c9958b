"""A file read together with a Pulseq sequence: as plain readouts, or with its own sampling."""

from dataclasses import replace
from pathlib import Path

from qmri._errors import InputError
from qmri._files.formats import read_content, read_readouts
from qmri._files.pulseq.analysis import Pulseq
from qmri._files.pulseq.matching import played
from qmri._files.pulseq.model import SCHEDULE_KEYS, for_own_sampling
from qmri._files.pulseq.raw import scan_of_readouts
from qmri._files.reader import Content, Hints
from qmri._scan.volume import frame_count


def read_with_pulseq(path: Path, hints: Hints, sequence: Pulseq) -> Content:
    """The keys of the file, with those of the sequence over them."""
    if readouts := read_readouts(path, hints, played(sequence)):
        try:
            return scan_of_readouts(sequence, readouts, hints.overrides)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    # The reader needs the schedule to count the frames, and the final schedule needs that count.
    likely = for_own_sampling(sequence, hints.overrides, None)
    found = read_content(path, replace(hints, overrides={**likely.keys, **hints.overrides}))
    described = for_own_sampling(sequence, hints.overrides, frame_count(found.keys))
    is_train = "flip_angle_deg" in described.keys
    replaced = ("events",) if is_train else ("events", *SCHEDULE_KEYS) if described.keys else ()
    return Content(
        {key: value for key, value in found.keys.items() if key not in replaced} | described.keys,
        found.notes + described.notes,
        found.warnings + described.warnings,
    )
