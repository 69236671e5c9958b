"""The names and units under which people write the sequence keys."""

import math
import re
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._keys import SETTING_KEYS

_OTHER_SPELLINGS = {
    "flip_angle_deg": "fa flip angle alpha α",
    "rf_phase_deg": "ph phase phi φ rfphaseangle",
    "tr_ms": "repetitiontime",
    "te_ms": "echotime",
    "ti_ms": "inversiontime",
}
_KEYS = {
    spelling: key
    for key in SETTING_KEYS
    for spelling in (
        re.sub(r"_(ms|deg)$|_", "", key),
        *_OTHER_SPELLINGS.get(key, "").split(),
    )
}
_INDEX_NAMES = "i n no nr idx index frame frameno framenumber pulse row timepoint unnamed0"
# Each unit, as a multiple of ours. Case folding turns the micro sign into the Greek letter.
_UNITS = {
    spelling: (ours, factor)
    for ours, factor, spellings in (
        ("ms", 1.0, "ms msec millisecond milliseconds"),
        ("ms", 1e3, "s sec secs second seconds"),
        ("ms", 1e-3, "us μs usec microsecond microseconds"),
        ("deg", 1.0, "deg degs degree degrees ° º"),
        ("deg", 180 / math.pi, "rad radian radians"),
    )
    for spelling in spellings.split()
}
# A name at least this similar to one of our keys is taken to be a misspelling of it.
MISSPELT = 0.82
_RELATIVE = re.compile(r"fraction|relative|nominal|normali[sz]ed|percent|%")


class Name(NamedTuple):
    """A written name, parsed. `key` is None if it is not ours, and `unit` may be empty."""

    stem: str
    key: str | None
    unit: str


def parse_name(written: str) -> Name:
    """The key and the unit in a name such as "FA", "Flip angles (deg)", "TR [s]" or "TE/ms"."""
    text = written[:200].casefold().strip()
    if bracket := re.fullmatch(r"(.*)[(\[]([^(\[]*)[)\]]\W*", text):
        text, unit = bracket[1], bracket[2].strip().removeprefix("in ")
    elif (last := re.fullmatch(r"(.+?)(?:[ _]in)?(?:[ _/,-]+(\w+)| ?(°))", text)) and (
        is_unit(last[2] or last[3])
    ):
        text, unit = last[1], last[2] or last[3]
    else:
        unit = ""
    stem = re.sub(r"[\W_]", "", text)
    if key := _KEYS.get(stem) or _KEYS.get(stem.removesuffix("s")):
        return Name(stem, key, unit)
    if not unit:
        for joined in _UNITS:
            if stem.endswith(joined) and (key := _KEYS.get(stem.removesuffix(joined))):
                return Name(stem, key, joined)
    return Name(stem, None, unit)


def is_unit(written: str) -> bool:
    return written.casefold().strip("()[] ") in _UNITS


def is_index(written: str) -> bool:
    return parse_name(written).stem in _INDEX_NAMES.split()


def nearest_key(written: str, cutoff: float = 0.5) -> str | None:
    close = get_close_matches(parse_name(written).stem, _KEYS, n=1, cutoff=cutoff)
    return _KEYS[close[0]] if close else None


def unknown_name(label: str, kind: str, written: str) -> InputError:
    meant = parse_name(written).key or nearest_key(written)
    hint = f"is {meant} meant?" if meant else f"the keys are {', '.join(SETTING_KEYS)}"
    return InputError(f"{label}: unknown {kind} {written[:60]!r}; {hint}")


def in_our_unit(label: str, key: str, written: str, values: NDArray) -> tuple[NDArray, list[str]]:
    """The `values` under the name `written` in the unit of `key`, and a note if they changed."""
    name, wanted = parse_name(written), key.rpartition("_")[2]
    if name.unit in _UNITS and _UNITS[name.unit][0] == wanted:
        if (factor := _UNITS[name.unit][1]) == 1:
            return values, []
        with np.errstate(over="ignore"):
            return values * factor, [f"{key} was converted from {name.unit} to {wanted}."]
    # Brackets after a name that is not ours may hold anything, and need not be a unit.
    stated = name.key or name.unit in _UNITS or _RELATIVE.search(name.unit)
    if name.unit and stated and (wanted in ("ms", "deg") or "%" in name.unit):
        raise InputError(
            f"{label}: {written[:60]!r} is in {name.unit[:30]!r}, which does not convert to {key}; "
            f"give the factor, as in --{key.replace('_', '-')} 'FILE:COLUMN*FACTOR'"
        )
    return values, []
