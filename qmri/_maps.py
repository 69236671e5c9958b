"""The result of a reconstruction as users hold it: its data, and the ways to and from files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qmri._map_data import MapData
from qmri._orientation import doubts_about_outline
from qmri._regions import checked_labels

LabelImage = ArrayLike | str | PathLike[str]
_LABELS = "The label image"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Maps(MapData):
    """The maps of a slice or a volume, and the record of their run. `MapData` lists the fields."""

    def with_regions(self, regions: LabelImage | None) -> "Maps":
        """The same maps with this label image, an array or a file, for `region_table` and `save`.

        Nothing is fitted again. `None` gives the maps without regions.
        """
        labels, doubts = load_regions(regions, self.rho.shape, self.affine)
        if labels is not None:
            volume = (-1, *labels.shape[-2:])
            density = np.abs(self.rho).reshape(volume)
            doubts += doubts_about_outline(_LABELS, labels.reshape(volume) > 0, density)
        # The warnings about labels that are replaced go with them.
        kept = [w for w in self.warnings if self.regions is None or not w.startswith(_LABELS)]
        return replace(self, regions=labels, warnings=kept + doubts)

    def save(
        self,
        folder: str | PathLike[str],
        *,
        report: bool = True,
        truth: Mapping[str, NDArray] | None = None,
    ) -> None:
        """Write the output folder, over any maps there. `truth` adds errors to the report."""
        from qmri._files.output.write import save_maps

        page = None
        if report:
            from qmri._report import render_report

            page = render_report(self, truth)
        save_maps(self, folder, page=page)


def load_maps(folder: str | PathLike[str]) -> Maps:
    """The maps and the record of their run, from a folder that `Maps.save` wrote."""
    from qmri._files.output.read import read_folder

    return Maps(**read_folder(Path(folder)))


def load_regions(
    regions: LabelImage | None, shape: tuple[int, ...], affine: NDArray | None
) -> tuple[NDArray | None, list[str]]:
    """The checked labels of an array or a file for maps of `shape` and `affine`, and warnings."""
    if isinstance(regions, str | PathLike):
        from qmri._files.drawn import read_drawn

        found = read_drawn("regions", Path(regions), shape, affine)
        return found.keys["regions"], found.warnings
    return None if regions is None else checked_labels(regions, shape), []
