"""The XML header. Only numbers and the schema's own words are taken: the rest may be personal."""

import math
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.reader import Content

_SEQUENCE_TAGS = {"tr_ms": "TR", "te_ms": "TE", "ti_ms": "TI", "flip_angle_deg": "flipAngle_deg"}
_TRAJECTORIES = ("cartesian", "epi", "radial", "goldenangle", "spiral")
SPIN, GRADIENT = "spin", "gradient"
# A sequence's type and name are free text. Siemens' converter writes TurboSpinEcho or Flash.
_ECHO_WORDS = {
    SPIN: r"spin.?echo|(?<![a-z])([tf]?se|mese|semc|msme|cpmg|rare)(?![a-z])",
    GRADIENT: r"gradient.?(recalled.?)?echo|flash|(?<![a-z])"
    r"(gr|(me?)?gre|mge|f?spgr|[tm]?[ft]fe|t?fl|vibe|fisp|b?ssfp|trufi)(?![a-z])",
}
_NAMES_OF_THE_SEQUENCE = (
    "sequenceParameters/sequence_type",
    "measurementInformation/sequenceName",
    "measurementInformation/protocolName",
)
_LARGEST_INDEX = 2**16 - 1
# A field of view or a slice thickness below these is taken to be in metres.
_LEAST_WIDTH_MM, _LEAST_THICKNESS_MM = 2.0, 0.4


@dataclass(frozen=True)
class Space:
    """A matrix and a field of view, each `(x, y, z)`. A field of view that is absent is NaN."""

    matrix: NDArray
    fov_mm: NDArray


@dataclass(frozen=True)
class Header:
    """One encoding space, and what holds for the whole file.

    Attributes:
        centre_line, centre_partition: the counters at the centre of k-space; 0 if not set.
        calibration: the mode of the parallel-calibration lines, in the schema's words.
        noise_bandwidth: the receiver filter's noise bandwidth over the sampling rate.
        sequence: the listed values, by the names of `Scan`'s fields.
        echoes: `SPIN` or `GRADIENT` if the sequence's type or name tells, and else empty.
    """

    encoded: Space
    recon: Space
    trajectory: str = "cartesian"
    centre_line: int = 0
    centre_partition: int = 0
    calibration: str = ""
    noise_bandwidth: float = 1.0
    siemens: bool = False
    sequence: dict[str, NDArray] = field(default_factory=dict)
    echoes: str = ""

    @property
    def oversampling(self) -> NDArray:
        """The encoded field of view over the reconstructed one, `(x, y, z)`."""
        return np.nan_to_num(self.encoded.fov_mm / self.recon.fov_mm, nan=1.0)


def parse_header(xml: bytes, space: int, content: Content) -> Header:
    root = _root(xml)
    encodings = root.findall("{*}encoding")
    if space >= len(encodings):
        raise InputError(
            f"the acquisitions use encoding space {space}, but the XML header describes "
            f"{len(encodings)}"
        )
    encoding = encodings[space]
    encoded, recon = (_space(encoding, name) for name in ("encodedSpace", "reconSpace"))
    if max(*encoded.fov_mm[:2], *recon.fov_mm[:2]) < _LEAST_WIDTH_MM:
        content.warnings.append(
            f"The field of view, {recon.fov_mm[0]:g} by {recon.fov_mm[1]:g}, is too small for "
            "millimetres and was taken as metres."
        )
        for fov in (encoded.fov_mm, recon.fov_mm):
            fov *= (1000, 1000, 1000 if fov[2] < _LEAST_THICKNESS_MM else 1)
    if np.isnan(encoded.fov_mm[0] + recon.fov_mm[0]) and encoded.matrix[0] > recon.matrix[0]:
        content.warnings.append(
            "The header gives no field of view, so the readout is taken to have no oversampling."
        )
    kind, mode = _word(encoding, "trajectory"), _word(encoding, "parallelImaging/calibrationMode")
    bandwidth = _numbers(root, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth")
    return Header(
        encoded=encoded,
        recon=recon,
        trajectory=kind if kind in _TRAJECTORIES else "other",
        centre_line=_index(encoding, "encodingLimits/kspace_encoding_step_1/center"),
        centre_partition=_index(encoding, "encodingLimits/kspace_encoding_step_2/center"),
        calibration=mode,
        noise_bandwidth=next((value for value in bandwidth if 0 < value <= 1), 1.0),
        siemens="siemens" in _word(root, "acquisitionSystemInformation/systemVendor"),
        sequence={
            key: np.array(_numbers(root, f"sequenceParameters/{tag}"))
            for key, tag in _SEQUENCE_TAGS.items()
        },
        echoes=echo_kind(*(_word(root, path) for path in _NAMES_OF_THE_SEQUENCE)),
    )


def echo_kind(*names: str) -> str:
    """The kind of echo in the first of a sequence's `names` that tells exactly one."""
    for name in names:
        kinds = [kind for kind, words in _ECHO_WORDS.items() if re.search(words, name.lower())]
        if len(kinds) == 1:
            return kinds[0]
    return ""


def image_attributes(xml: bytes) -> dict[str, str]:
    """The values of an image's attributes by name, joined and in lower case."""
    entries = _root(xml).findall("{*}meta") if xml.strip() else []
    return {
        "".join(_texts(entry, "name")): " ".join(_texts(entry, "value")).lower()
        for entry in entries
    }


def _root(xml: bytes) -> Element:
    # Converters copy names in any code page into a header that says UTF-8. We need only ASCII.
    text = xml.replace(b"\0", b"").decode("ascii", "ignore").strip()
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"the XML header is damaged: {error}") from None


def _space(encoding: Element, name: str) -> Space:
    matrix = np.array([_index(encoding, f"{name}/matrixSize/{axis}") for axis in "xyz"])
    if not matrix[:2].all():
        raise InputError(f"the XML header gives no {name}/matrixSize, which ISMRMRD requires")
    sides = (_numbers(encoding, f"{name}/fieldOfView_mm/{axis}") for axis in "xyz")
    fov_mm = [next((value for value in side if value > 0), math.nan) for side in sides]
    return Space(np.maximum(matrix, 1), np.array(fov_mm))


def _texts(parent: Element, path: str) -> list[str]:
    elements = parent.findall("/".join(f"{{*}}{tag}" for tag in path.split("/")))
    return [text for element in elements if (text := (element.text or "").strip())]


def _word(parent: Element, path: str) -> str:
    return "".join(_texts(parent, path)[:1]).lower()


def _numbers(parent: Element, path: str) -> list[float]:
    try:
        # A writer's locale may have a decimal comma.
        values = [float(text.replace(",", ".")) for text in _texts(parent, path)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"{path} in the XML header is not a number")
    return values


def _index(parent: Element, path: str) -> int:
    value = (*_numbers(parent, path), 0.0)[0]
    if value % 1 or not 0 <= value <= _LARGEST_INDEX:
        raise InputError(
            f"{path} in the XML header is {value:g}; expected a whole number up to {_LARGEST_INDEX}"
        )
    return int(value)
