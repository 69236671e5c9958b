"""One scan from files that each hold one frame."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmri import _limits
from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files.formats import read_content
from qmri._files.model_choice import Tags, settle_model
from qmri._files.reader import Content, Hints
from qmri._keys import FIELD_KEYS, PER_FRAME_KEYS
from qmri._models import MODELS
from qmri._scan.frame_order import order_files
from qmri._scan.volume import by_slice, data_key, frame_count, shape_of
from qmri._slices import Slices

# The number of axes that one frame of each key has: with a trajectory, and in Cartesian k-space.
_AXES_OF_A_FRAME = {"mask": (1, 2), "trajectory": (2, 2), "sample_times_ms": (1, 1)}
# Each file measures these anew, and the first stands for all.
_MEASURED = ("noise_samples", "noise_std")


def read_joined(paths: Sequence[Path], hints: Hints) -> Content:
    """The keys of the scan whose frames are in `paths`, in any order."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file to join is listed twice")
    settings = {k: valid.per_frame(k, v) for k, v in hints.overrides.items() if k in PER_FRAME_KEYS}
    given = {key: values for key, values in settings.items() if values.size > 1}
    shared = {key: value for key, value in hints.overrides.items() if key not in given}
    parts = [read_content(path, replace(hints, overrides=shared, one_frame=True)) for path in paths]
    for path, part in zip(paths, parts, strict=True):
        _check_alike(path, part.keys, paths[0], parts[0].keys, hints.overrides)
    stored = {
        key: np.array([valid.one_number(key, part.keys[key]) for part in parts])
        for key in PER_FRAME_KEYS
        if all(np.size(part.keys.get(key, ())) == 1 for part in parts)
    }
    order, content = order_files(paths, stored, given)
    sequence, frames = content.keys, [parts[index].keys for index in order]
    content.keys = {key: value for key, value in frames[0].items() if key not in sequence}
    from_files = frames[0].keys() - hints.overrides.keys()
    for key in {data_key(frames[0]), *_AXES_OF_A_FRAME} & from_files:
        content.keys[key] = _stacked(key, frames)
    _add_sequence(content, sequence, hints.overrides)
    # What a reader says of one file's times does not hold for the series.
    common = [note for note in parts[0].notes if all(note in part.notes for part in parts)]
    content.notes += [note for note in common if "--model" not in note]
    content.warnings += dict.fromkeys(warning for part in parts for warning in part.warnings)
    return content


def _check_alike(
    path: Path,
    keys: Mapping[str, Any],
    first_path: Path,
    first: Mapping[str, Any],
    overrides: Mapping[str, Any],
) -> None:
    if data_key(keys) not in keys:
        raise InputError(f"{path} holds no data: name them with --variable")
    if (frames := frame_count(keys)) != 1:
        raise InputError(f"{path} holds {frames} frames; each file to join must hold one")
    for key in (key for key in FIELD_KEYS if key not in (*_MEASURED, *overrides)):
        ours, theirs = keys.get(key), first.get(key)
        if (ours is None) != (theirs is None) or shape_of(ours) != shape_of(theirs):
            found = (shape_of(each) if each is not None else "absent" for each in (theirs, ours))
            raise InputError(
                f"{first_path} and {path} differ in the shape of {key}: "
                f"{' and '.join(map(str, found))}; join only the frames of one scan"
            )
        varies = key in (data_key(keys), *_AXES_OF_A_FRAME, *PER_FRAME_KEYS)
        if ours is not None and not varies and not _are_equal(ours, theirs):
            raise InputError(
                f"{first_path} and {path} differ in {key}; join only the frames of one scan"
            )


def _are_equal(first: Any, second: Any) -> bool:
    if np.asarray(first).dtype.kind in "fc":
        return np.allclose(first, second, atol=1e-4 * np.abs(first).max())
    return np.array_equal(first, second)


def _stacked(key: str, frames: Sequence[Mapping[str, Any]]) -> NDArray | Slices:
    """The files' values of `key` along an axis of frames, which follows any axis of slices."""
    values, sliced = [keys[key] for keys in frames], key in by_slice(frames[0])
    shape = shape_of(values[0])[sliced:]
    is_cartesian = "trajectory" not in frames[0]
    if key in _AXES_OF_A_FRAME and len(shape) <= _AXES_OF_A_FRAME[key][is_cartesian]:
        shape = (1, *shape)
    whole, dtype = (len(values), *shape[1:]), np.result_type(*{each.dtype for each in values})
    _limits.check_array(f"the joined {key}", whole, dtype)
    if not sliced:
        return np.array(values, dtype).reshape(whole)
    return Slices(
        (len(values[0]), *whole),
        dtype,
        lambda index: np.array([each[index] for each in values], dtype).reshape(whole),
    )


def _add_sequence(content: Content, found: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Add the files' times, and the model that they point to unless one is named."""
    model = overrides.get("model", content.keys.get("model"))
    if not isinstance(model, str | None):
        return  # a SignalModel holds its own sequence
    if model is None:
        tags = Tags(separate_series=True, gradient_echo="gradient_echo" in content.keys)
        guess = Content({})
        model = settle_model(guess, found, tags, overrides)
        content.keys |= guess.keys
        content.warnings += guess.notes + guess.warnings
    if (name := str(model).strip().lower()) in MODELS:
        accepted = inspect.signature(MODELS[name]).parameters
        found = {key: values for key, values in found.items() if key in accepted}
    content.keys |= {key: v if np.ptp(v) else float(v[0]) for key, v in found.items()}
