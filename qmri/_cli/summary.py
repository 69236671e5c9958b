"""The table of a batch, rewritten as each input ends, so that it is true after a crash too."""

import csv
import io
from pathlib import Path

import numpy as np

from qmri._cli import console
from qmri._cli.destination import Destination
from qmri._cli.reconstruction import outcome
from qmri._errors import InputError
from qmri._files._io.disk import write_bytes
from qmri._files._io.text import read_text
from qmri._maps import Maps

SUMMARY = "summary.csv"
MEDIANS = {"median_t1_ms": "t1_ms", "median_t2_ms": "t2_ms"}
COLUMNS = ("input", "folder", "outcome", "slices", "seconds", *MEDIANS, "warnings", "error")


class Summary:
    """`summary.csv`, with a row an input. An earlier batch's rows stay until they are renewed."""

    def __init__(self, out: Path, places: list[Destination]):
        self._out, self._places, self._path = out, places, out / SUMMARY
        self._rows: dict[str, dict[str, str]] = {}
        if self._path.exists():
            earlier = csv.DictReader(io.StringIO(read_text(self._path)))
            if not set(COLUMNS) <= set(earlier.fieldnames or ()):
                raise InputError(f"{self._path} exists and is not qmri's table: move it away")
            self._rows = {row["folder"]: row for row in earlier}
        for place in places:
            self._rows.setdefault(self._folder(place), self._row(place, outcome="not done"))

    def finished(self, place: Destination, maps: Maps, seconds: float | None) -> None:
        """Record an input's maps. Without `seconds`, they are those of an earlier run."""
        earlier = self._rows[self._folder(place)].get("seconds", "")
        medians = {
            column: f"{np.median(maps.parameters[name][maps.mask]):.4g}"
            for column, name in MEDIANS.items()
            if name in maps.parameters and maps.mask.any()
        }
        self._put(
            place,
            outcome=outcome(maps),
            slices=str(len(maps.rho) if maps.rho.ndim == 3 else 1),
            seconds=earlier if seconds is None else f"{seconds:.1f}",
            warnings=str(len(maps.warnings)),
            **medians,
        )

    def failed(self, place: Destination, cause: str) -> None:
        self._put(place, outcome="failed", error=_spreadsheet_safe(cause))

    def show(self) -> None:
        shown = [column for column in COLUMNS if column not in ("folder", "error")]
        rows = (self._rows[self._folder(place)] for place in self._places)
        console.table([shown, *([row.get(column, "") for column in shown] for row in rows)])
        print(f"Wrote {self._path}")

    def _put(self, place: Destination, **cells: str) -> None:
        self._rows[self._folder(place)] = self._row(place, **cells)
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(self._rows.values())
        self._out.mkdir(parents=True, exist_ok=True)
        write_bytes(self._path, text.getvalue().encode(errors="replace"))

    def _row(self, place: Destination, **cells: str) -> dict[str, str]:
        return {
            "input": _spreadsheet_safe(str(place.input)),
            "folder": self._folder(place),
            **cells,
        }

    def _folder(self, place: Destination) -> str:
        return _spreadsheet_safe(place.folder.relative_to(self._out).as_posix())


def _spreadsheet_safe(text: str) -> str:
    """A text that may start with a path, in a form that no spreadsheet takes for a formula."""
    return f"./{text}" if text.startswith(("=", "+", "-", "@")) else text
