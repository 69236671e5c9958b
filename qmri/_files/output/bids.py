"""Maps as a BIDS derivative data set."""

import json
import os
import re
from contextlib import suppress
from os import PathLike
from pathlib import Path

from qmri._errors import InputError
from qmri._files._io.disk import check_writable, replacing_together, write_bytes
from qmri._files._io.text import read_text
from qmri._files.output.names import BIDS_SUFFIXES
from qmri._files.output.write import save_bids_maps, write_json
from qmri._map_data import MapData

BIDS_VERSION = "1.10.0"
DESCRIPTION, README = "dataset_description.json", "README"
_PIPELINE = "qmri"
_MASK = "desc-body_mask"
_LABEL = "[0-9A-Za-z]+"
_README_TEXT = """\
Quantitative MRI maps, estimated by qmri from the Python distribution nestopt.

T1map, T2map and T2starmap are in seconds. M0map is the magnitude of the density, in the scale of
the measured data. Each map is zero outside the body mask (desc-body_mask) of the run that made it,
and its sidecar names the method.
"""


def save_bids(
    maps: MapData, root: str | PathLike[str], subject: str, session: str | None = None
) -> None:
    """Add the maps to the data set at `root`, which is made if need be.

    Files of the same name are replaced. Others stay, such as the T2 map of another scan.
    """
    from qmri._files.nifti.write import write_nifti

    root = Path(root)
    check_bids(root, subject, session)
    folder, prefix = _place(root, subject, session)
    root.mkdir(parents=True, exist_ok=True)
    # The description comes first: it marks the folder as ours for a run that starts meanwhile.
    if not (root / DESCRIPTION).exists():
        write_json(root / DESCRIPTION, _description())
    if not any(root.glob(f"{README}*")):
        write_bytes(root / README, _README_TEXT.encode())
    with replacing_together(folder) as draft:
        save_bids_maps(maps, draft, f"{prefix}_")
        sidecar = {"Type": "ROI", "Description": "The voxels in which the maps were estimated."}
        write_json(draft / f"{prefix}_{_MASK}.json", sidecar)
        write_nifti(draft / f"{prefix}_{_MASK}.nii.gz", maps.mask.astype(bool), maps.affine)


def check_bids(root: str | PathLike[str], subject: str, session: str | None = None) -> None:
    """Refuse what `save_bids` would, without writing anything."""
    root = Path(root)
    folder, _ = _place(root, subject, session)
    check_writable(folder)
    if any(not each.name.startswith(".") for each in root.glob("*")) and not _is_ours(root):
        raise InputError(
            f"{root} is neither empty nor a BIDS data set that {_PIPELINE} made; give a new "
            f"folder, such as {root / 'derivatives' / _PIPELINE}"
        )
    for level in (each for each in folder.parents[:2] if each != root):
        for other in level.parent.glob("*"):
            if other.name != level.name and other.name.lower() == level.name.lower():
                raise InputError(
                    f"{other} exists, and BIDS forbids {level.name} beside it: labels must differ "
                    "in more than case"
                )


def bids_files(root: str | PathLike[str], subject: str, session: str | None = None) -> list[Path]:
    """The files that `save_bids` may replace; it leaves out the maps that were not fitted."""
    folder, prefix = _place(Path(root), subject, session)
    suffixes = [*BIDS_SUFFIXES, _MASK]
    return [folder / f"{prefix}_{each}{end}" for each in suffixes for end in (".nii.gz", ".json")]


def bids_labels(input_path: str | PathLike[str]) -> tuple[str | None, str | None]:
    """The subject and the session that the path names, nearest to its end."""
    session = None
    # Links are not resolved: in a DataLad data set they lead to names that are checksums.
    for name in reversed(Path(os.path.normpath(Path(input_path).absolute())).parts):
        session = session or _entity("ses", name)
        if subject := _entity("sub", name):
            return subject, session
    return None, session


def check_label(flag: str, text: str) -> str:
    """The label, without any `sub-` or `ses-` before it. `flag` is named in the error."""
    match = re.fullmatch(f"(?:sub-|ses-)?({_LABEL})", text)
    if match is None:
        raise InputError(f"{flag} is {text!r}; a BIDS label has only letters and digits, as in 01")
    return match[1]


def _entity(key: str, name: str) -> str | None:
    match = re.search(f"(?:^|_){key}-({_LABEL})(?:[_.]|$)", name)
    return match[1] if match else None


def _place(root: Path, subject: str, session: str | None) -> tuple[Path, str]:
    """The folder of the maps, and how their names start."""
    entities = [f"sub-{check_label('the subject', subject)}"]
    if session is not None:
        entities.append(f"ses-{check_label('the session', session)}")
    return root.joinpath(*entities, "anat"), "_".join(entities)


def _is_ours(root: Path) -> bool:
    try:
        description = json.loads(read_text(root / DESCRIPTION))
        return bool(description["GeneratedBy"][0]["Name"] == _PIPELINE)
    except (ValueError, LookupError, TypeError, RecursionError):
        return False


def _description() -> dict[str, object]:
    from importlib.metadata import PackageNotFoundError, version

    pipeline = {"Name": _PIPELINE, "Description": "Model-based estimation of T1, T2 and density"}
    with suppress(PackageNotFoundError):
        pipeline["Version"] = version("nestopt")
    return {
        "Name": "qmri parameter maps",
        "BIDSVersion": BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [pipeline],
    }
