"""Maps and atoms as pictures with one pixel a voxel, and their colour bars."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qmri._map_data import MapData
from qmri._report import markup
from qmri._report.markup import Html, element
from qmri._report.planes import Plane

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

Truth = Mapping[str, NDArray]

TITLES = {
    "rho": "Density",
    "t1_ms": "T1",
    "t2_ms": "T2",
    "inversion_factor": "Inversion factor",
    "apparent_rate_factor": "T1 over apparent T1",
    "b1": "B1",
    "b0_hz": "Off-resonance",
}
UNITS = {"ms": "ms", "hz": "Hz", "deg": "°"}
COLOUR_MAPS = {"rho": "grayC", "t1_ms": "lipari", "t2_ms": "navia"}
# CSF has times many-fold those of tissue, and would flatten all else on a scale that held it.
TISSUE_PERCENTILE, TISSUE_HEADROOM = 75, 2.0


def images_of(maps: MapData) -> dict[str, NDArray]:
    return magnitudes({**maps.parameters, "rho": maps.rho})


def magnitudes(named: Truth) -> dict[str, NDArray]:
    """The same images, with the magnitude in place of any that is complex."""
    return {name: np.abs(v) if np.iscomplexobj(v) else np.asarray(v) for name, v in named.items()}


def title_of(name: str) -> str:
    return TITLES.get(name, name)


def unit_of(name: str) -> str:
    return "a.u." if name == "rho" else UNITS.get(name.rpartition("_")[2], "")


def body_of(truth: Truth) -> NDArray:
    return np.abs(truth["rho"]) > 0


@dataclass(frozen=True)
class Scale:
    """A window on a map's values, and its colours by their name in `cmcrameri`."""

    colours: str
    lower: float
    upper: float
    unit: str

    def picture(
        self, planes: Sequence[Plane], values: NDArray, inside: NDArray, description: str
    ) -> Html:
        """The map on each plane, black outside `inside`. Slices make a stack for the slider."""
        pictures = []
        for number, plane in enumerate(planes):
            images = (
                markup.image(
                    self._coloured(plane.cut(values, index), plane.cut(inside, index)),
                    f"{description}, {plane.place(index)}" if values.ndim == 3 else description,
                    hidden=index != plane.start,
                )
                for index in plane.indices
            )
            pictures.append(markup.plane(number, plane, images, labelled=values.ndim == 3))
        return element("div", *pictures, class_="planes")

    def _coloured(self, values: NDArray, inside: NDArray) -> bytes:
        """One slice as a PNG with a palette, which takes a third of the room. Black is last."""
        fraction = np.clip((values - self.lower) / (self.upper - self.lower), 0, 1)
        levels = np.where(inside & np.isfinite(values), np.rint(254 * fraction), 255)
        colours = _colour_map(self.colours)(np.linspace(0, 1, 255), bytes=True)[:, :3]
        return _png(levels.astype(np.uint8), colours.tobytes() + bytes(3))

    def bar(self) -> Html:
        stops = _colour_map(self.colours)(np.linspace(0, 1, 33), bytes=True)
        gradient = ",".join(f"#{bytes(stop[:3]).hex()}" for stop in stops)
        middle = (self.lower + self.upper) / 2
        ticks = (f"{self.lower:g}", f"{middle:g}", f"≥ {self.upper:g} {self.unit}")
        return element(
            "div",
            element("div", class_="bar", style=f"background:linear-gradient(90deg,{gradient})"),
            element("div", *(element("span", tick) for tick in ticks), class_="ticks"),
            class_="scale",
        )


def map_scale(name: str, values: NDArray, inside: NDArray) -> Scale:
    if name == "b1":
        return Scale("vik", 0.5, 1.5, "")
    shown = values[inside & np.isfinite(values)]
    if not shown.any():
        shown = np.ones(1)
    lower, upper, tissue = np.percentile(shown, [0.5, 99.5, TISSUE_PERCENTILE])
    if lower < 0:
        limit = _round_up(max(-lower, upper))
        return Scale("vik", -limit, limit, unit_of(name))
    upper = min(upper, TISSUE_HEADROOM * tissue) or shown.max()
    return Scale(COLOUR_MAPS.get(name, "batlow"), 0, _round_up(upper), unit_of(name))


def error_scale(name: str, truth: Truth) -> Scale:
    """The scale of an error map: a quarter of the true map's, so that runs look comparable."""
    upper = map_scale(name, truth[name], body_of(truth)).upper
    return Scale("lajolla", 0, _round_up(upper / 4), unit_of(name))


def spread_scale(values: NDArray, inside: NDArray, unit: str) -> Scale:
    """The scale of a standard deviation or a residual."""
    return replace(map_scale("", values, inside), colours="lajolla", unit=unit)


def atom_mosaic(atoms: NDArray, description: str) -> Html:
    """Atoms `(atoms, channels, [p,] p, p)` on a grid, each at full contrast.

    An atom's channels lie side by side, and its slices one below the other.
    """
    count, channels, *_, height, width = atoms.shape
    cubes = atoms.reshape(count, channels, -1, height, width)
    peak = np.abs(cubes).max(axis=(1, 2, 3, 4), keepdims=True)
    grey = np.nan_to_num(0.5 + 0.5 * cubes / np.where(peak > 0, peak, 1))
    slices = grey.transpose(0, 2, 3, 1, 4).reshape(count, -1, height, channels * width)
    tiles = np.pad(slices, [(0, 0), (0, 0), (0, 1), (0, 0)], constant_values=1)
    tiles = tiles.reshape(count, -1, channels * width)[:, :-1]
    # Atoms lie farther apart than an atom's slices do.
    gap = 1 if atoms.ndim == 4 else 3
    columns = math.ceil(math.sqrt(count * tiles.shape[1] / tiles.shape[2]))
    cells = np.pad(tiles, [(0, -count % columns), (0, gap), (0, gap)], constant_values=1)
    cells = cells.reshape(-1, columns, *cells.shape[1:]).transpose(0, 2, 1, 3)
    mosaic = cells.reshape(-1, columns * cells.shape[-1])[:-gap, :-gap]
    return markup.image(_png((255 * mosaic).astype(np.uint8)), description)


def _round_up(value: float) -> float:
    """The next round number: 1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6 or 8 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
    return power * next(step for step in steps if step >= value / power - 1e-6)


def _colour_map(name: str) -> "Colormap":
    from cmcrameri import cm

    return getattr(cm, name)


def _png(levels: NDArray, palette: bytes | None = None) -> bytes:
    """A PNG file of 8-bit levels, which are grey without a `palette`."""
    from PIL import Image

    image, buffer = Image.fromarray(levels), io.BytesIO()
    if palette:
        image.putpalette(palette)
    image.save(buffer, format="png")
    return buffer.getvalue()
