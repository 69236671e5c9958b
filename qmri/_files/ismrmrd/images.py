"""Reconstructed ISMRMRD images as a scan. Their counters are those of readouts."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qmri._errors import InputError
from qmri._files.image_series.complex_parts import combine
from qmri._files.image_series.labels import IMAGINARY, MAGNITUDE, PHASE, REAL
from qmri._files.image_series.values import Reader
from qmri._files.ismrmrd.frames import find_frames
from qmri._files.ismrmrd.geometry import add_affine
from qmri._files.ismrmrd.grouping import distinct, firsts
from qmri._files.ismrmrd.header import Header, parse_header
from qmri._files.ismrmrd.image_file import ImageFile
from qmri._files.ismrmrd.layout import Layout, Sampling
from qmri._files.ismrmrd.planes import find_planes
from qmri._files.ismrmrd.sequence import add_sequence
from qmri._files.reader import Content, Hints

# By `image_type`. A complex image goes where a magnitude would.
_PARTS = {1: MAGNITUDE, 5: MAGNITUDE, 2: PHASE, 3: REAL, 4: IMAGINARY}


def add_images(file: ImageFile, hints: Hints, content: Content) -> None:
    stated = (
        Header(file.space, file.space) if file.xml is None else parse_header(file.xml, 0, content)
    )
    # Reconstruction has undone the sign of Siemens' k-space.
    header = replace(stated, encoded=file.space, recon=file.space, siemens=False)
    if file.dtype.kind != "c" and not np.isin(file.types, list(_PARTS)).all():
        content.warnings.append("Images with no image_type are taken to be magnitudes.")
    parts = np.array([_PARTS.get(kind, MAGNITUDE) for kind in file.types])
    # The parts have the same frames, which need to be described only once.
    layouts = {
        str(part): _layout(file, parts == part, header, hints, Content({}) if place else content)
        for place, part in enumerate(dict.fromkeys(parts))
    }
    layout = next(iter(layouts.values()))
    if len({(each.frames.count, each.planes.count) for each in layouts.values()}) > 1:
        raise InputError(f"its {' and '.join(layouts)} images differ in number; see --variable")
    times = {
        key: values[layout.table["record"][firsts(layout.frames.index)]]
        for key, values in file.times.items()
    }
    known = {key: values for key, values in times.items() if np.isfinite(values).all()}
    model = add_sequence(
        layout, replace(header, sequence=header.sequence | known), hints.overrides, content
    )
    read, dtype = combine(
        content,
        file.path,
        {part: _reader(each) for part, each in layouts.items()},
        file.dtype,
        layout.planes.count,
        drop_phase=model == "multi-echo" and bool(content.keys.get("gradient_echo")),
    )
    nx, ny, _ = file.space.matrix.tolist()
    content.keys["images"] = layout.stacked(read, (layout.frames.count, ny, nx), dtype)
    add_affine(layout, Sampling({}, (ny, nx), file.space.fov_mm[1::-1], 1), header, content)


def _layout(
    file: ImageFile, chosen: NDArray, header: Header, hints: Hints, content: Content
) -> Layout:
    table = file.table[chosen]
    frames = find_frames(table, hints, content)
    layout = Layout(file, table, frames, find_planes(table, frames, header, {}, content))
    if not len(table) == distinct(layout.cells()) == frames.count * layout.planes.count:
        groups = dict.fromkeys(file.planes[row][0] for row in table["record"])
        raise InputError(
            f"its {len(table):,} images are not one for each of {frames.count:,} frames and "
            f"{layout.planes.count:,} slices. Choose among {list(groups)} with --variable, or name "
            "the frames' counter with --frame-counter (readout takes them in the order of time)"
        )
    return layout


def _reader(layout: Layout) -> Reader:
    def read(plane: int) -> NDArray:
        ((rows, images),) = layout.records(plane, "data")
        return images[np.argsort(layout.frames.index[rows])]

    return read
