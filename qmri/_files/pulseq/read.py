"""Pulseq sequences: the text is prepared, pypulseq reads it, and it is played and analysed."""

import re
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri import _validation as valid
from qmri._errors import InputError
from qmri._files._io.disk import reading
from qmri._files.pulseq.analysis import Pulseq, analyse
from qmri._files.pulseq.source import Source, prepare
from qmri._files.pulseq.timeline import play
from qmri._files.reader import Content

# 1.5.0 fails on files of Pulseq 1.4, and earlier ones on those of 1.5.
_OLDEST_PYPULSEQ = "1.5.0.post1"


def read_pulseq(path: Path, text: str, trigger_waits_ms: ArrayLike | None = None) -> Pulseq:
    sequence = _empty_sequence(path)
    with (
        reading(path),
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        np.errstate(over="raise", invalid="raise"),
    ):
        try:
            source = prepare(text)
            prepared = Path(folder, "prepared.seq")
            prepared.write_text(source.text, encoding="ascii", errors="replace")
            sequence.read(str(prepared), detect_rf_use=False, remove_duplicates=False)
            remarks = Content({}, warnings=source.warnings)
            timeline = play(sequence, source, _waits_s(source, trigger_waits_ms, remarks))
            return analyse(path.name, timeline, _fov(sequence), remarks)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except (LookupError, AssertionError):
            raise InputError(
                f"{path} is cut off or damaged: an event or a shape is missing or incomplete"
            ) from None


def _fov(sequence: Any) -> NDArray | None:
    fov = np.ravel(sequence.definitions.get("FOV", ()))
    return fov if fov.shape == (3,) and fov.dtype.kind == "f" and (fov > 0).all() else None


def _waits_s(source: Source, given: ArrayLike | None, remarks: Content) -> dict[int, float]:
    """The wait before each block that has a trigger."""
    count = len(source.triggers)
    if given is None:
        if count:
            remarks.warnings.append(
                f"The sequence waits for {count:,} physiological triggers, and each wait is taken "
                "as zero: give the measured ones with --trigger-waits-ms."
            )
        return {}
    waits = valid.vector("trigger_waits_ms", given)
    if not count or waits.size not in (1, count):
        raise InputError(
            f"trigger_waits_ms has {waits.size:,} values, but the sequence has {count:,} triggers"
        )
    if waits.min() < 0:
        raise InputError(f"trigger_waits_ms has {waits.min():g}; a wait cannot be negative")
    return dict(zip(source.triggers, np.broadcast_to(waits / 1e3, count), strict=True))


def _empty_sequence(path: Path) -> Any:
    try:
        from pypulseq import Sequence
    except ImportError:
        raise InputError(
            f"{path} is a Pulseq file, which needs pypulseq: pip install pypulseq, or in a "
            'clone pip install ".[pulseq]"'
        ) from None
    if _release(installed := version("pypulseq")) < _release(_OLDEST_PYPULSEQ):
        raise InputError(
            f"{path} needs pypulseq {_OLDEST_PYPULSEQ} or later, and {installed} is installed: "
            f'pip install "pypulseq>={_OLDEST_PYPULSEQ}"'
        )
    return Sequence(use_block_cache=False)


def _release(name: str) -> list[int]:
    """The numbers of a version, up to any mark of a pre-release."""
    return [int(number) for number in re.findall(r"\d+", re.split(r"dev|rc|[ab+]", name)[0])]
