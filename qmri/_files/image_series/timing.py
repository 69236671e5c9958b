"""The sequence of an image series, and the model that its varying time points to."""

import inspect
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.model_choice import Tags, settle_model, varying_keys
from qmri._files.reader import Content, HeaderNote
from qmri._models import MODELS
from qmri._models.base import varies

_MOST_LISTED = 12
SHARED_GAIN = "The frames come from several series, which are taken to share one receiver gain."


class Times(NamedTuple):
    """The settings of one frame, as far as its file gives them."""

    ti_ms: float | None = None
    te_ms: float | None = None
    tr_ms: float | None = None
    flip_angle_deg: float | None = None

    def __str__(self) -> str:
        known = (f"{key} {value:g}" for key, value in self._asdict().items() if value is not None)
        return ", ".join(known) or "no times"


def add_sequence(
    content: Content,
    path: Path,
    times: Sequence[Times],
    sources: Sequence[str],
    tags: Tags,
    overrides: Mapping[str, Any],
) -> str | None:
    """Add the times, and the model unless one is given. Returns the name of the model in force."""
    if not isinstance(overrides.get("model"), str | None):
        return None  # a SignalModel holds its own sequence
    found = {}
    for key, values in zip(Times._fields, zip(*times, strict=True), strict=True):
        # Scanners write 0 for a time that does not apply.
        if not any(values):
            continue
        flag = f"--{key.replace('_', '-')}"
        if key in overrides:
            if None not in values and _is_reordered(np.array(values), np.ravel(overrides[key])):
                content.warnings.append(
                    f"{flag} has the headers' values in another order: by them, the frames have "
                    f"{_listed(np.array(values))}. Leave the flag out to use that."
                )
            continue
        if None in values:
            frame = values.index(None)
            raise InputError(
                f"{path}: frame {frame + 1} of {len(values)} has no {key} ({sources[frame]}), and "
                f"others have; leave it out, or give {flag}"
            )
        found[key] = np.array(values)
    if not (model := settle_model(content, found, tags, overrides)):
        _explain_no_model(content, path, found, sources, overrides)
    if "ti_ms" in found and not found["ti_ms"].all() and model == "inversion-recovery":
        content.warnings.append(
            f"Frame {found['ti_ms'].argmin() + 1} has a TI of 0, and is fitted as fully inverted. "
            "Scanners also write 0 for no inversion: if so, give it a very long TI with --ti-ms."
        )
    if "te_ms" in found and not found["te_ms"].all():
        content.warnings.append(
            f"Frame {found['te_ms'].argmin() + 1} has a TE of 0, and is fitted as an echo. It may "
            "be a map that the scanner computed."
        )
    if model in MODELS:
        accepted = inspect.signature(MODELS[model]).parameters
        found = {key: values for key, values in found.items() if key in accepted}
    content.keys |= {key: v if varies(v) else float(v[0]) for key, v in found.items()}
    if found:
        listed = "; ".join(f"{key} {_listed(values)}" for key, values in found.items())
        note = HeaderNote(f"From the headers: {listed}.")
        note.keys = tuple(found)
        content.notes.append(note)
    return model


def timed_by_trigger(
    times: Sequence[Times],
    triggers_ms: Sequence[float | None],
    inverted: bool,
    overrides: Mapping[str, Any],
) -> tuple[Sequence[Times], list[str]]:
    """The times, and a warning. A Look-Locker scan may be a cine, with TI as trigger time."""
    asked = str(overrides.get("model")).strip().lower() == "look-locker"
    if not (inverted or asked) or "ti_ms" in overrides or len(set(times)) > 1:
        return times, []
    if None in triggers_ms or len(set(triggers_ms)) < 3:
        return times, []
    timed = [each._replace(ti_ms=ms) for each, ms in zip(times, triggers_ms, strict=True)]
    return timed, ["The trigger times are taken as the times from the inversion (--ti-ms)."]


def _is_reordered(own: NDArray, given: NDArray) -> bool:
    if own.shape != given.shape or given.dtype.kind not in "iuf":
        return False
    return np.allclose(np.sort(own), np.sort(given), 0.01) and not np.allclose(own, given, 0.01)


def _explain_no_model(
    content: Content,
    path: Path,
    found: Mapping[str, NDArray],
    sources: Sequence[str],
    overrides: Mapping[str, Any],
) -> None:
    if any(np.size(overrides.get(key, 0)) > 1 for key in Times._fields):
        return
    if not (keys := varying_keys(found)):
        content.notes.append("No time is known to vary between frames: give --model and its times.")
        return
    for key in keys:
        values, counts = np.unique(found[key], return_counts=True)
        usual, others = values[counts.argmax()], [other for other in keys if other != key]
        if counts.max() > len(sources) / 2 and len(others) == 1:
            odd = np.flatnonzero(found[key] != usual).tolist()
            named = (f"{found[key][t]:g} in frame {t + 1} ({sources[t]})" for t in odd)
            raise InputError(
                f"{path}: {key} is {usual:g} in {counts.max()} frames, but "
                f"{', '.join(islice(named, _MOST_LISTED))}; expected only one of TI, TE and TR to "
                f"vary, and {others[0]} does. Leave out what differs, or give "
                f"--{key.replace('_', '-')} {usual:g} to ignore it"
            )
    # Each value once, so that one which differs is not cut from the list.
    listed = "; ".join(f"{key} {_listed(np.unique(found[key]))}" for key in keys)
    train = ", or give --model bssfp or fisp for a pulse train" * ("ti_ms" not in keys)
    raise InputError(
        f"{path}: the frames differ in {listed}; expected only one of TI, TE and TR to vary, or a "
        f"gradient echo's flip angle. Leave out the images of other scans{train}"
    )


def _listed(values: NDArray) -> str:
    shown = values[: _MOST_LISTED if varies(values) else 1]
    more = ", ..." if 1 < len(shown) < len(values) else ""
    return ", ".join(f"{value:g}" for value in shown) + more
