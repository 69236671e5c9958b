"""The formats that a scan can come in, and the choice of one for a path.

A format is a module with a function `read(path, hints) -> Content`, and one line in `FORMATS`.
"""

import re
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from qmri._errors import InputError
from qmri._files.reader import Content, Hints, Played, Readouts


class Format(NamedTuple):
    """A format of scan.

    Attributes:
        module: the module that reads it. It is imported on first use, with its library.
        suffixes: how its file names end, in lower case.
        hints: the fields of `Hints` that its reader uses. The user may give no others.
        plain: if it can hold plain readouts, the module whose `read(path, hints, played)` gives
            them, or None for a file that has its own sampling.
    """

    module: str
    suffixes: tuple[str, ...]
    hints: tuple[str, ...] = ()
    plain: str = ""


_ARRAY_READOUTS = "qmri._files.arrays.readouts"
FORMATS = {
    "arrays": Format(
        "qmri._files.arrays.read", (".npz", ".npy", ".mat"), ("variable", "axes"), _ARRAY_READOUTS
    ),
    "ismrmrd": Format(
        "qmri._files.ismrmrd.read",
        (".h5", ".mrd"),
        ("variable", "frame_counter"),
        "qmri._files.ismrmrd.plain",
    ),
    "siemens": Format(
        "qmri._files.siemens.read",
        (".dat",),
        ("variable", "frame_counter"),
        "qmri._files.siemens.plain",
    ),
    "bart": Format("qmri._files.bart.read", (".cfl", ".hdr"), ("axes",), _ARRAY_READOUTS),
    "nifti": Format("qmri._files.nifti.read", (".nii", ".nii.gz"), ("axes",)),
    "dicom": Format("qmri._files.dicom.read", (".dcm", ".ima"), ("variable",)),
}
# The formats that are not read, by the pattern of a file's name, with the way to convert them.
_CONVERTERS = {
    r"p\d+.*\.7|.*\D\.7": "a GE P-file; convert it with ge_to_ismrmrd",
    r".*\.(raw|lab|sin)": "Philips raw data; convert it with philips_to_ismrmrd",
    r".*\.(data|list|cpx)": "a Philips data export; export the scan as .raw, .lab and .sin, and "
    "convert that with philips_to_ismrmrd",
    r".*\.(par|rec)": "Philips PAR/REC images; convert them with dcm2niix",
    r"fid": "Bruker or Varian raw data; convert Bruker's with bruker_to_ismrmrd, or read Varian's "
    "with nmrglue and save it as .npy",
    r"ser|acqp|rawdata\.job\d+": "Bruker raw data; convert it with bruker_to_ismrmrd",
    r"2dseq": "Bruker images; convert them with brkraw",
    r"procpar|.*\.(fid|fdf)": "Varian data; read it with nmrglue and save it as .npy",
    r".*\.(rda|sdat|spar)": "spectroscopy data, which hold no images; spec2nii converts them",
}


def read_content(path: Path, hints: Hints) -> Content:
    """What the file or folder at `path` holds, read in its format."""
    content: Content = import_module(_checked_format(path, hints).module).read(path, hints)
    return content


def read_readouts(path: Path, hints: Hints, played: Played) -> Readouts | None:
    """The file's plain readouts, or None if it or the user says where its samples lie."""
    module = _checked_format(path, hints).plain
    if not module or {"trajectory", "mask"} & hints.overrides.keys():
        return None
    readouts: Readouts | None = import_module(module).read(path, hints, played)
    return readouts


def _checked_format(path: Path, hints: Hints) -> Format:
    chosen = _format_of(path, hints)
    for hint in ("variable", "axes", "frame_counter"):
        if getattr(hints, hint) is not None and hint not in chosen.hints:
            raise InputError(f"{path}: --{hint.replace('_', '-')} means nothing for this format")
    return chosen


def format_suffix(path: Path) -> str:
    """The end of the name that marks a known format, such as ".nii.gz"; empty if none does."""
    return next((suffix for suffix in _by_suffix() if path.name.lower().endswith(suffix)), "")


def _by_suffix() -> dict[str, Format]:
    return {suffix: each for each in FORMATS.values() for suffix in each.suffixes}


def _holds_nifti(folder: Path, hints: Hints) -> bool:
    """Whether the scan is NIfTI. A mask or a conversion may also lie among DICOM files."""
    shown = [each for each in folder.iterdir() if not each.name.startswith(".")]
    images = [each for each in shown if format_suffix(each) in FORMATS["nifti"].suffixes]
    if all(each in images or each.suffix == ".json" for each in shown):
        return bool(images)
    only_mask = len(images) == 1 and "mask" in images[0].name.lower()
    return bool(images) and not only_mask and hints.variable is None


def _format_of(path: Path, hints: Hints) -> Format:
    if path.is_dir():
        nifti = _holds_nifti(path, hints)
        # A scanner's folder may also hold its images as DICOM.
        advice = None if nifti else next(filter(None, map(_converter, path.iterdir())), None)
        if advice and not any(map(_is_dicom, filter(Path.is_file, path.rglob("*")))):
            raise InputError(f"{path} holds {advice}")
        return FORMATS["nifti" if nifti else "dicom"]
    if suffix := format_suffix(path):
        return _by_suffix()[suffix]
    # BART's own commands name a pair of files by its stem.
    if path.with_name(f"{path.name}.cfl").exists():
        return FORMATS["bart"]
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if _is_dicom(path):
        return FORMATS["dicom"]
    if advice := _converter(path):
        raise InputError(f"{path} looks like {advice}")
    raise InputError(
        f"{path} is not in a known format; a scan is a file ({', '.join(_by_suffix())}) or a "
        "folder of DICOM or NIfTI images"
    )


def _is_dicom(path: Path) -> bool:
    """DICOM files often have no suffix, but have a mark after their preamble."""
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def _converter(path: Path) -> str | None:
    name = path.name.lower()
    return next((way for names, way in _CONVERTERS.items() if re.fullmatch(names, name)), None)
