"""The flags that complete or override a scan file."""

import argparse
import glob
from pathlib import Path
from typing import Any

from qmri._errors import InputError
from qmri._files.frame_names import pattern_of
from qmri._files.overrides import OVERRIDE_KEYS, read_overrides
from qmri._files.reader import Content, Hints
from qmri._models import MODELS
from qmri._scan import Scan
from qmri._scan.load import build_scan, read_scan

INPUT_HELP = "a NumPy, MATLAB, ISMRMRD, Siemens, BART, NIfTI or DICOM file, or a folder of images"
JOIN_REMEDY = "If each file holds one frame of the same scan, add --join to the command"
SEQUENCE_HELP = {
    "flip_angle_deg": "flip angle",
    "rf_phase_deg": "RF phase (default: 0)",
    "receiver_phase_deg": "0 for a fixed receiver (default: it follows the RF phase)",
    "tr_ms": "repetition time",
    "te_ms": "echo time (default: half of TR for bssfp, 0 for fisp)",
    "ti_ms": "inversion time (default for bssfp and fisp: 0)",
    "inversion_efficiency": "one number (default: 1, a perfect inversion)",
    "slice_profile": "factors on the flip angle across the slice, as many as you like",
    "time_bandwidth": "of a windowed sinc pulse, whose slice profile is then simulated",
    "spoiler_cycles_per_mm": "for fisp, the gradient's net area in a TR",
    "diffusion_mm2_per_s": "a known diffusivity, such as 0.002 for water",
    "trigger_waits_ms": "for a Pulseq file, the measured wait at each trigger",
}
RANGE_HELP = {"t1_range_ms": "lower and upper T1", "t2_range_ms": "lower and upper T2"}
COMPANION_HELP = {
    "trajectory": "the points of k-space, in cycles per field of view",
    "coil_maps": "the coils' sensitivities (default: estimated)",
    "noise_samples": "a scan without signal, for prewhitening",
    "sampling_mask": "where k-space is sampled (default: its non-zero entries)",
    "sample_times_ms": "each sample's time from the echo, for b0_hz to act in the readout",
    "b1": "a map of the factor on the flip angle, or a number",
    "b0_hz": "a map of the off-resonance, or a number",
}


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def add_scan_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the sequence",
        "Flags win over the sequence file, and that wins over the scan file. "
        "VALUES is a number, a list with commas, a file of numbers, or FILE:COLUMN; "
        "a file may be followed by *FACTOR or +OFFSET.",
    ).add_argument
    add("--sequence", type=Path, metavar="FILE", help="TOML, CSV, MATLAB or Pulseq")
    add("--model", metavar="NAME", help=f"signal model: {', '.join(MODELS)}")
    for key, text in SEQUENCE_HELP.items():
        add(flag(key), metavar="VALUES", help=text)
    add(
        "--gradient-echo",
        action="store_true",
        default=None,
        help="for multi-echo: the echoes decay with T2*, which is then written as T2starmap",
    )
    for key, text in RANGE_HELP.items():
        add(flag(key), nargs="+", metavar="BOUND", help=text)

    add = parser.add_argument_group("the layout of the input").add_argument
    add("--join", action="store_true", help="the inputs are one scan, with one frame in each")
    add("--variable", metavar="NAME", help="the array, ISMRMRD group or DICOM series to read")
    add("--axes", metavar="NAMES", help="the order of the axes, such as kx,ky,coils,frames")
    add("--frame-counter", metavar="NAME", help="raw data: contrast, set,contrast, readout, ...")
    add("--frames", type=int, metavar="N", help="use the first N frames of scan and schedule")
    add("--skip-frames", metavar="LIST", help="leave these frames out of the fit, counted from 0")
    add("--image-shape", type=_sides, metavar="NY NX", help="with a trajectory; NZ NY NX in 3-D")
    add("--kz-encoded", action="store_true", default=None, help="the slice axis holds kz")

    add = parser.add_argument_group(
        "beside the data",
        "FILE is NumPy, MATLAB, BART or NIfTI. FILE:NAME picks one array, and FILE:NAME:AXES names "
        "its axes, as in meas.mat:csm:x,y,coils. A map with an affine is placed by it.",
    ).add_argument
    for key, text in COMPANION_HELP.items():
        add(flag(key), metavar="FILE", help=text)
    add("--noise-std", type=float, metavar="STD", help="of each part of a sample")


def _sides(text: str) -> list[int]:
    words = text.replace(",", " ").split()
    if len(words) not in (2, 3) or not all(word.removeprefix("-").isdecimal() for word in words):
        raise argparse.ArgumentTypeError(f"expected two or three whole numbers, not {text!r}")
    return [int(word) for word in words]


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keys that take the place of the scan file's own, as they were typed."""
    typed = {key: value for key in OVERRIDE_KEYS if (value := getattr(args, key, None)) is not None}
    return typed | {key: " ".join(typed[key]) for key in RANGE_HELP if key in typed}


def scan_names(args: argparse.Namespace) -> list[Path]:
    """A name for each scan among the inputs. Files that are joined have one together."""
    return [pattern_of(_expanded(args.inputs))] if args.join else args.inputs


def only_scan(args: argparse.Namespace) -> Path:
    first, *others = scan_names(args)
    if others:
        raise InputError(f"qmri {args.command} takes one scan. {JOIN_REMEDY}")
    return first


def _expanded(paths: list[Path]) -> list[Path]:
    """The paths, with any pattern replaced by its files. Windows' shells leave that to us."""
    found = ([] if path.exists() else glob.glob(str(path)) for path in paths)  # noqa: PTH207
    pairs = zip(paths, found, strict=True)
    return [Path(each) for path, names in pairs for each in sorted(names) or [str(path)]]


class ScanReader:
    """Reads inputs as the flags say. The files that the flags name are read once, now."""

    def __init__(self, args: argparse.Namespace):
        self.overrides = read_overrides(args.sequence, _settings(args), name=flag)
        layout = {key: getattr(args, key) for key in ("variable", "axes", "frame_counter")}
        self._hints, self.frames = Hints(**layout, overrides=self.overrides.keys), args.frames
        self._joined = _expanded(args.inputs) if args.join else None

    def content(self, path: Path) -> Content:
        return read_scan(self._joined or [path], self._hints, self.overrides)

    def scan(self, path: Path) -> Scan:
        return build_scan(path, self.content(path), self.frames)
