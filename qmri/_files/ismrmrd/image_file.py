"""The series of reconstructed images in an ISMRMRD file, listed like readouts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.ismrmrd.container import groups_with, opened
from qmri._files.ismrmrd.header import Space, image_attributes
from qmri._files.ismrmrd.heap import check_heaps
from qmri._files.ismrmrd.readouts import COUNTERS, ROW, VECTORS
from qmri._files.reader import Content

_COMPUTED = re.compile(r"map|gfactor|g-factor")
_ROLES = ("DataRole", "GADGETRON_DataRole", "ImageType")
_TIMES = {"te_ms": "EchoTime", "ti_ms": "InversionTime"}


@dataclass(frozen=True)
class ImageFile:
    """Planes of images, each known by its place in `planes`.

    Attributes:
        planes: the group, the number of the image and its z.
        table: a row for each plane, as for a readout.
        types: each plane's `image_type`.
        times: those that the attributes give for each plane, or NaN.
        space: of one plane.
    """

    path: Path
    xml: bytes | None
    planes: list[tuple[str, int, int]]
    table: NDArray
    types: NDArray
    times: dict[str, NDArray]
    space: Space
    dtype: np.dtype

    def records(self, rows: NDArray) -> Iterator[tuple[slice, NDArray]]:
        block = np.empty(len(rows), [("data", self.dtype, self.space.matrix[1::-1].tolist())])
        with opened(self.path) as file:
            for place, row in enumerate(rows):
                group, number, z = self.planes[row]
                values = file[group]["data"][number, 0, z]
                named = values.dtype.names
                block["data"][place] = values[named[0]] + 1j * values[named[1]] if named else values
        yield slice(None), block


def open_images(path: Path, variable: str | None, content: Content) -> ImageFile | None:
    """None if the file has no images, or if `variable` leaves its acquisitions to be read."""
    with opened(path) as file:
        groups = groups_with(file, "header", "data", "attributes")
        acquired = groups_with(file, "xml", "data")
        if acquired and (variable is None or variable.strip("/") in acquired):
            return None
        if variable is not None:
            names = [name.strip(" /") for name in variable.split(",")]
            groups = [g for g in groups if any(f"/{name}/" in f"/{g}/" for name in names)]
        if not groups:
            return None
        planes, heads, times, kinds, maps = [], [], [], set(), 0
        for group in groups:
            data, texts = file[group]["data"], file[group]["attributes"]
            check_heaps("the images' attributes", texts)
            for number, (head, text) in enumerate(zip(file[group]["header"], texts, strict=True)):
                attributes = image_attributes(text)
                if any(_COMPUTED.search(attributes.get(role, "")) for role in _ROLES):
                    maps += 1
                    continue
                kinds.add((data.shape[1:], data.dtype.names is not None or data.dtype.kind == "c"))
                for z in range(data.shape[2]):
                    planes.append((group, number, z))
                    heads.append(head)
                    times.append([attributes.get(name, "nan") for name in _TIMES.values()])
        xml = file[groups[0]].parent.get("xml")
        if xml is not None and xml.dtype.hasobject:
            check_heaps("the XML header", xml)
        xml = None if xml is None else bytes(np.ravel(xml[...])[0])
    if not planes:
        raise InputError("it holds only computed maps; give the images that they were made from")
    if maps:
        content.notes.append(f"{maps:,} computed maps were skipped.")
    (coils, nz, ny, nx), *others = {shape for shape, _ in kinds}
    if others:
        raise InputError(f"its images differ in size; choose among {groups} with --variable")
    if coils > 1:
        raise InputError(f"its images have {coils} channels; combine them, or give the raw data")
    stacked = np.array(heads)
    fov_mm = np.where(stacked["field_of_view"][0] > 0, stacked["field_of_view"][0], np.nan)
    space = Space(np.array([nx, ny, 1]), fov_mm / (1, 1, nz))
    times_ms = np.array([[_time(text) for text in row] for row in times])
    return ImageFile(
        path,
        xml,
        planes,
        _table(stacked, np.array([z for *_, z in planes]), nz, space.fov_mm[2]),
        stacked["image_type"],
        dict(zip(_TIMES, times_ms.T, strict=True)),
        space,
        np.dtype(np.complex64 if any(is_complex for _, is_complex in kinds) else np.float32),
    )


def _table(heads: NDArray, z: NDArray, nz: int, thickness_mm: float) -> NDArray:
    table = np.zeros(len(heads), ROW)
    table["record"], table["scan_counter"] = np.arange(len(heads)), heads["image_index"]
    wanted = {*COUNTERS, *VECTORS, "acquisition_time_stamp"}
    for name in wanted.intersection(heads.dtype.names or ()):
        table[name] = heads[name]
    if nz > 1:
        depths_mm = (z - (nz - 1) / 2) * np.nan_to_num(thickness_mm, nan=1)
        table["slice_dir"][~table["slice_dir"].any(axis=1)] = (0, 0, 1)
        table["position"] += depths_mm[:, None] * table["slice_dir"]
        table["slice"] = table["slice"] * nz + z
    return table


def _time(text: str) -> float:
    return float(text) if re.fullmatch(r"\d+\.?\d*(e[-+]?\d+)?", text) else np.nan
