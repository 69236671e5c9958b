"""The order of the frames, where each has a file of its own."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.frame_names import Numbering, numbering
from qmri._files.reader import Content

_MOST_LISTED = 24
_TIMES = {"ti_ms", "te_ms"}


def order_files(
    paths: Sequence[Path], stored: Mapping[str, NDArray], given: Mapping[str, NDArray]
) -> tuple[NDArray, Content]:
    """The index of each frame's file, and the sequence that the files and their names give.

    `stored` holds the files' own values, and `given` the user's lists of one value a frame. The
    frames follow a given list, if the files show which of its values is theirs.
    """
    names, content = numbering(paths), Content({})
    known = {key: values for key, values in stored.items() if np.ptp(values)}
    from_names = names.key if names and names.key not in known else None
    if names and from_names:
        known[from_names] = names.numbers
    for key, values in given.items():
        if len(values) != len(paths):
            raise InputError(f"{key} has {len(values)} values, but there are {len(paths)} files")
    order = _by_value(names, known, given, content)
    if order is None and names and names.key in _TIMES and not given:
        order = np.argsort(names.numbers)
    elif order is None:
        # Frames that carry their own times may come in any order. A pulse train's may not.
        order = _by_name(paths, names, bool(given) or not known.keys() & _TIMES, content)
    content.keys = {key: values[order] for key, values in {**stored, **known}.items()}
    if names and from_names and from_names not in given and not names.has_unit:
        content.warnings.append(
            f"{from_names} is taken from the file names, which state no unit; "
            f"--{from_names.replace('_', '-')} sets it."
        )
    labels = [f"{number:g}" for number in names.numbers[order]] if names else order + 1
    source = "the number in each name" if names else "their place in the list"
    pairs = "".join(
        f"; {key} {_listed([f'{value:g}' for value in values])}"
        for key, values in {**{key: content.keys[key] for key in known}, **given}.items()
    )
    content.notes.append(
        f"The frames are {len(paths)} files, which by {source} are {_listed(labels)}{pairs}."
    )
    return order, content


def _by_value(
    names: Numbering | None,
    known: Mapping[str, NDArray],
    given: Mapping[str, NDArray],
    content: Content,
) -> NDArray | None:
    """The order in which the files' values rise and fall with a given list, if they have any."""
    for key, values in given.items():
        own = known.get(key, names.numbers if names and not names.counts else None)
        if own is None or not np.ptp(values):
            continue
        # Names may hold seconds or microseconds.
        same = any(np.allclose(np.sort(own) * f, np.sort(values), 0.01) for f in (1, 1e3, 1e-3))
        if same or key in known:
            if not same:
                content.warnings.append(
                    f"The files give {key} {_listed([f'{each:g}' for each in np.sort(own)])}, "
                    "and other values are given. They are paired from the lowest to the highest."
                )
            order = np.empty(len(own), int)
            order[np.argsort(values, kind="stable")] = np.argsort(own, kind="stable")
            return order
    return None


def _by_name(
    paths: Sequence[Path], names: Numbering | None, matters: bool, content: Content
) -> NDArray:
    """The order of rising numbers, unless the user has listed the files as no shell would.

    If the order `matters` and is in doubt, `content` gets a warning.
    """
    typed, texts = np.arange(len(paths)), [str(path) for path in paths]
    rising = np.argsort(names.numbers) if names else typed
    # Shells sort by character, in some locales without regard to case and punctuation.
    bare = ["".join(filter(str.isalnum, text.lower())) for text in texts]
    order = rising if texts == sorted(texts) or bare == sorted(bare) else typed
    by_number = names is not None and np.array_equal(order, rising)
    if matters and not (by_number and names and names.counts and np.array_equal(order, typed)):
        rule = "by the rising numbers in their names" if by_number else "as they are listed"
        content.warnings.append(
            f"The files are taken {rule}, as nothing shows which has which time. Check the pairing."
        )
    return order


def _listed(items: Sequence[object] | NDArray) -> str:
    return ", ".join(map(str, items[:_MOST_LISTED])) + ", ..." * (len(items) > _MOST_LISTED)
