"""Results on disk: a `.npz` of plain arrays, and a JSON outline of how they nest. No pickle."""

import dataclasses
import json
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nestopt._result import InnerRecord, Record, Result, StopReason

FORMAT_VERSION = 1
# The mark of our files, since other programs' archives have a `format_version` too.
_FORMAT = "nestopt result"


class _NeedsLike(ValueError):
    """The file is sound, but the caller has to supply a class."""


def save_result(result: Result[Any], path: str | os.PathLike[str]) -> None:
    """Write all that a run needs to continue. The file is replaced whole, or not at all.

    z and the steps' memories may nest arrays, numbers, strings and None in tuples, lists and
    dicts. z may also use dataclasses and named tuples.
    """
    arrays: dict[str, NDArray] = {}
    outline = {
        "z": _flatten(result.z, arrays, classes=True),
        "memory": _flatten(result._memory, arrays, classes=False),
        "history": [dataclasses.asdict(record) for record in result.history],
        "stop_reason": result.stop_reason and result.stop_reason.value,
        "message": result.message,
    }
    text = json.dumps(outline, default=lambda number: number.item()).encode()
    contents: dict[str, Any] = {"u": result.u, "outline": np.frombuffer(text, np.uint8), **arrays}
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: its folder does not exist")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".saving-") as folder:
        draft = Path(folder, "result")
        with draft.open("wb") as file:
            np.savez(file, format=_FORMAT, format_version=FORMAT_VERSION, **contents)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)


def load_result(path: str | os.PathLike[str], *, like: Any = None) -> Result[Any]:
    """Read what `save_result` wrote, to inspect or to pass as `resume`.

    A file names no class to import. If z holds dataclasses or named tuples, give a z of the same
    structure, such as z0, as `like`.
    """
    with Path(path).open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            version = int(arrays["format_version"]) if str(arrays.get("format")) == _FORMAT else 0
        except MemoryError:
            raise
        except Exception as error:  # A damaged archive can raise nearly any type.
            raise ValueError(f"{path} is cut off, damaged or no saved result: {error}") from None
    if version < 1:
        raise ValueError(f"{path} is no saved result of nestopt")
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, which needs a newer nestopt")
    try:
        outline = json.loads(arrays["outline"].tobytes())
        return Result(
            u=arrays["u"],
            z=_rebuild(outline["z"], arrays, like),
            history=tuple(map(_record, outline["history"])),
            stop_reason=outline["stop_reason"] and StopReason(outline["stop_reason"]),
            message=outline["message"],
            _memory=_rebuild(outline["memory"], arrays, None),
        )
    except _NeedsLike:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None


def _record(saved: dict[str, Any]) -> Record:
    inner = tuple(InnerRecord(**step) for step in saved.pop("inner"))
    return Record(**saved, inner=inner)


def _fields(value: Any) -> dict[str, Any] | None:
    """The constructor arguments of a dataclass or a named tuple."""
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    return value._asdict() if hasattr(value, "_asdict") else None


def _flatten(value: Any, arrays: dict[str, NDArray], *, classes: bool) -> Any:
    """The outline of `value`, whose arrays go into `arrays`."""

    def flatten(part: Any) -> Any:
        return _flatten(part, arrays, classes=classes)

    if isinstance(value, np.ndarray | np.generic):
        if not np.asarray(value).dtype.hasobject:
            key = f"array{len(arrays)}"
            arrays[key] = np.asarray(value)
            return {"array" if isinstance(value, np.ndarray) else "scalar": key}
    elif isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    elif value is None or isinstance(value, int | float | str):
        return value
    elif (fields := _fields(value)) is not None:
        if classes:
            return {"class": {name: flatten(part) for name, part in fields.items()}}
    elif isinstance(value, Mapping):
        return {"dict": [[flatten(key), flatten(part)] for key, part in value.items()]}
    elif isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": list(map(flatten, value))}
    place = "z" if classes else "a step's memory"
    raise TypeError(f"a {type(value).__name__} in {place} cannot be saved without pickle")


def _rebuild(outline: Any, arrays: dict[str, NDArray], like: Any) -> Any:
    if not isinstance(outline, dict):
        return outline
    ((kind, content),) = outline.items()
    if kind in ("array", "scalar"):
        return arrays[content] if kind == "array" else arrays[content][()]
    if kind == "complex":
        return complex(*content)
    if kind == "class":
        fields = _fields(like)
        if fields is None or fields.keys() != content.keys():
            raise _NeedsLike(f"z holds a class with the fields {list(content)}: pass one as `like`")
        return type(like)(**{k: _rebuild(part, arrays, fields[k]) for k, part in content.items()})
    if kind == "dict":
        guide = like if isinstance(like, Mapping) else {}
        keyed = ((_rebuild(key, arrays, None), part) for key, part in content)
        return {key: _rebuild(part, arrays, guide.get(key)) for key, part in keyed}
    if kind not in ("tuple", "list"):
        raise KeyError(kind)
    guides = dict(enumerate(like)) if isinstance(like, tuple | list) else {}
    parts = [_rebuild(part, arrays, guides.get(index)) for index, part in enumerate(content)]
    return tuple(parts) if kind == "tuple" else parts
