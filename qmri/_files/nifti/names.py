"""What the names that BIDS and dcm2niix give say of a NIfTI file."""

import re
from pathlib import Path

from qmri._files.image_series.labels import IMAGINARY, MAGNITUDE, PHASE, REAL

EXTENSION = re.compile(r"\.nii(\.gz)?$", re.IGNORECASE)
# dcm2niix puts its postfixes in any order, and then a letter where the name is taken.
_END = r"(?=[a-c]?$|_)"
_ENTITY = re.compile(r"_(?:echo|inv|flip)-[0-9A-Za-z]+")
_POSTFIX = re.compile(rf"_e\d+(?:\.\d+)?{_END}|_t\d+(?=(?:_ph|_real|_imaginary)*[a-c]?$)")
_PART = re.compile(
    r"_part-(mag|phase|real|imag)(?=_|$)"
    r"|_(ph|phase|mag|magnitude|real|imag|imaginary)(?=(?:_[et]\d+)*[a-c]?$)"
)
_PARTS = {"ma": MAGNITUDE, "ph": PHASE, "re": REAL, "im": IMAGINARY}
_NO_FRAME = re.compile(
    r"mask|locali[sz]er|scout|survey|_i\d{5}|_(fieldmaphz|ADC|ROI\d+)[a-c]?$"
    r"|([TR][12](star|s|rho)?|B[01]|[MS]0|PD|Chi|field)[_-]?map$",
    re.IGNORECASE,
)


def stem(path: Path) -> str:
    return EXTENSION.sub("", path.name)


def bids_suffix(path: Path) -> str:
    return stem(path).rpartition("_")[2]


def part(path: Path) -> str | None:
    match = _PART.search(stem(path))
    return _PARTS[(match[1] or match[2])[:2]] if match else None


def is_one_frame(path: Path) -> bool:
    """Whether the name numbers an echo, an inversion, an angle or a trigger time."""
    return bool(_ENTITY.search(stem(path)) or _POSTFIX.search(stem(path)))


def is_no_frame(path: Path) -> bool:
    """Whether the name is that of a mask, a map or a localiser."""
    return bool(_NO_FRAME.search(stem(path)))


def frame(path: Path) -> str:
    """What the complex parts of one frame have in common."""
    return _PART.sub("", stem(path))


def family(path: Path) -> str:
    """What the frames of one collection have in common."""
    return _POSTFIX.sub("", _ENTITY.sub("", frame(path)))


def starts_at_second_echo(files: list[Path]) -> bool:
    """Whether dcm2niix has left the postfix off the first echo, as it often does."""
    found = (re.search(rf"_e(\d+){_END}", stem(file)) for file in files)
    return min((int(match[1]) for match in found if match), default=0) == 2


def pattern(path: Path) -> str:
    """What loose files of one scan have in common."""
    return re.sub(r"[0-9.]+", "", family(path))
