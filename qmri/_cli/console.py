"""What the commands print. Results go to standard output, and all else to standard error."""

import errno
import sys
from collections.abc import Iterable, Sequence

from qmri._errors import InputError, RunError


def note(text: str) -> None:
    # Through tqdm once it is in use, so that no text lands on a progress bar's line.
    write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print
    write(text, file=sys.stderr)


def warn(message: object) -> None:
    note(f"qmri: warning: {_one_line(message)}")


def error(message: object) -> None:
    note(f"qmri: error: {_one_line(message)}")


def describe(failure: Exception) -> str:
    if isinstance(failure, InputError | RunError):
        return str(failure)
    if isinstance(failure, MemoryError):
        return f"out of memory. {failure}"
    if isinstance(failure, OSError) and failure.errno in (errno.ENOSPC, errno.EDQUOT):
        import tempfile

        place = failure.filename or f"a temporary file in {tempfile.gettempdir()}"
        return f"cannot write {place}: the disk is full ({failure.strerror})"
    if isinstance(failure, OSError) and failure.filename:
        return f"{failure.filename}: {failure.strerror}"
    return f"{type(failure).__name__}: {failure} (--traceback shows where)"


def remarks(label: str, notes: Iterable[str], warnings: Iterable[str]) -> None:
    """Print what was chosen in reading an input, and what looks wrong with it."""
    for text in notes:
        note(f"qmri: note: {label}: {_one_line(text)}")
    for text in warnings:
        warn(f"{label}: {text}")


def table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _one_line(message: object) -> str:
    return " ".join(str(message).splitlines()).strip()
