"""Which counter numbers the frames. The standard leaves that to each sequence."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri._errors import InputError
from qmri._events import readout_count
from qmri._files.ismrmrd.grouping import distinct, ordinals, ranks
from qmri._files.ismrmrd.readouts import COUNTERS, LINE, PARTITION, USER_COUNTERS, order_played
from qmri._files.reader import Content, Hints
from qmri._keys import PER_FRAME_KEYS

# Counters of our own: how many earlier readouts agree with this one in these counters.
_BY_TIME = {
    "readout": ("slice", PARTITION, "average"),
    "pass": ("slice", PARTITION, "average", LINE),
    "shot": ("slice", "average"),
}
_NAMES = (*COUNTERS, *USER_COUNTERS, *_BY_TIME)
_USUAL = ("contrast", "repetition", "phase", "set")
# These number the frames only if no usual counter varies, and they are as long as the schedule.
_LAST_RESORTS = ("average", "segment", *_BY_TIME)
_SAME_PLACE_MM = 0.01


@dataclass(frozen=True)
class Frames:
    """The frame of each readout, and the counters that gave it, slowest first."""

    index: NDArray
    counters: tuple[str, ...]

    @property
    def count(self) -> int:
        return int(self.index.max()) + 1


def find_frames(table: NDArray, hints: Hints, content: Content) -> Frames:
    if hints.frame_counter is None:
        names = _inferred(table, _schedule_length(hints.overrides))
    else:
        names = _named(table, hints.frame_counter)
    if not names:
        content.notes.append("No frame counter varies, so there is one frame (--frame-counter).")
        return Frames(np.zeros(len(table), int), ())
    order = order_played(table, content) if _BY_TIME.keys() & names else np.arange(len(table))
    index = np.empty(len(table), int)
    index[order] = ranks(*(_counter(table[order], name) for name in names))
    frames = Frames(index, names)
    _limits.check_counts("the scan", {"frames": frames.count})
    guessed = hints.frame_counter is None and names[0] not in _USUAL
    note = (
        f"The {frames.count:,} frames are {'taken to be ' * guessed}numbered by the counter "
        f"{', then '.join(names)}"
    )
    if hints.frame_counter is None:
        note += ", since all slices are in one place" if names == ("slice",) else ""
        note += "; --frame-counter chooses another"
    (content.warnings if guessed else content.notes).append(f"{note}.")
    return frames


def _counter(table: NDArray, name: str) -> NDArray:
    if name in _BY_TIME:
        return ordinals(*(table[each] for each in _BY_TIME[name]))
    return table[name]


def _named(table: NDArray, text: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(text.lower().replace(",", " ").split())) or ("",)
    for name in names:
        if name not in _NAMES:
            meant = get_close_matches(name, _NAMES, n=1)
            advice = f"is {meant[0]} meant?" if meant else f"the counters are {', '.join(_NAMES)}"
            raise InputError(f"--frame-counter has the unknown counter {name!r}; {advice}")
    if all(distinct(_counter(table, name)) == 1 for name in names):
        raise InputError(f"--frame-counter is {text}, which never changes; {_varying(table)}")
    return names


def _inferred(table: NDArray, scheduled: int | None) -> tuple[str, ...]:
    for candidates in (_USUAL, USER_COUNTERS):
        names = [name for name in candidates if distinct(table[name]) > 1]
        if not names:
            continue
        # Some writers put the same number into several counters.
        if all(np.array_equal(ranks(table[name]), ranks(table[names[0]])) for name in names[1:]):
            return (names[0],)
        slowest_first = sorted(names, key=lambda name: np.count_nonzero(np.diff(table[name])))
        raise InputError(
            f"cannot tell which counter numbers the frames: {_varying(table)}. Name one with "
            "--frame-counter, and the others are averaged; or several, slowest first "
            f"(--frame-counter {','.join(slowest_first)})"
        )
    if distinct(table["slice"]) > 1 and np.ptp(table["position"], axis=0).max() < _SAME_PLACE_MM:
        return ("slice",)
    if scheduled is None:
        return ()
    for name in _LAST_RESORTS:
        if distinct(_counter(table, name)) == scheduled:
            return (name,)
    raise InputError(
        f"the schedule has {scheduled:,} frames, but no usual frame counter varies; "
        f"{_varying(table)}. Name the counter with --frame-counter"
    )


def _schedule_length(overrides: Mapping[str, Any]) -> int | None:
    if "events" in overrides:
        return readout_count(overrides["events"])
    longest = max(
        (np.size(overrides[key]) for key in PER_FRAME_KEYS if key in overrides), default=1
    )
    return int(longest) if longest > 1 else None


def _varying(table: NDArray) -> str:
    names = (*_USUAL, *USER_COUNTERS, "slice", "average", "segment", LINE, PARTITION, *_BY_TIME)
    counts = {name: distinct(_counter(table, name)) for name in names}
    if counts["shot"] == counts["readout"]:
        del counts["shot"]
    listed = ", ".join(f"{name} ({count:,})" for name, count in counts.items() if count > 1)
    return f"the counters that vary are {listed}" if listed else "no counter varies"
