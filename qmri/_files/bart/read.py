"""Scans in BART's `.cfl` files. BART centres its FFT as we do, for even and odd sizes."""

from pathlib import Path

from qmri._errors import InputError
from qmri._files.arrays.axes import layout_of, parse_axes
from qmri._files.arrays.data_array import data_content, kind_of
from qmri._files.bart import cfl
from qmri._files.reader import Content, Hints

_REMEDY = "name the dimensions that are longer than 1 with --axes"


def read(path: Path, hints: Hints) -> Content:
    stored, has_trajectory = cfl.cfl_variable(path), "trajectory" in hints.overrides
    if hints.axes is not None:
        names = parse_axes(hints.axes, path)
        layout = layout_of(stored, names)
        return data_content(kind_of(stored, names), stored, names, layout, has_trajectory)
    if stored.shape[0] == 1 and not has_trajectory:
        raise InputError(
            f"{stored.label} has shape {stored.shape}, which looks non-Cartesian: give its "
            f"--trajectory, or {_REMEDY}"
        )
    layout = cfl.bart_layout(stored, cfl.SPOKES if has_trajectory else cfl.GRID, _REMEDY)
    names = tuple({"x": "kx", "y": "ky"}.get(name, name) for name in layout)
    if layout.get("slices", cfl.SLICES) != cfl.SLICES:
        names = tuple("kz" if name == "slices" else name for name in names)
    content = data_content("kspace", stored, names, layout, has_trajectory)
    found = ", ".join(f"{name} in {at}" for name, at in zip(names, layout.values(), strict=True))
    content.notes.append(f"The data are taken as k-space with the dimensions {found}.")
    if layout.get("frames", cfl.FRAMES) != cfl.FRAMES:
        content.warnings.append(
            f"Dimension {cfl.FRAMES} holds no frames, so those of dimension {layout['frames']} "
            "are used; --axes names others."
        )
    return content
