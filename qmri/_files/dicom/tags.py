"""The values of DICOM tags, standard and private, however an export encoded them."""

from collections.abc import MutableSequence
from contextlib import suppress
from typing import Any, NamedTuple

from pydicom import Dataset
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag
from pydicom.values import convert_value

# Philips fills unused numbers with the largest that their type holds.
_LARGEST = 1e30


class Private(NamedTuple):
    """A vendor's tag, by its usual number and the name that reserves its block."""

    tag: int
    creator: str
    vr: str


GE_SEQUENCE = Private(0x0019109C, "GEMS_ACQU_01", "LO")
GE_INTERNAL_SEQUENCE = Private(0x0019109E, "GEMS_ACQU_01", "LO")
GE_RUN = Private(0x001910A2, "GEMS_ACQU_01", "SL")
GE_PART = Private(0x0043102F, "GEMS_PARM_01", "SS")
PHILIPS_PHASE_NUMBER = Private(0x20011008, "PHILIPS IMAGING DD 001", "IS")
PHILIPS_PREPULSE_DELAY = Private(0x2001101B, "PHILIPS IMAGING DD 001", "FL")
PHILIPS_PREPULSE = Private(0x2001101C, "PHILIPS IMAGING DD 001", "CS")
PHILIPS_TECHNIQUE = Private(0x20011020, "PHILIPS IMAGING DD 001", "LO")
PHILIPS_SLOPE = Private(0x2005100E, "PHILIPS MR IMAGING DD 001", "FL")
PHILIPS_TYPE = Private(0x20051011, "PHILIPS MR IMAGING DD 001", "CS")
PHILIPS_FRAME = Private(0x2005140F, "PHILIPS MR IMAGING DD 005", "SQ")
PHILIPS_INVERSION = Private(0x20051572, "PHILIPS MR IMAGING DD 006", "FL")
Name = str | Private


class Lookup:
    """The tags of one image. Of the names and then of the `sources`, the first with values wins."""

    def __init__(self, sources: list[Dataset]):
        self._sources = sources

    def values(self, *names: Name) -> list[Any]:
        for name in names:
            for source in self._sources:
                value = source.get(name) if isinstance(name, str) else _private(source, name)
                if found := _as_list(value):
                    return found
        return []

    def words(self, *names: Name) -> tuple[str, ...]:
        return tuple(str(value).strip().upper() for value in self.values(*names))

    def numbers(self, *names: Name) -> tuple[float, ...]:
        """The values as numbers, without the huge ones that stand for no value."""
        try:
            # Some exports follow the locale, and write a decimal comma.
            numbers = [float(str(value).replace(",", ".")) for value in self.values(*names)]
        except ValueError:
            if isinstance(names[-1], Private):
                return ()
            raise ValueError(f"its {names[-1]} is not a number") from None
        return tuple(number for number in numbers if abs(number) < _LARGEST)

    def number(self, *names: Name) -> float | None:
        return next(iter(self.numbers(*names)), None)

    def time(self, *names: Name) -> float | None:
        """The first positive value, or else 0 if a tag holds that."""
        found = [number for name in names for number in self.numbers(name) if number >= 0]
        return next((round(number, 4) for number in found if number), 0.0 if found else None)


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, MutableSequence):
        return list(value)
    return [] if value is None or value == "" else [value]


def _private(source: Dataset, name: Private) -> Any:
    group, usual = name.tag >> 16, name.tag >> 8 & 0xFF
    # A private tag that cannot be decoded is no reason to refuse an image.
    with suppress(Exception):
        for block in dict.fromkeys((usual, *range(0x10, 0x20))):
            if (tag := Tag(group, block << 8 | name.tag & 0xFF)) not in source:
                continue
            # Anonymisers may remove the creator and keep its tags.
            creator = source.get((group, block))
            if str(creator.value).strip().upper() != name.creator if creator else block != usual:
                continue
            # Without explicit VRs, a tag that pydicom does not know comes as bytes.
            if isinstance(value := source[tag].value, bytes):
                raw = RawDataElement(tag, name.vr, len(value), value, 0, True, True)
                return convert_value(name.vr, raw)
            return value
    return None
