"""The text of a Pulseq file, prepared for pypulseq.

pypulseq refuses extensions and labels that it does not know, so they are taken out and accounted
for here. It never returns from a file that ends inside a shape, so a cut-off file is refused first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError

_EVENT_SECTIONS = ("RF", "GRADIENTS", "TRAP", "ADC")
# The number of fields in a row of each section, by minor version.
_FIELDS = {
    "BLOCKS": {"4": 8, "5": 8},
    "RF": {"4": 8, "5": 12},
    "GRADIENTS": {"4": 5, "5": 7},
    "TRAP": {"4": 6, "5": 6},
    "ADC": {"4": 6, "5": 9},
}
_RASTERS = ("GradientRasterTime", "RadiofrequencyRasterTime", "BlockDurationRaster")
_LABELS = ("LABELSET", "LABELINC")
# While one of these labels is set, a readout is no part of the image.
_NO_IMAGE = ("NOISE", "NAV", "OFF")
_WAITS_FOR_SIGNAL = "2"
_DOUBTS = {
    "DELAYS": "The sequence has soft delays, which are set at the scanner. They are taken at the "
    "lengths in the file: if they were changed, write the file again with the values played.",
    "RF_SHIMS": "The sequence has RF shims, which are not modelled: the flip angles are nominal.",
}
_CUT_OFF = "a shape lacks samples that it claims: the file is cut off or damaged"
Rows = list[list[str]]


@dataclass
class Source:
    """The text for pypulseq, and what the extensions say, by the block's number.

    Attributes:
        rotations: matrices on the gradients.
        triggers: the blocks that wait for a physiological signal.
        labels: "NOISE", "NAV" or "OFF", where one is set.
    """

    text: str = ""
    rotations: dict[int, NDArray] = field(default_factory=dict)
    triggers: list[int] = field(default_factory=list)
    labels: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def prepare(text: str) -> Source:
    sections = _sections(text)
    version = _version(sections)
    definitions = {row[0]: row[1:] for row in sections.get("DEFINITIONS", [])}
    for name in _RASTERS:
        if not 0 < float((definitions.get(name) or ["0"])[0]) < 1:
            raise InputError(f"the definition {name} is missing or impossible")
    blocks = _complete("BLOCKS", sections.get("BLOCKS", []), version)
    if not blocks:
        raise InputError("there are no blocks: the file is cut off or damaged")
    source = Source()
    _take_extensions(source, sections, blocks, definitions.get("RequiredExtensions", []))
    kept = {
        "VERSION": [["major", "1"], ["minor", version], ["revision", "0"]],
        "DEFINITIONS": [[k, *v] for k, v in definitions.items() if k in (*_RASTERS, "FOV")],
        "BLOCKS": [[*row[:7], "0"] for row in blocks],
        **{
            name: _complete(name, sections[name], version)
            for name in _EVENT_SECTIONS
            if sections.get(name)
        },
    }
    parts = [f"[{name}]\n" + "\n".join(map(" ".join, rows)) for name, rows in kept.items()]
    if shapes := "\n\n".join(_shapes(sections.get("SHAPES", []))):
        parts.append(f"[SHAPES]\n\n{shapes}")
    source.text = "\n\n".join(parts) + "\n\n"
    return source


def _sections(text: str) -> dict[str, Rows]:
    """The rows of each section. That of an extension is named "extension NAME NUMBER"."""
    sections: dict[str, Rows] = {}
    known = ("VERSION", "DEFINITIONS", "BLOCKS", "EXTENSIONS", "SHAPES", "SIGNATURE")
    rows: Rows = []
    for line in text.split("\n"):
        words = line.split()
        if not words or words[0][0] == "#":
            continue
        if words[0][0] == "[":
            name = words[0].strip("[]")
            if "VERSION" in sections:
                _version(sections)
            if name not in (*known, *_EVENT_SECTIONS):
                raise InputError(f"{words[0][:30]!r} is no section of a Pulseq file")
            rows = sections.setdefault(name, [])
        elif words[0] == "extension" and len(words) == 3:
            rows = sections.setdefault(" ".join(words), [])
        else:
            rows.append(words)
    return sections


def _version(sections: dict[str, Rows]) -> str:
    """The minor version."""
    parts = {row[0]: row[-1][:9] for row in sections.get("VERSION", [])}
    if not {"major", "minor"} <= parts.keys():
        raise InputError("there is no [VERSION]; expected a Pulseq file in text form")
    if (version := f"{parts['major']}.{parts['minor']}") not in ("1.4", "1.5"):
        raise InputError(f"Pulseq {version} is not read; write the sequence as 1.4 or 1.5")
    return parts["minor"]


def _complete(name: str, rows: Rows, version: str) -> Rows:
    """The `rows` of a section, if each has all its fields."""
    fields = _FIELDS[name][version]
    for row in rows:
        if len(row) != fields:
            raise InputError(
                f"{' '.join(row)[:60]!r} in [{name}] is not the {fields} fields of "
                f"Pulseq 1.{version}: the file is cut off or damaged"
            )
    return rows


def _shapes(rows: Rows) -> Iterator[str]:
    starts = [place for place, row in enumerate(rows) if row[0] == "shape_id"]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        if end - start < 3:
            raise InputError(_CUT_OFF)
        (_, number), (_, count), *samples = rows[start:end]
        values = [float(" ".join(row)) for row in samples]
        if int(count) not in (len(values), _unpacked_length(values)):
            raise InputError(_CUT_OFF)
        yield "\n".join(
            [f"shape_id {int(number)}", f"num_samples {int(count)}", *map(repr, values)]
        )


def _unpacked_length(packed: list[float]) -> float:
    """The length of a compressed shape, where a count of repeats follows two equal values."""
    place, length = 0, 0.0
    while place < len(packed):
        run = place + 2 < len(packed) and packed[place] == packed[place + 1]
        length += 2 + packed[place + 2] if run else 1
        place += 3 if run else 1
    return length


def _take_extensions(
    source: Source, sections: dict[str, Rows], blocks: Rows, required: list[str]
) -> None:
    kinds = {
        int(title.split()[2]): (title.split()[1], {int(row[0]): row[1:] for row in rows})
        for title, rows in sections.items()
        if title.startswith("extension ")
    }
    links = {int(row[0]): tuple(map(int, row[1:])) for row in sections.get("EXTENSIONS", [])}
    unmodelled, flags = set(), dict.fromkeys(_NO_IMAGE, False)
    for block in blocks:
        number, link, visited = int(block[0]), int(block[7]), set()
        while link:
            if link in visited:
                raise InputError(f"the extensions of block {number} link to each other in a circle")
            visited.add(link)
            kind, entry, link = links[link]
            name, entries = kinds[kind]
            if name == "ROTATIONS":
                source.rotations[number] = _rotation(entries[entry])
            elif name == "TRIGGERS":
                source.triggers += [number] * (entries[entry][0] == _WAITS_FOR_SIGNAL)
            elif name not in _LABELS:
                unmodelled.add(name)
            elif name == "LABELSET" and entries[entry][1] in flags:
                flags[entries[entry][1]] = bool(int(entries[entry][0]))
        if any(flags.values()):
            source.labels[number] = max(flags, key=flags.__getitem__)
    for name in sorted(unmodelled):
        unknown = f"sequence has the extension {name[:30]!r}, which is not known here"
        if name in required and name not in _DOUBTS:
            raise InputError(f"the {unknown}, and cannot be played without it")
        source.warnings.append(_DOUBTS.get(name, f"The {unknown} and is not modelled."))


def _rotation(entry: list[str]) -> NDArray:
    """The rotation matrix of a unit quaternion whose real part comes first."""
    real, x, y, z = map(float, entry)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * real * cross + 2 * cross @ cross
