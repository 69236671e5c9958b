"""A text table as named series of values, whether they run down columns or along rows."""

import csv
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.schedule import cells
from qmri._files.schedule.cells import Line, is_number
from qmri._files.schedule.names import MISSPELT, is_unit, nearest_key, parse_name

Row = tuple[int, list[str]]
_NO_POINT = re.compile(r"[-+]?\d+( \d{3})*(,\d+)?([eE][-+]?\d+)?")
# A mistyped number, such as "1O" or "n/a". In the first row it must not be taken for a title.
_MISTYPED = re.compile(r"[-+.]?\d\S*|[-+]?(nan|inf)|#?n/?a|#.*[!?]|[ol][\d.,]+", re.IGNORECASE)


@dataclass
class Series:
    """A column or row of a table. `name` may be empty, and each cell has its line number."""

    name: str
    cells: list[tuple[int, str]] = field(default_factory=list)


@dataclass
class Table:
    """A text table. With `unclear_commas`, its two columns may be one with decimal commas."""

    path: Path
    series: list[Series]
    decimal_mark: str | None
    unclear_commas: bool

    def numbers(self, series: Series) -> NDArray:
        values = np.empty(len(series.cells))
        for place, (line, cell) in enumerate(series.cells):
            try:
                values[place] = cells.to_number(cell, self.decimal_mark)
            except ValueError as error:
                raise InputError(f"{self.path}, line {line}: {error}") from None
        return values


def read_table(path: Path) -> Table:
    lines, declared = cells.read_lines(path)
    separator = declared or cells.find_separator(lines)
    unclear = False
    if not declared and separator == "," and _may_be_one_column(lines):
        if _is_one_column(lines):
            separator = "\t"
        else:
            unclear = sum(_starts_with_number(line) for line in lines) > 1
    try:
        series = _series(path, lines, separator)
    except csv.Error as error:
        raise InputError(f"cannot read {path} as a table: {error}") from None
    if not series:
        raise InputError(f"{path} holds no row or column of numbers")
    mark = cells.decimal_mark((cell for each in series for _, cell in each.cells), separator)
    return Table(path, series, mark, unclear and not all(each.name for each in series))


def _starts_with_number(line: Line) -> bool:
    return not line.comment and re.fullmatch(r"\s*[-+]?\d[-+\d,.eE\s]*", line.text) is not None


def _may_be_one_column(lines: list[Line]) -> bool:
    texts = [line.text.strip() for line in lines if _starts_with_number(line)]
    return any("," in text for text in texts) and all(map(_NO_POINT.fullmatch, texts))


def _is_one_column(lines: list[Line]) -> bool:
    """Whether the commas are decimal: by the header, else by a number such as 6 or 6,05."""
    first = next(place for place, line in enumerate(lines) if _starts_with_number(line))
    if first:
        names = [name for name in lines[first - 1].text.split(",") if not is_unit(name)]
        if any(parse_name(name.strip('" ')).key for name in names):
            return len(names) == 1
    texts = [line.text for line in lines if _starts_with_number(line)]
    return any("," not in text or re.search(r",0\d", text) for text in texts)


def _series(path: Path, lines: list[Line], separator: str) -> list[Series]:
    headings: list[Line] = []
    named: list[Series] = []
    rows: list[Row] = []
    under_header = False
    for line in lines:
        if line.comment:
            headings += [] if rows else [line]
            continue
        if not (row := cells.split(line.text, separator)):
            continue
        filled = [cell for cell in row if cell]
        # Under a header, a line with a digit in it is data, however badly written.
        in_column = under_header and re.search(r"\d", line.text) and not parse_name(filled[0]).key
        if len(rows) == 1 and not headings and _numbers_frames(rows[0][1]) and not _is_data(filled):
            rows.clear()
        if rows or in_column or _is_data(filled):
            rows.append((line.number, row))
        elif series := _named_row(line.number, row[row.index(filled[0]) :]):
            named.append(series)
        else:
            headings.append(line)
            under_header = any(parse_name(cell).key for cell in row)
    if rows:
        # Above columns, a line such as "Version, 2" is a title.
        named = [each for each in named if nearest_key(each.name, cutoff=0.8)]
    return named + _columns(path, headings, rows, separator)


