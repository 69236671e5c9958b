"""Text files as people save them, and the lists of numbers in them."""

import codecs
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.access import reading


def read_text(path: Path) -> str:
    """From UTF-8, UTF-16 or a legacy code page, with any line endings."""
    with reading(path):
        raw = path.read_bytes()
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            text = raw.decode("utf-16")
        elif b"\0" in raw[:2]:
            text = raw.decode("utf-16-le" if raw[0] else "utf-16-be")
        else:
            try:
                text = raw.decode("utf-8-sig")
            except UnicodeDecodeError:
                text = raw.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def parse_numbers(text: str) -> list[float] | None:
    """The numbers between commas, semicolons or spaces; None if anything else is there.

    Beside a semicolon, a comma is a decimal mark.
    """
    text = text.strip().strip("[]").replace('"', " ").replace("−", "-")
    cells = text.replace(",", "." if ";" in text else " ").replace(";", " ").split()
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        return None


def read_numbers(path: Path) -> NDArray:
    """One row or one column `(n,)`. Blank lines, `#` comments and leading titles are skipped."""
    lines = [line.partition("#")[0].strip() for line in read_text(path).split("\n")]
    rows: list[list[float]] = []
    for number, line in enumerate(lines, start=1):
        row = parse_numbers(line)
        # A first value with a slip in it must not pass for a title.
        if row is None and (rows or re.match(r"[-+.]?\d\S*$", line)):
            raise InputError(f"{path}, line {number}: {line[:40]!r} is not a number")
        if row:
            rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no row or column of numbers")
    if len(rows) > 1 and (width := max(map(len, rows))) > 1:
        commas = any(re.fullmatch(r"[-+]?\d+,\d+", line) for line in lines)
        hint = " (if its commas are decimal marks, write points)" if commas else ""
        raise InputError(
            f"{path} has {len(rows)} rows and {width} columns; expected one row or one column{hint}"
        )
    return np.concatenate(rows)
