"""What one DICOM file says of each of its images. Names and free text are never looked at."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, dcmread, uid
from pydicom.filereader import read_file_meta_info

from qmri import _limits
from qmri._errors import InputError
from qmri._files._io.disk import reading
from qmri._files.dicom import tags
from qmri._files.dicom.pixels import UNCOMPRESS, Pixels
from qmri._files.image_series import labels
from qmri._files.image_series.timing import Times

_MR_CLASSES = (
    uid.MRImageStorage,
    uid.EnhancedMRImageStorage,
    uid.LegacyConvertedEnhancedMRImageStorage,
)
# How a file without a preamble starts: with one of the first elements of group 2 or 8.
_BARE_STARTS = (b"\2\0\0\0", b"\x08\0\0\0", b"\x08\0\5\0", b"\x08\0\x08\0")
_IMAGE_CLASS_START = b"1.2.840.10008.5.1.4.1.1."
# The functional groups of an enhanced image that hold what is needed.
_GROUPS = (
    "CardiacSynchronizationSequence",
    "FrameContentSequence",
    "MREchoSequence",
    "MRImageFrameTypeSequence",
    "MRModifierSequence",
    "MRTimingAndRelatedParametersSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "PlaneOrientationSequence",
    "PlanePositionSequence",
    "UnassignedPerFrameConvertedAttributesSequence",
    "UnassignedSharedConvertedAttributesSequence",
)
# What orders the frames of a series, the slowest first. Philips numbers its instances in any
# order, and GE may give all echoes one number.
_COUNTERS = (
    ("TemporalPositionIndex", "TemporalPositionIdentifier"),
    ("EchoNumbers",),
    ("AcquisitionNumber",),
    (tags.PHILIPS_PHASE_NUMBER,),
    (tags.GE_RUN,),
)
_CLOCKS = ("FrameAcquisitionDateTime", "AcquisitionDateTime", "AcquisitionTime", "ContentTime")
_SEQUENCE_NAMES = (
    "SequenceName",
    "PulseSequenceName",
    tags.GE_SEQUENCE,
    tags.GE_INTERNAL_SEQUENCE,
    tags.PHILIPS_TECHNIQUE,
)
_GE_PARTS = {1.0: labels.PHASE, 2.0: labels.REAL, 3.0: labels.IMAGINARY}
_AXIAL = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


class UnreadableError(InputError):
    """A file that cannot be read. `series` is its series, if that much could be."""

    series: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Image:
    """One slice of one frame. Positions are LPS millimetres; `spacing` is `(dy, dx)`.

    Attributes:
        counters, numbers: what orders the frames of a series, before and after the trigger time.
        labelled: whether the file names the complex `part`. If not, the magnitude is assumed.
        no_frame: whether it is a map, a projection or a localiser.
        derived: whether it was made from other images, or stored under another class than MR.
        placed: false if it is of another class and has no geometry, so that defaults stand in.
    """

    pixels: Pixels
    frame: int
    study: str = field(repr=False)
    instance: str = field(repr=False)
    series: int
    counters: tuple[float, ...]
    numbers: tuple[float, str, int]
    image_type: tuple[str, ...]
    part: str
    labelled: bool
    no_frame: bool
    derived: bool
    placed: bool
    times: Times
    trigger_ms: float | None
    prepulse_ms: float | None
    echo_number: float | None
    train_length: float
    gradient_echo: bool
    spin_echo: bool
    research: bool
    inverted: bool
    unspoiled: bool
    slab: bool
    position: tuple[float, ...]
    orientation: tuple[float, ...]
    spacing: tuple[float, ...]
    thickness: float | None
    slope: float
    intercept: float
    philips_scaled: bool
    lossy: bool

    def read(self) -> NDArray:
        with np.errstate(over="ignore", invalid="ignore"):
            return (self.pixels.read(self.frame) * self.slope + self.intercept).astype(np.float32)


def read_images(path: Path) -> list[Image]:
    """The images of one file. There are none if it is not DICOM, or not an MR image."""
    series = None
    try:
        with reading(path), path.open("rb") as file, warnings.catch_warnings():
            # pydicom's warnings about malformed values quote them, and they may name the patient.
            warnings.simplefilter("ignore")
            if (header := _header(path, file)) is None:
                return []
            number = tags.Lookup([header]).number("SeriesNumber")
            series = None if number is None else int(number)
            return _images(path, file, header)
    except InputError as cause:
        error = UnreadableError(str(cause))
        error.series = series
        raise error from cause


def _header(path: Path, file: BinaryIO) -> Dataset | None:
    start = file.read(132)
    if start[128:] == b"DICM":
        meta = read_file_meta_info(path)
        if meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian:
            if meta.get("MediaStorageSOPClassUID") in _MR_CLASSES:
                raise InputError(f"{path} is deflated as a whole; {UNCOMPRESS}")
            return None
    elif not (start.startswith(_BARE_STARTS) and _IMAGE_CLASS_START in start + file.read(512)):
        return None
    file.seek(0)
    return dcmread(file, stop_before_pixels=True, force=True)


def _images(path: Path, file: BinaryIO, header: Dataset) -> list[Image]:
    kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    # MATLAB's dicomwrite stores MR pixels as a secondary capture, of the modality "other".
    foreign = kind not in _MR_CLASSES
    grey = header.get("SamplesPerPixel") == 1 and "Rows" in header
    storage = str(kind).encode().startswith(_IMAGE_CLASS_START)
    if foreign and not (storage and grey and (header.get("Modality") or "OT") in ("MR", "OT")):
        return []
    pixels = Pixels.locate(path, file, header)
    claimed = pixels.options["number_of_frames"]
    shared = _groups((header.get("SharedFunctionalGroupsSequence") or [Dataset()])[0])
    if not (frames := header.get("PerFrameFunctionalGroupsSequence")):
        _limits.check_counts(str(path), {"frames": claimed if foreign else 1})
        frames = [Dataset()] * (claimed if foreign else 1)
    if len(frames) != claimed:
        raise InputError(f"{path} claims {claimed} frames, and describes {len(frames)}")
    return [
        _image(pixels, index, tags.Lookup([*_groups(frame), *shared, header]), foreign)
        for index, frame in enumerate(frames)
    ]


def _groups(item: Any) -> list[Dataset]:
    groups = [sequence[0] for name in _GROUPS if (sequence := item.get(name))]
    # Of Philips' own group, only private tags are wanted: it repeats standard ones differently.
    for private in tags.Lookup([item]).values(tags.PHILIPS_FRAME)[:1]:
        if isinstance(private, Dataset):
            groups += [private.group_dataset(0x2001), private.group_dataset(0x2005)]
    return groups


def _image(pixels: Pixels, frame: int, found: tags.Lookup, foreign: bool) -> Image:
    number, words = found.number, found.words
    image_type = words("FrameType", "ImageType")
    labelled = (*image_type, *words(tags.PHILIPS_TYPE))
    part = _GE_PARTS.get(number(tags.GE_PART) or 0) or labels.part_of(
        words("ComplexImageComponent") + labelled
    )
    slope, intercept = number("RescaleSlope") or 1.0, number("RescaleIntercept") or 0.0
    # Philips rescales each series for display; the measured value is that over both slopes.
    private_slope = 0 if part == labels.PHASE else number(tags.PHILIPS_SLOPE) or 0
    if private_slope > 0:
        slope, intercept = 1 / private_slope, intercept / (slope * private_slope)
    sequence, variant = words("EchoPulseSequence", "ScanningSequence"), words("SequenceVariant")
    names = [word for name in _SEQUENCE_NAMES for word in words(name)]
    gradient_echo, spin_echo = labels.kind_of_echo(sequence, [*names, *image_type[2:]])
    marks = words("ScanningSequence") + words("ScanOptions") + words("InversionRecovery")
    prepulse = "INV" in words(tags.PHILIPS_PREPULSE)
    position, orientation, spacing = map(
        found.numbers, ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing")
    )
    if not (placed := not foreign or bool(position and orientation and spacing)):
        position = position or (0.0, 0.0, number("SliceLocation") or 0.0)
        orientation, spacing = orientation or _AXIAL, spacing or (1.0, 1.0)
    return Image(
        pixels=pixels,
        frame=frame,
        # Without a header to copy, dicomwrite makes up a study for each file.
        study="".join(words("StudyInstanceUID")) if words("SeriesNumber") or not foreign else "",
        instance="".join(words("SOPInstanceUID")),
        series=int(number("SeriesNumber") or 0),
        counters=tuple(number(*names) or 0 for names in _COUNTERS),
        # A capture's clock tells when it was written.
        numbers=(number("InstanceNumber") or 0, "" if foreign else "".join(words(*_CLOCKS)), frame),
        image_type=image_type,
        part=part or labels.MAGNITUDE,
        labelled=part is not None,
        no_frame=labels.is_no_frame(labelled, "".join(words("RescaleType"))),
        derived=foreign or "DERIVED" in image_type,
        placed=placed,
        times=Times(
            found.time(tags.PHILIPS_INVERSION) or found.time("InversionTimes", "InversionTime"),
            found.time("EffectiveEchoTime", "EchoTime"),
            found.time("RepetitionTime"),
            found.time("FlipAngle"),
        ),
        gradient_echo=gradient_echo,
        spin_echo=spin_echo,
        research="RM" in sequence,
        inverted=bool({"IR", "YES"} & set(marks)) or prepulse,
        unspoiled=("SS" in variant and "SP" not in variant) or words("Spoiling") == ("NONE",),
        slab=words("MRAcquisitionType") == ("3D",),
        trigger_ms=number("NominalCardiacTriggerDelayTime", "TriggerTime"),
        prepulse_ms=found.time(tags.PHILIPS_PREPULSE_DELAY) if prepulse else None,
        echo_number=number("EchoNumbers"),
        train_length=max(number("EchoTrainLength") or 0, number("RFEchoTrainLength") or 0),
        position=position,
        orientation=orientation,
        spacing=spacing,
        thickness=number("SliceThickness", "SpacingBetweenSlices"),
        slope=slope,
        intercept=intercept,
        philips_scaled=private_slope > 0,
        lossy=words("LossyImageCompression") == ("01",),
    )
