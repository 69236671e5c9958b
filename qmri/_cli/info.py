"""`qmri info`: what a scan file holds, and what is missing."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _events as events
from qmri._cli import console
from qmri._cli.scan_flags import INPUT_HELP, ScanReader, add_scan_flags, flag, only_scan
from qmri._keys import (
    RANGE_KEYS,
    SETTING_KEYS,
    axis_names,
    foreign_keys,
    refuse_misspelt,
    sides_text,
)
from qmri._models import MODELS
from qmri._scan import Scan
from qmri._scan.load import build_scan
from qmri._slices import Slices

LONGEST_LIST = 4
REMEDIES = {"kspace": ": name it with --variable", "image_shape": ": give --image-shape"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help=INPUT_HELP)
    add_scan_flags(parser)


def run(args: argparse.Namespace) -> None:
    path, reader = only_scan(args), ScanReader(args)
    content = reader.content(path)
    keys = content.keys
    remarks = dict.fromkeys(foreign_keys(keys), " (not used)")
    remarks |= dict.fromkeys(reader.overrides.keys, " (from the command line)")
    rows = [(key, _describe(key, value) + remarks.get(key, "")) for key, value in keys.items()]
    missing = _missing(keys)
    for key in missing:
        remedy = f": give {flag(key)} or --sequence" if key in SETTING_KEYS else REMEDIES[key]
        rows.append((key, f"missing{remedy}"))
    console.table(rows)
    print()
    for note in content.notes:
        print(note)
    # Where both streams go to one file, the warnings must follow what they are about.
    sys.stdout.flush()
    if missing:
        console.remarks(path.name, [], content.warnings)
        refuse_misspelt(keys)
        print(f"Not ready to reconstruct. Missing: {', '.join(missing)}.")
    else:
        scan = build_scan(path, content, reader.frames)
        console.remarks(path.name, [], scan.warnings)
        _summarise(scan)


def _missing(keys: Mapping[str, Any]) -> list[str]:
    needs = {name: model.required_keys(keys) for name, model in MODELS.items()}
    # Until the model is known, only what every model needs is surely missing.
    shared = [key for key in SETTING_KEYS if all(key in each for each in needs.values())]
    model = str(keys.get("model")).strip().lower()
    sequence = needs.get(model, shared)
    data = ["images" if "images" in keys else "kspace"]
    if "trajectory" in keys:
        data.append("image_shape")
    return [key for key in (*data, "model", *sequence) if key not in keys]


def _describe_events(table: NDArray) -> str:
    kinds = table[:, events.KIND]
    pulses, readouts = (np.count_nonzero(kinds == each) for each in (events.PULSE, events.READOUT))
    positions = table[:, events.PROFILE].shape[1]
    profile = f", at {positions} positions in the slice" if positions > 1 else ""
    seconds = table[:, events.DURATION].sum() / 1e3
    return f"{pulses:,} pulses and {readouts:,} readouts in {seconds:.4g} s{profile}"


def _describe(key: str, value: Any) -> str:
    if key == "events":
        return _describe_events(events.event_table(key, value))
    if isinstance(value, Slices):
        return f"{value.dtype.name} {value.shape}"
    values = np.asarray(value)
    real = values.dtype.kind in "iuf"
    if values.dtype.kind == "U" and values.size == 1:
        text = values.item()
        return text if text.isprintable() and len(text) <= 60 else repr(text[:60])
    if values.dtype == bool and values.size == 1:
        return "yes" if values.item() else "no"
    if real and 0 < values.size <= LONGEST_LIST:
        return ", ".join(f"{each:g}" for each in values.ravel())
    span = f", {values.min():g} to {values.max():g}" if real and values.size else ""
    return f"{values.dtype.name} {values.shape}{span}"


def _summarise(scan: Scan) -> None:
    slices = f"{scan.slices} slices, " if scan.slices > 1 else ""
    axes = " x ".join(axis_names("n", len(scan.shape)))
    size = f"{scan.frames} frames of {sides_text(scan.shape)} ({axes})"
    print(f"{slices}{size}, {_kind(scan._typical_slice)}.")
    if scan.coils > 1:
        maps = "to be estimated" if scan.coil_maps is None else "given"
        noise = "no noise samples" if scan.noise_samples is None else "noise samples"
        print(f"{scan.coils} coils, with maps {maps} and {noise} for prewhitening.")
    fitted = [parameter.name for parameter in scan.signal_model.parameters]
    known = f", given {' and '.join(scan.known_maps)}" if scan.known_maps else ""
    print(f"Maps to fit: {', '.join(['rho', *fitted])}{known}.")
    unbounded = set(fitted) - set(scan.ranges)
    if defaulted := [key for key, name in RANGE_KEYS.items() if name in unbounded]:
        print(f"Left to the defaults: {', '.join(defaulted)}.")
    count = len(scan.warnings)
    caveat = f", with {count} warning{'s' * (count > 1)} to check first" if count else ""
    print(f"Ready to reconstruct{caveat}.")


def _kind(scan: Scan) -> str:
    if scan.images is not None:
        return f"{'complex' if np.iscomplexobj(scan.images) else 'real'} images"
    samples = scan._sample_count / scan.frames
    rate = np.prod(scan.shape) / samples
    if scan.trajectory is None:
        return f"Cartesian, {1 / rate:.1%} sampled (rate {rate:.1f})"
    return f"non-Cartesian, {samples:.6g} samples a frame (rate {rate:.1f})"
