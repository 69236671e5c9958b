"""Which variable of a file stands for which key of a scan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from qmri._errors import InputError
from qmri._files._io.lazy_array import LazyArray
from qmri._files.arrays.variables import LONE, field_of, listing, named
from qmri._files.reader import Hints
from qmri._keys import KNOWN_KEYS, TRUTH_PREFIX

DATA_KEYS = ("kspace", "images")


@dataclass
class Roles:
    """The use of each variable, by name: as the data, as one of the keys, or not at all."""

    data: str | None = None
    keys: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def assign_roles(path: Path, variables: Mapping[str, LazyArray], hints: Hints) -> Roles:
    # In MATLAB, [] is the way to say that there is none.
    variables = {k: v for k, v in variables.items() if math.prod(v.shape) or not v.drops_ones}
    has_truth = f"{TRUTH_PREFIX}rho" in map(field_of, variables)
    claims: dict[str, list[str]] = {}
    for name, stored in variables.items():
        key = field_of(name)
        is_truth = key.startswith(TRUTH_PREFIX) and (has_truth or not stored.drops_ones)
        if key in KNOWN_KEYS or is_truth:
            claims.setdefault(key, []).append(name)
    roles = Roles()
    roles.data = _data(path, variables, claims, hints, roles)
    for key, names in claims.items():
        if key in DATA_KEYS:
            names = [name for name in names if name == roles.data]
        else:
            rivals = [name for name in names if name != roles.data]
            names = _nearest(rivals, roles.data or "")
            if len(names) == 1 < len(rivals) and key not in hints.overrides:
                roles.warnings.append(f"Of {listing(rivals)}, {key} is taken to be {names[0]}.")
        if len(names) == 1:
            roles.keys[key] = names[0]
        elif len(set(map(_struct_of, names))) == 1 and key not in hints.overrides:
            raise InputError(f"{path} holds {key} twice, in different letter case")
        elif names and key not in hints.overrides:
            roles.warnings.append(f"{key} could be any of {listing(names)}, so none is used.")
    if fields := [name for name in roles.keys.values() if _struct_of(name)]:
        roles.notes.append(f"Taken from structs: {listing(fields)}.")
    used = {roles.data, *roles.keys.values()}
    roles.unused = [name for name in variables if name not in used]
    return roles


def _data(
    path: Path,
    variables: Mapping[str, LazyArray],
    claims: Mapping[str, list[str]],
    hints: Hints,
    roles: Roles,
) -> str | None:
    """The name of the variable that holds the data. Any guess is recorded in `roles`."""
    if hints.variable is not None:
        return named(variables, hints.variable, path)
    if LONE in variables:
        return LONE
    called = [name for key in DATA_KEYS for name in claims.get(key, [])]
    names = _nearest(called, "")
    if len(names) == 1 < len(called):
        roles.warnings.append(f"Of {listing(called)}, the data are {names[0]} (--variable).")
    if not names:
        claimed = {name for each in claims.values() for name in each}
        off_grid = "trajectory" in claims or "trajectory" in hints.overrides
        sides = {
            name: sum(side > 1 for side in stored.shape)
            for name, stored in variables.items()
            if name not in claimed and stored.numeric and stored.dtype.kind != "b"
        }
        least = 3 - off_grid - hints.one_frame
        names = [name for name in sides if sides[name] >= least]
        if len(names) == 1:
            has_rivals = sum(count > 1 for count in sides.values()) > 1
            (roles.warnings if has_rivals else roles.notes).append(
                f"The data are {listing(names)}, the only array with enough axes (--variable)."
            )
    if len(names) > 1:
        raise InputError(f"{path} holds {listing(names)}: name the data with --variable")
    return names[0] if names else None


def _struct_of(name: str) -> str:
    return name.rpartition(".")[0]


def _nearest(names: list[str], data: str) -> list[str]:
    """The names in the same struct as the data; else those at the top level; else all."""
    beside = [name for name in names if _struct_of(name) == _struct_of(data)]
    return beside or [name for name in names if not _struct_of(name)] or names
