"""What the scanners' labels say that an image is. Sidecars repeat them from DICOM."""

import re
from collections.abc import Iterable

MAGNITUDE, PHASE, REAL, IMAGINARY = "magnitude", "phase", "real", "imaginary"
_PARTS = {
    **dict.fromkeys(("M", "MAG", "MAGNITUDE"), MAGNITUDE),
    **dict.fromkeys(("P", "PHASE"), PHASE),
    **dict.fromkeys(("R", "REAL", "CR"), REAL),
    **dict.fromkeys(("I", "IMAG", "IMAGINARY"), IMAGINARY),
}
_NO_FRAME = re.compile(
    r"\b(FIELDMAPHZ|LOCALIZER|PROJECTION|SCREEN SAVE|MIP|MNIP|ADC|TRACEW|SUB|FAT FRACTION)\b"
)
# From the fourth value of ImageType on, these name a map. In the third they name a weighting.
_QUANTITIES = {"T1", "T2", "R1", "R2", "B0", "B1", "RHO", "FF"}
_MAP_UNITS = {"MS", "MSEC", "MILLISEC", "S", "HZ", "1/S", "S-1", "PPM"}
# The names that GE, Philips, Siemens, Canon and UIH give their sequences, and BIDS its types.
_SPIN_NAMES = re.compile(r"SPIN|MEMP|MESE|CPMG|CUBE|FSE|TSE|(?<![A-Z])(SE|SPC|T?IR(?=\d))(?![A-Z])")
_GRADIENT_NAMES = re.compile(
    r"GRADIENT|GRE|SPGR|GRASS|MERGE|SWAN|FLASH|FFE|TFE|(?<![A-Z])(T?FL|FM|FE|SWI)(?![A-Z])"
)


def words(*values: object) -> list[str]:
    """The words of DICOM values, however a converter joined or split them."""
    return re.findall("[A-Z0-9]+", " ".join(map(str, values)).upper())


def part_of(image_type: Iterable[object]) -> str | None:
    """The complex part that the values of ImageType name, if any."""
    values = (str(value).strip().upper().removesuffix(" MAP") for value in image_type)
    return next((_PARTS[value] for value in values if value in _PARTS), None)


def is_no_frame(image_type: Iterable[object], unit: object = None) -> bool:
    """Whether ImageType or the values' unit marks a map, a projection or a localiser."""
    values = list(image_type)
    found, part = words(*values), part_of(values)
    if str(unit).strip().upper() in _MAP_UNITS or _NO_FRAME.search(" ".join(found)):
        return part != PHASE or "FIELDMAPHZ" in found or str(unit).upper() == "HZ"
    if any(word.endswith("MAP") for word in found):
        return part != PHASE
    return part is None and bool(_QUANTITIES & set(words(*values[3:])))


def kind_of_echo(sequence: Iterable[object], names: Iterable[object]) -> tuple[bool, bool]:
    """Whether they are gradient echoes, and whether spin echoes.

    In research mode ScanningSequence says neither, and the sequence's `names` may.
    """
    stated = set(words(*sequence))
    spin, gradient = bool({"SE", "SPIN", "BOTH"} & stated), bool({"GR", "GRADIENT"} & stated)
    if not (spin or gradient):
        text = " ".join(words(*names))
        spin, gradient = bool(_SPIN_NAMES.search(text)), bool(_GRADIENT_NAMES.search(text))
    return gradient and not spin, spin