def _numbers_frames(row: list[str]) -> bool:
    """Whether the row only numbers the frames, above a table whose names run down a column."""
    return any(row == ["", *map(str, range(first, first + len(row) - 1))] for first in (0, 1))


def _is_data(filled: list[str]) -> bool:
    """Whether these cells are data. A title may start with a number too, but goes on in words."""
    numbers = sum(map(is_number, filled))
    if is_number(filled[0]):
        return 2 * numbers >= len(filled)
    mistyped = _MISTYPED.fullmatch(filled[0]) and not re.match(r"\d+([-/.])\d+\1\d", filled[0])
    return bool(mistyped) and numbers == len(filled) - 1


def _named_row(number: int, row: list[str]) -> Series | None:
    start = next((place for place, cell in enumerate(row) if is_number(cell)), len(row))
    if len(row) == 2 and parse_name(row[0]).key == "model" and not parse_name(row[1]).key:
        start = 1
    name, values = " ".join(row[:start]), row[start:]
    if values and (parse_name(name).key or all(map(is_number, values))):
        return Series(name, [(number, cell) for cell in values])
    return None


def _columns(path: Path, headings: list[Line], rows: list[Row], separator: str) -> list[Series]:
    if not rows:
        return []
    width = max(len(row) for _, row in rows)
    names = _header(headings, separator, width)
    if len(rows) == 1 and len(names) < 2:
        number, row = rows[0]
        start = next(place for place, cell in enumerate(row) if cell)
        return [Series("".join(names), [(number, cell) for cell in row[start:]])]
    if separator == " " or not names:
        _refuse_ragged(path, rows)
    if len(names) == width - 1 and separator != ",":
        names = ["", *names]  # R and pandas give their index no name.
    if names and len(names) < width:
        number = next(number for number, row in rows if len(row) > len(names))
        raise InputError(
            f"{path}, line {number}: more values than the header has names ({len(names)}); "
            "if commas are decimal marks, write points"
        )
    columns = []
    for place, name in enumerate(names or [""] * width):
        column = [(number, row[place] if place < len(row) else "") for number, row in rows]
        while column and not column[-1][1]:
            column.pop()
        if column:
            columns.append(Series(name, column))
        elif parse_name(name).key or nearest_key(name, MISSPELT):
            raise InputError(f"{path}: the column {name[:60]!r} has no values")
    return columns


def _header(headings: list[Line], separator: str, width: int) -> list[str]:
    """The last line that names a key, else the last with a name for each column."""
    options = [[line.text.strip('",; \t')] for line in headings]
    if width > 1 or separator != " ":
        options = [cells.split(line.text, separator) for line in headings]
    if len(options) > 1 and all(is_unit(cell) for cell in options[-1] if cell):
        units = [cell.strip("()[]") for cell in options.pop()] + [""] * len(options[-1])
        options[-1] = [f"{n} ({u})" if u else n for n, u in zip(options[-1], units, strict=False)]
    for names in reversed(options):
        if len(names) >= width - 1 or len(names) == 1:
            keys = [parse_name(name).key for name in names]
            if any(keys) and (separator != " " or len(names) <= width or all(keys)):
                return names
    return options[-1] if options and len(options[-1]) == width else []


def _refuse_ragged(path: Path, rows: list[Row]) -> None:
    first = len(rows[0][1])
    if not (odd := next((row for row in rows if len(row[1]) != first), None)):
        return
    for number, row in (odd, rows[0]):
        if words := [cell for cell in row if cell and not is_number(cell)]:
            raise InputError(f"{path}, line {number}: {words[0][:40]!r} is not a number")
    raise InputError(f"{path}, line {odd[0]}: it has {len(odd[1])} values, the first row {first}")
