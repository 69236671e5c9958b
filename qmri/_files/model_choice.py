"""The model that a file's times and tags point to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmri import _validation as valid
from qmri._files.reader import Content
from qmri._models.base import varies
from qmri._models.spin_echo_train import echo_train

KEYS = ("ti_ms", "te_ms", "tr_ms", "flip_angle_deg")
# More frames than this, at varying angles, are a fingerprinting train and no steady states.
_MOST_STEADY_STATES = 24
# Gradient echoes up to this angle leave most of m_z for the next.
_SMALL_FLIP_DEG = 45.0
_SATURATING_FLIP_DEG = 80.0
# No spin-echo scan excites or refocuses with less.
LEAST_SPIN_ECHO_DEG = 60.0


@dataclass(frozen=True, kw_only=True)
class Tags:
    """What a file says of its sequence, besides times and angles. False stands for unknown too.

    Attributes:
        research: whether the scanner was in research mode, and so named no kind of echo.
        shared_excitation: whether the frames are said to be echoes of one excitation.
        shared_inversion: whether they are said to follow one inversion.
        one_series, separate_series: whether they were acquired in one run, or each in its own.
        unspoiled: whether a steady state keeps its transverse magnetisation.
        slab: whether the excitation is 3-D, so that a voxel sees no slice profile.
    """

    gradient_echo: bool = False
    spin_echo: bool = False
    research: bool = False
    shared_excitation: bool = False
    shared_inversion: bool = False
    one_series: bool = False
    separate_series: bool = False
    unspoiled: bool = False
    slab: bool = False


class Choice(NamedTuple):
    """A model, the reason for it, the models that it speaks against, and any doubt left."""

    model: str
    reason: str
    against: tuple[str, ...] = ()
    doubt: str = ""


def settle_model(
    content: Content, found: dict[str, NDArray], tags: Tags, overrides: Mapping[str, Any]
) -> str | None:
    """The model in force: the one given, or else the one that the file points to, if any.

    Notes and warnings go into `content`. What the model would misread is taken out of `found`.
    """
    given = {key: valid.per_frame(key, overrides[key]) for key in KEYS if key in overrides}
    choice = _choice(found | given, tags)
    model = (overrides.get("model") or "").strip().lower() or None
    if choice and not model:
        content.keys["model"] = model = choice.model
        content.notes.append(f"The model is taken to be {model}, as {choice.reason} (--model).")
        if choice.doubt:
            content.warnings.append(f"The model {model} is a guess. {choice.doubt}")
    elif choice and model in choice.against:
        content.warnings.append(
            f"The model is {model}, as given, but the file points to {choice.model}: "
            f"{choice.reason}. The maps may be biased."
        )
    if tags.gradient_echo and model in ("multi-echo", None):
        content.keys["gradient_echo"] = True
    if tags.slab:
        content.keys["encoded_in_3d"] = True
        if model == "spin-echo-train" and not {"slice_profile", "time_bandwidth"} & {*overrides}:
            content.notes.append("The scan is 3-D, so it is taken to have no slice profile.")
    # Some scanners record the refocusing angle, and others the excitation's.
    if model == "spin-echo-train" and np.max(found.get("flip_angle_deg", 180)) <= 90:
        del found["flip_angle_deg"]
        content.notes.append("The file gives no refocusing angle, so B1 is a share of 180°.")
    if model == "variable-flip-angle" and tags.unspoiled:
        content.warnings.append(
            "The file marks a steady state and no spoiling; T1 is right only for spoiled echoes."
        )
    return model


def varying_keys(sequence: Mapping[str, NDArray]) -> list[str]:
    """The keys that vary between frames. A TR does not count beside TI, whose models take it."""
    keys = [key for key in KEYS if key in sequence and varies(sequence[key])]
    return [key for key in keys if key != "tr_ms" or "ti_ms" not in keys]


def _choice(sequence: Mapping[str, NDArray], tags: Tags) -> Choice | None:
    flips = np.abs(sequence.get("flip_angle_deg", 90.0))
    match varying_keys(sequence):
        case ["ti_ms"]:
            return _of_inversions(sequence, flips.max(), tags)
        case ["te_ms"]:
            return _of_echoes(sequence["te_ms"], tags)
        case ["tr_ms"] if tags.gradient_echo and flips.max() < _SATURATING_FLIP_DEG:
            reason = f"tr_ms varies between gradient echoes of {flips.max():g}°"
            return Choice("variable-flip-angle", reason, ("saturation-recovery",))
        case ["tr_ms"]:
            return Choice("saturation-recovery", "tr_ms varies")
        case ["flip_angle_deg"] | ["tr_ms", "flip_angle_deg"]:
            few = flips.size <= _MOST_STEADY_STATES
            if few and not tags.spin_echo and "ti_ms" not in sequence:
                return Choice("variable-flip-angle", "flip_angle_deg varies")
    return None


def _of_inversions(sequence: Mapping[str, NDArray], flip_deg: float, tags: Tags) -> Choice:
    tr_ms = sequence.get("tr_ms", np.array(np.inf))
    if tags.shared_inversion:
        return Choice(
            "look-locker", "the file marks a Look-Locker readout", ("inversion-recovery",)
        )
    if not tags.spin_echo and tr_ms.max() < sequence["ti_ms"].max():
        reason = "ti_ms runs beyond tr_ms, so pulses disturb the recovery"
    elif tags.gradient_echo and tags.one_series and flip_deg <= _SMALL_FLIP_DEG:
        reason = f"ti_ms varies within one series of {flip_deg:g}° gradient echoes"
    elif tags.spin_echo:
        return Choice("inversion-recovery", "ti_ms varies between spin echoes", ("look-locker",))
    else:
        both = "tr_ms" in sequence and varies(tr_ms)
        return Choice("inversion-recovery", "ti_ms and tr_ms vary" if both else "ti_ms varies")
    doubt = "If each TI has an inversion of its own, give --model inversion-recovery."
    return Choice("look-locker", reason, ("inversion-recovery",), doubt)


def _of_echoes(te_ms: NDArray, tags: Tags) -> Choice:
    if tags.gradient_echo:
        return Choice("multi-echo", "te_ms varies between gradient echoes", ("spin-echo-train",))
    if tags.separate_series and not tags.shared_excitation:
        return Choice("multi-echo", "te_ms varies from series to series", ("spin-echo-train",))
    # Two echoes cannot give B1 as well as T2 and the density.
    if tags.spin_echo and tags.shared_excitation and len(set(te_ms)) > 2 and echo_train(te_ms):
        reason = "the frames are spin echoes of one excitation"
        return Choice("spin-echo-train", reason, ("multi-echo",))
    return Choice("multi-echo", "te_ms varies")
