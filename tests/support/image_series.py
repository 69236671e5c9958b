"""Small image series with known maps, written as NIfTI and as DICOM."""

import json

import nibabel
import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from scipy.spatial.transform import Rotation

TI_MS = (50.0, 400.0, 1100.0, 2500.0)
TE_MS = (10.0, 30.0, 60.0, 120.0)
SHAPE = (6, 8)
# The rows are the LPS directions of an image's row, of its column and of its normal.
AXES = Rotation.from_euler("xyz", (20, -10, 35), degrees=True).as_matrix()
ORIGIN, DY, DX, DZ = np.array([-40.0, 25.0, 10.0]), 1.5, 0.75, 4.0
AFFINE = np.diag([-1, -1, 1, 1]) @ np.block(
    [[AXES.T * (DX, DY, DZ), ORIGIN[:, None]], [np.zeros(3), 1]]
)
IDENTITY = {
    "PatientName": "Quillfeather^Zebedee",
    "PatientID": "MRN90817263",
    "PatientBirthDate": "19470319",
    "InstitutionName": "Saint Ethelreda Infirmary",
    "ReferringPhysicianName": "Oxenbridge^Perpetua",
    "AccessionNumber": "ACC55443322",
    "SeriesDescription": "IR for Quillfeather",
    "ProtocolName": "Quillfeather protocol",
    "ImageComments": "Zebedee moved",
    "StudyInstanceUID": "1.2.826.0.1.3680043.99.717171",
}


def whole_numbers(slices=3, frames=4, seed=0):
    """`(slices, frames, ny, nx)`, with no symmetry that could hide a mix-up."""
    return np.random.default_rng(seed).integers(1, 4000, (slices, frames, *SHAPE), np.int16)


def recovering_disc(t1_ms=900.0, size=24):
    """Magnitude images `(1, frames, size, size)` at `TI_MS`."""
    disc = np.hypot(*(np.indices((size, size)) - size / 2)) < size / 3
    curve = 3000 * (1 - 2 * np.exp(-np.array(TI_MS) / t1_ms))
    noise = np.random.default_rng(0).normal(0, 5, (len(TI_MS), size, size))
    return np.abs(curve[:, None, None] * disc + noise).round().astype(np.int16)[None]


def write_image(path, values, affine=AFFINE, kind=nibabel.Nifti1Image, **sidecar):
    """`values` has the file's own order of axes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    kind(values, affine).to_filename(path)
    if sidecar:
        path.with_name(path.name.split(".nii")[0] + ".json").write_text(json.dumps(sidecar))
    return path


def write_collection(folder, images, name, field="InversionTime", times=TI_MS, **shared):
    """One file a frame; `name` is formatted with the frame's number from 1."""
    return [
        write_image(folder / name.format(t + 1), images[:, t].T, **{field: time / 1000}, **shared)
        for t, time in enumerate(times)
    ]


def dataset(**elements):
    made = Dataset()
    for keyword, value in elements.items():
        setattr(made, keyword, value)
    return made


def decimals(values):
    return [round(float(value), 7) for value in np.ravel(values)]


def classic(values, z, series, number, **elements):
    """One single-frame image of slice `z`."""
    usual = {
        "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"],
        "ScanningSequence": "SE",
        "InstanceNumber": number,
        "RepetitionTime": 5000,
        "EchoTime": 8,
        "FlipAngle": 90,
        "ImagePositionPatient": decimals(ORIGIN + z * DZ * AXES[2]),
        "ImageOrientationPatient": decimals(AXES[:2]),
        "PixelSpacing": [DY, DX],
        "SliceThickness": DZ,
    }
    return _mr_image(uid.MRImageStorage, values, series, usual | elements)


def enhanced(images, series=3, te_ms=TE_MS, ti_ms=None):
    """All of `(slices, frames, ny, nx)` in one file, top slice first; slice z has slope z + 1."""
    places = [(z, t) for t in range(images.shape[1]) for z in reversed(range(len(images)))]
    shared = dataset(
        MRTimingAndRelatedParametersSequence=[dataset(RepetitionTime=3000, FlipAngle=90)],
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=decimals(AXES[:2]))],
        PixelMeasuresSequence=[dataset(PixelSpacing=[DY, DX], SliceThickness=DZ)],
        MRModifierSequence=[dataset(InversionTimes=ti_ms)],
    )
    frames = [
        dataset(
            MREchoSequence=[dataset(EffectiveEchoTime=te_ms[t])],
            MRImageFrameTypeSequence=[dataset(ComplexImageComponent="MAGNITUDE")],
            PixelValueTransformationSequence=[dataset(RescaleSlope=z + 1, RescaleIntercept=0)],
            PlanePositionSequence=[
                dataset(ImagePositionPatient=decimals(ORIGIN + z * DZ * AXES[2]))
            ],
        )
        for z, t in places
    ]
    elements = {
        "ImageType": ["ORIGINAL", "PRIMARY", "T2", "NONE"],
        "EchoPulseSequence": "SPIN",
        "NumberOfFrames": len(places),
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": frames,
    }
    values = np.array([images[place] for place in places])
    return _mr_image(uid.EnhancedMRImageStorage, values, series, elements)


def inversion_series(images, first=5, **elements):
    """One series for each TI, numbered against the slices' order."""
    return [
        classic(plane, z, first + t, len(images) - z, InversionTime=TI_MS[t], **elements)
        for z, frames in enumerate(images)
        for t, plane in enumerate(frames)
    ]


def echo_series(images, series=3, **elements):
    return [
        classic(plane, z, series, t * len(images) + z + 1, EchoTime=TE_MS[t], **elements)
        for z, frames in enumerate(images)
        for t, plane in enumerate(frames)
    ]


def write_dicom(folder, datasets):
    """Without suffixes, in a folder for each series."""
    paths = [folder / f"S{each.SeriesNumber}" / f"IM{n}" for n, each in enumerate(datasets)]
    for path, each in zip(paths, datasets, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        each.save_as(path, enforce_file_format=True)
    return paths


def _mr_image(kind, values, series, elements):
    root = IDENTITY["StudyInstanceUID"]
    usual = {
        "SOPClassUID": kind,
        "SOPInstanceUID": f"{root}.{series}.{elements.get('InstanceNumber', 1)}",
        "SeriesInstanceUID": f"{root}.{series}",
        "SeriesNumber": series,
        "Modality": "MR",
        "Rows": values.shape[-2],
        "Columns": values.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 1,
        "PixelData": values.astype("<i2").tobytes(),
    }
    image = dataset(**(IDENTITY | usual | elements))
    image.file_meta = FileMetaDataset()
    image.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return image
