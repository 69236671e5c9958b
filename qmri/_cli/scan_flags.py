"""The flags that complete or override a scan file."""

import argparse
from pathlib import Path
from typing import Any

from qmri._files.sequence import SETTING_KEYS, read_sequence, read_values
from qmri._models import MODELS

SEQUENCE_HELP = {
    "flip_angle_deg": "flip angle",
    "rf_phase_deg": "RF phase (default: 0)",
    "tr_ms": "repetition time",
    "te_ms": "echo time (default: half of TR for bssfp, 0 for fisp)",
    "ti_ms": "inversion time (default for bssfp and fisp: 0)",
    "inversion_efficiency": "one number (default: 1, a perfect inversion)",
    "slice_profile": "factors on the flip angle across the slice, as many as you like",
}
RANGE_HELP = {"t1_range_ms": "lower and upper T1", "t2_range_ms": "lower and upper T2"}


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def add_scan_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the sequence",
        "Flags win over the TOML file, and that wins over the scan file. "
        "VALUES is a number, a list with commas, or a text file with one number a frame.",
    ).add_argument
    add("--sequence", type=Path, metavar="FILE.toml", help="any of the settings below")
    add("--model", metavar="NAME", help=f"signal model: {', '.join(MODELS)}")
    for key, text in SEQUENCE_HELP.items():
        add(flag(key), metavar="VALUES", help=text)
    for key, text in RANGE_HELP.items():
        add(flag(key), nargs="+", metavar="BOUND", help=text)


def scan_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keys that take the place of the scan file's own."""
    settings = {} if args.sequence is None else read_sequence(args.sequence)
    for key in SETTING_KEYS:
        if (given := getattr(args, key)) is not None:
            text = " ".join(given) if key in RANGE_HELP else given
            settings[key] = text if key == "model" else read_values(flag(key), text)
    return settings
