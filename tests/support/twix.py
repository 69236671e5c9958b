"""Siemens `.dat` files, written by twixtools."""

import io
import struct
from contextlib import redirect_stdout

import numpy as np
import twixtools
from twixtools.mdb import Mdb_local

PATIENT = "Quillfeather^Zebedee"
# A transverse slice, read from right to left.
_TRANSVERSE = (0.5**0.5, 0, 0, 0.5**0.5)
_USUAL = {
    "tSequenceFileName": '"%CustomerSeq%\\mapping"',
    "sKSpace.lBaseResolution": 8,
    "sKSpace.lPhaseEncodingLines": 6,
    "sKSpace.lPartitions": 64,
    "sKSpace.ucDimension": "0x2",
    "sKSpace.ucTrajectory": "0x1",
    "sSliceArray.asSlice[0].dReadoutFOV": 16.0,
    "sSliceArray.asSlice[0].dPhaseFOV": 18.0,
    "sSliceArray.asSlice[0].dThickness": 5.0,
    "sRXSPEC.alDwellTime[0]": 10000,
}


def protocol(entries=None, *, kind="GR", oversampling=1, identity=PATIENT, **lists):
    """The bytes of a header. `entries` and `lists` are by the protocol's own names."""
    listed = {f"{name}[{i}]": each for name in lists for i, each in enumerate(lists[name])}
    lines = "".join(f"{k}\t = \t{v}\n" for k, v in (_USUAL | listed | (entries or {})).items())
    sections = {
        "Config": f'<ParamString."tPatientName"> {{ "{identity}" }}',
        "Dicom": f'<ParamString."tScanningSequence"> {{ "{kind}" }}\n'
        f'<ParamDouble."flReadoutOSFactor"> {{ {oversampling} }}',
        "MeasYaps": f"### ASCCONV BEGIN ###\n{lines}\n### ASCCONV END ###",
    }
    body = b"".join(
        name.encode() + b"\0" + struct.pack("<I", len(text)) + text.encode("latin-1")
        for name, text in sections.items()
    ).ljust(10240, b"\0")
    return struct.pack("<II", len(body) + 8, len(sections)) + body


def record(samples, flags=(), z_mm=0, channels=None, vb=False, **fields):
    """`samples` are (coils, n), and `fields` are counters or fields of the record's header."""
    one = Mdb_local(np.asarray(samples, np.complex64), not vb)
    for name, value in ({"CenterCol": one.mdh.SamplesInScan // 2, "CenterLin": 3} | fields).items():
        setattr(one.mdh.Counter if hasattr(one.mdh.Counter, name) else one.mdh, name, value)
    one.mdh.SliceData.Quaternion[:] = _TRANSVERSE
    one.mdh.SliceData.SlicePos.Tra = z_mm
    one.set_flags(list(flags))
    if not vb:
        numbers = channels or range(len(samples))
        one.channel_hdr = [twixtools.mdh_def.Channel_header(ChannelId=each) for each in numbers]
    return one


def lines(kspace, counter="Eco", **fields):
    """The rows of (frames, coils, ny, nx), the frames changing fastest."""
    return [
        record(kspace[t, :, y], Lin=y, **{counter: t}, **fields)
        for y in range(kspace.shape[2])
        for t in range(len(kspace))
    ]


def write(path, *measurements):
    """Each measurement is a protocol and its records."""
    scans = [{"hdr_str": np.frombuffer(text, "S1"), "mdb": rows} for text, rows in measurements]
    with redirect_stdout(io.StringIO()):
        twixtools.write_twix(scans, str(path))
    return path


def write_vb(path, text, rows):
    """The older layout, which repeats a record's header for each channel."""
    rows = [*rows, record(np.zeros((1, 16)), ["ACQEND"], vb=True)]
    parts = [bytes(row.mdh) + channel.tobytes() for row in rows for channel in row.data]
    path.write_bytes(text + b"".join(parts))
    return path
