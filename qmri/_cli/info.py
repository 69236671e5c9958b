"""`qmri info`: what a scan file holds, and what is missing."""

import argparse
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qmri._cli import console
from qmri._cli.scan_flags import add_scan_flags, flag, scan_settings
from qmri._files.scan import build_scan, foreign_keys, read_keys, refuse_unusable
from qmri._files.sequence import SETTING_KEYS
from qmri._models import MODELS
from qmri._scan import RANGE_KEYS, Scan

LONGEST_LIST = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="a scan file (.npz)")
    add_scan_flags(parser)


def run(args: argparse.Namespace) -> None:
    settings = scan_settings(args)
    keys = read_keys(args.input) | settings
    remarks = dict.fromkeys(foreign_keys(keys), " (not used)")
    remarks |= dict.fromkeys(settings, " (from the command line)")
    rows = [(key, _describe(value) + remarks.get(key, "")) for key, value in keys.items()]
    missing = _missing(keys)
    for key in missing:
        remedy = f": give {flag(key)} or --sequence" if key in SETTING_KEYS else ""
        rows.append((key, f"missing{remedy}"))
    console.table(rows)
    print()
    if missing:
        refuse_unusable(keys)
        print(f"Not ready to reconstruct. Missing: {', '.join(missing)}.")
    else:
        _summarise(build_scan(args.input, keys))


def _missing(keys: Mapping[str, Any]) -> list[str]:
    needs = {name: _required_keys(model) for name, model in MODELS.items()}
    # Until the model is known, only what every model needs is surely missing.
    shared = [key for key in SETTING_KEYS if all(key in each for each in needs.values())]
    sequence = needs.get(str(keys.get("model")).strip().lower(), shared)
    return [key for key in ("kspace", "model", *sequence) if key not in keys]


def _required_keys(model: type) -> list[str]:
    arguments = inspect.signature(model).parameters
    return [key for key, argument in arguments.items() if argument.default is argument.empty]


def _describe(value: object) -> str:
    values = np.asarray(value)
    real = values.dtype.kind in "iuf"
    if values.dtype.kind == "U" and values.size == 1:
        text = values.item()
        return text if text.isprintable() and len(text) <= 60 else repr(text[:60])
    if real and 0 < values.size <= LONGEST_LIST:
        return ", ".join(f"{each:g}" for each in values.ravel())
    span = f", {values.min():g} to {values.max():g}" if real and values.size else ""
    return f"{values.dtype.name} {values.shape}{span}"


def _summarise(scan: Scan) -> None:
    sampled = scan.mask.mean()
    print(
        f"{scan.frames} frames of {scan.shape[0]} x {scan.shape[1]} (ny x nx), "
        f"{sampled:.1%} sampled (rate {1 / sampled:.1f})."
    )
    if defaulted := [key for key in RANGE_KEYS if getattr(scan, key) is None]:
        print(f"Left to the defaults: {', '.join(defaulted)}.")
    print("Ready to reconstruct.")
