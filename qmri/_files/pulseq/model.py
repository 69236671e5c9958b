"""The signal model that a Pulseq sequence gives a scan, with its keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._errors import InputError
from qmri._files.pulseq import probes
from qmri._files.pulseq.analysis import Pulseq
from qmri._files.pulseq.event_list import event_table
from qmri._files.pulseq.train import Train, find_train
from qmri._files.reader import Content
from qmri._keys import SEQUENCE_KEYS

_TRAINS = ("fisp", "bssfp")
# The keys that only adjust a schedule, and have no meaning beside events.
SCHEDULE_KEYS = tuple(k for k in SEQUENCE_KEYS if k not in ("events", "diffusion_mm2_per_s"))
# Angles in degrees, or times in ms, that differ by less than this are the same.
_SAME = 0.05


def given_model(overrides: Mapping[str, Any]) -> str | None:
    model = overrides.get("model")
    return None if model is None else str(model).strip().lower()


def wants_train(overrides: Mapping[str, Any]) -> bool:
    model = given_model(overrides)
    return model in _TRAINS if model else any(key in overrides for key in SCHEDULE_KEYS)


def for_own_sampling(sequence: Pulseq, overrides: Mapping[str, Any], frames: int | None) -> Content:
    """The keys for a scan that brings its own sampling, and has so many frames if that is known."""
    model, readouts = given_model(overrides), len(sequence.slices[0].echoes)
    train = None if model == "events" else find_train(sequence)
    one_train = train and (frames is None or readouts != frames <= train.frames)
    te_ms = steady_echo_times(sequence) if model in (None, "multi-echo") else None
    if te_ms is not None and (model or frames == len(np.unique(te_ms))):
        return as_multi_echo(te_ms if frames == readouts else np.unique(te_ms))
    if wants_train(overrides) or (train and (train.exact or one_train or model)):
        return as_train(sequence, train, overrides)
    return as_events(sequence) if model in (None, "events") else Content({})


def as_train(sequence: Pulseq, train: Train | None, overrides: Mapping[str, Any]) -> Content:
    if train is None:
        given = [key for key in ("model", *SCHEDULE_KEYS) if key in overrides]
        raise InputError(
            f"{sequence.name} is more than an inversion and a train of excitations, so it is "
            f"played as events, and {' and '.join(given)} cannot be given"
        )
    content = train.content
    if "diffusion_mm2_per_s" in overrides and train.spoiler_cycles_per_mm:
        content.keys["spoiler_cycles_per_mm"] = train.spoiler_cycles_per_mm
    content.warnings += _phase_doubts(sequence)
    return content


def as_events(sequence: Pulseq) -> Content:
    """The keys with a frame for each readout of a slice."""
    part, *others = sequence.slices
    table = event_table(sequence, part)
    if others:
        probed = probes.signals(table)
        if not all(
            probes.are_alike(probed, probes.signals(event_table(sequence, each))) for each in others
        ):
            raise InputError(
                f"{sequence.name}: its {len(sequence.slices)} slices undergo different sequences, "
                "as when they share an inversion; only slices with one signal can be fitted"
            )
    content = Content({"model": "events", "events": table})
    uniform = part.excitation.selection is None or sequence.encodes_z
    profile = "" if uniform else ", each with its slice profile"
    content.notes.append(
        f"The model is events: the sequence's {len(part.pulses):,} pulses are played as they "
        f"are{profile}, with {len(part.echoes):,} readouts."
    )
    content.warnings += part.warnings + _phase_doubts(sequence)
    if len({echo.pulse for echo in part.echoes}) < len(part.echoes):
        content.warnings.append(
            "A pulse has several readouts. The decay between them is taken to be T2, not T2*."
        )
    return content


def as_multi_echo(te_ms: NDArray) -> Content:
    note = (
        f"The model is multi-echo, with a frame for each of {len(te_ms)} echo times: the sequence "
        "repeats one excitation, so it gives the decay with TE, and no T1."
    )
    return Content({"model": "multi-echo", "te_ms": te_ms, "gradient_echo": True}, [note])


def steady_echo_times(sequence: Pulseq) -> NDArray | None:
    """Each readout's TE, if the sequence repeats one excitation and reads several echo times."""
    pulses = sequence.slices[0].pulses
    te_ms = echo_times(sequence)
    if not sequence.refocusing.isdisjoint(pulses) or not np.ptp(te_ms):
        return None
    flips, tr_ms = [p.rf.flip_deg for p in pulses], 1e3 * np.diff([p.time for p in pulses])
    steady = len(tr_ms) == 0 or np.ptp(tr_ms) < max(_SAME, 0.01 * tr_ms.min())
    return te_ms if steady and np.ptp(flips) < _SAME else None


def echo_times(sequence: Pulseq) -> NDArray:
    return _equalised([echo.te_ms for echo in sequence.slices[0].echoes])


def recovery_times(sequence: Pulseq) -> NDArray:
    """Each readout's TI: the time until its excitation from the last pulse that is not read."""
    part = sequence.slices[0]
    read = {pulse for echo in part.echoes for pulse in (echo.pulse, echo.excitation)}
    starts = np.array([pulse.time for pulse in part.pulses if pulse not in read])
    times = np.array([echo.excitation.time for echo in part.echoes])
    if not (last := np.searchsorted(starts, times)).all():
        raise InputError(f"{sequence.name} has no inversion or saturation before its first readout")
    return _equalised(1e3 * (times - starts[last - 1]))


def _equalised(times_ms: ArrayLike) -> NDArray:
    """The times, with those that nearly agree made equal."""
    times = np.asarray(times_ms)
    distinct = np.unique(times)
    group = np.searchsorted(distinct[1:][np.diff(distinct) > _SAME], times, "right")
    return (np.bincount(group, times) / np.bincount(group)).round(4)[group]


# The models that need only one time for each readout, with its key.
ONE_TIME = {
    "multi-echo": ("te_ms", echo_times),
    "spin-echo-train": ("te_ms", echo_times),
    "inversion-recovery": ("ti_ms", recovery_times),
    "saturation-recovery": ("ti_ms", recovery_times),
}


def _phase_doubts(sequence: Pulseq) -> list[str]:
    phases = np.array([echo.excitation.rf.phase_deg for echo in sequence.slices[0].echoes])
    if np.abs((phases - phases[0] + 90) % 180 - 90).max() < _SAME:
        return []
    return [
        "The RF phase takes steps other than 0° and 180°, whose sense depends on the scanner: "
        "if the fit is poor, they may have the opposite sign."
    ]
