"""The header's times and flip angles, where they fit the frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri._files.ismrmrd.columns import is_bipolar
from qmri._files.ismrmrd.grouping import distinct, firsts
from qmri._files.ismrmrd.header import GRADIENT, SPIN, Header
from qmri._files.ismrmrd.layout import Layout
from qmri._files.model_choice import LEAST_SPIN_ECHO_DEG, Tags, settle_model
from qmri._files.reader import Content
from qmri._models import is_pulse_train

# Only a refocusing pulse is given as more than 90°.
_MOST_EXCITATION_DEG = 90


def add_sequence(
    layout: Layout, header: Header, overrides: Mapping[str, Any], content: Content
) -> str | None:
    """Add the times, and the model unless one is given. Returns the name of the model in force."""
    model = overrides.get("model", "")
    if not isinstance(model, str):  # a SignalModel holds its own sequence
        return None
    taken: dict[str, NDArray] = {}
    for key, listed in header.sequence.items():
        if key in overrides or not np.any(listed > 0):
            continue
        if (values := _by_frame(key, listed, layout)) is not None:
            taken[key] = values
        else:
            content.warnings.append(
                f"The header's {len(listed)} values of {key} do not fit the "
                f"{layout.frames.count} frames, and were not used."
            )
    echoes = GRADIENT if overrides.get("gradient_echo") else _echoes(layout, header)
    if not (taken or echoes):
        return model or None
    tags = Tags(
        spin_echo=echoes == SPIN,
        gradient_echo=echoes == GRADIENT,
        shared_excitation="contrast" in layout.frames.counters,
        slab=layout.planes.is_slab,
    )
    if (model := settle_model(content, taken, tags, overrides) or "") == "variable-flip-angle":
        taken.pop("ti_ms", None)  # a protocol may list one that it does not play
    if model == "multi-echo" and not echoes and "model" not in overrides:
        content.warnings.append(
            "The file does not tell spin echoes from gradient echoes, so one exponential is "
            "fitted and called T2. Give --gradient-echo if it is T2*, or --model spin-echo-train "
            "for a train of spin echoes."
        )
    content.keys |= taken
    if listing := ", ".join(map(_described, taken, taken.values())):
        content.notes.append(f"From the header: {listing}.")
    nominal = [key for key, values in taken.items() if values.size == 1 and key != "te_ms"]
    if is_pulse_train(model) and nominal:
        content.warnings.append(
            f"The header's one value of {' and '.join(nominal)} is used for the whole pulse "
            "train. It may be only the protocol's nominal value: if so, give the schedule."
        )
    return model or None


def _echoes(layout: Layout, header: Header) -> str:
    """The kind of echo by the sequence's name or, where that tells nothing, by what it does."""
    flips = header.sequence.get("flip_angle_deg", np.zeros(0))
    flips = flips[flips > 0]
    if flips.size and flips.min() > _MOST_EXCITATION_DEG:
        return SPIN
    if header.echoes:
        return header.echoes
    small = flips.size and flips.max() < LEAST_SPIN_ECHO_DEG
    return GRADIENT if small or is_bipolar(layout) else ""


def _by_frame(key: str, listed: NDArray, layout: Layout) -> NDArray | None:
    """The header's `listed` values as one for all frames or one for each. Otherwise None."""
    frames = layout.frames
    if len(listed) != frames.count:
        listed = np.trim_zeros(listed, "b")  # unused entries of the protocol
    if distinct(listed) == 1:
        return np.array(listed[0])
    if len(listed) == frames.count:
        return listed
    if "contrast" in frames.counters:
        contrasts = layout.table["contrast"][firsts(frames.index)]
        spare = len(listed) - contrasts.max() - 1
        # A protocol may list more echo times than it plays.
        if spare == 0 or (spare > 0 and key == "te_ms"):
            return listed[contrasts]
    return None


def _described(key: str, values: NDArray) -> str:
    return (
        f"{key} {values:g}" if values.ndim == 0 else f"{key} {values.min():g} to {values.max():g}"
    )
