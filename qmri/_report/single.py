"""The report on one reconstruction."""

from collections.abc import Iterator, Mapping

import numpy as np

from qmri._map_data import MapData
from qmri._regions import STATISTICS, describe_left_out
from qmri._report import images, markup
from qmri._report.curves import convergence_plots
from qmri._report.images import Truth, title_of
from qmri._report.markup import Html
from qmri._report.planes import Plane, planes_of
from qmri._report.readout import READOUT_NOTE, Quantity, readout

ERROR_NOTE = "Errors are relative L2 norms over the voxels where the true density is above 0."
TRUST_NOTE = (
    "The deviations come from the Fisher information of each voxel, for the noise and an allowance "
    "for mixed tissues. They describe the fit without the prior, which lowers the scatter and adds "
    "a bias. They leave out aliasing, and physics that the model lacks. The residual is the share "
    "of a voxel's data that the maps do not explain. It is large at edges, where tissues mix and "
    "ring; any other structure in it points to a wrong model."
)
VOLUME_NOTE = (
    "The objective is the sum over the {0}s, and the stationarity that of the worst. "
    "The atoms below are those of the {0} with the most signal."
)
REGIONS_NOTE = (
    "Label 0 is the background, and only voxels inside the body mask count. SD is the standard "
    "deviation over a region's voxels, not the uncertainty of their mean. The same table is in "
    "regions.csv, with more digits."
)
# The settings that record a volume's runs, and what one of each is called.
PARTS = {"slices": "slice", "planes": "plane"}
LONGEST_LIST = 12


def render_report(maps: MapData, truth: Truth | None = None) -> str:
    """One HTML page. `truth`, the true maps by name, adds them and the errors."""
    truth = None if truth is None else images.magnitudes(truth)
    method, planes = maps.settings.get("method", "unknown"), planes_of(maps)
    settings = {key: value for key, value in maps.settings.items() if key not in PARTS}
    return markup.page(
        "Quantitative MRI maps",
        f"{describe_shape(maps, planes)}. Method: {method}. {describe_stop(maps).capitalize()}.",
        markup.warning_box(maps.warnings),
        slice_slider(planes),
        markup.section("Maps", _maps(maps, planes, truth), markup.note(READOUT_NOTE)),
        markup.section("Regions", _regions(maps)),
        markup.section("Can I trust these maps?", _trust(maps, planes)),
        *(() if truth is None else _against_truth(maps, planes, truth)),
        markup.section("Convergence", convergence_plots({"": maps}), _runs_of_parts(maps)),
        markup.section("Learned atoms", _atoms(maps)),
        markup.section("Settings", markup.table(("Setting", "Value"), _flatten(settings))),
        readout(planes, list(_quantities(maps, truth)), maps.regions),
    )


def describe_shape(maps: MapData, planes: list[Plane]) -> str:
    voxels = " × ".join(map(str, maps.rho.shape[-2:])) + " voxels"
    if maps.rho.ndim == 2:
        return voxels
    stride = planes[0].indices.step
    shown = f", of which one in {stride} is shown" if stride > 1 else ""
    return f"{len(maps.rho)} slices of {voxels}, counted from 0{shown}"


def slice_slider(planes: list[Plane]) -> Html:
    return markup.slider(planes[0].indices, planes[0].start) if len(planes) > 1 else Html()


def describe_stop(maps: MapData) -> str:
    reason = str(maps.stop_reason).replace("_", " ")
    return "converged" if maps.converged else f"not converged ({reason})"


def shared_scale(name: str, maps: MapData, truth: Truth | None) -> images.Scale:
    """A map's colour scale. Any truth sets it, so that one colour is one value in both."""
    if truth is not None and name in truth:
        return images.map_scale(name, truth[name], images.body_of(truth))
    return images.map_scale(name, images.images_of(maps)[name], maps.mask)


def _maps(maps: MapData, planes: list[Plane], truth: Truth | None) -> Html:
    figures = []
    for name, values in images.images_of(maps).items():
        scale = shared_scale(name, maps, truth)
        picture = scale.picture(planes, values, maps.mask, f"{title_of(name)} map")
        figures.append(markup.figure(title_of(name), picture, scale.bar()))
    return markup.grid(figures)


def _quantities(maps: MapData, truth: Truth | None) -> Iterator[Quantity]:
    """What the readout lists for the voxel under the pointer."""
    named = images.images_of(maps)
    for name, values in named.items():
        yield Quantity(title_of(name), images.unit_of(name), values, maps.mask, maps.std.get(name))
    if maps.relative_residual is not None:
        yield Quantity("Residual", "%", 100 * maps.relative_residual, maps.mask, rough=True)
    if truth is not None:
        body = images.body_of(truth)
        for name in (name for name in named if name in truth):
            yield Quantity(f"{title_of(name)}, true", images.unit_of(name), truth[name], body)


def _regions(maps: MapData) -> Html:
    if maps.regions is None:
        return Html()
    columns = {}
    for name in images.images_of(maps):
        unit = f" ({unit})" if (unit := images.unit_of(name)) else ""
        for statistic in STATISTICS:
            heading = "SD" if statistic == "std" else statistic
            columns[f"{statistic}_{name}"] = f"{title_of(name)} {heading}{unit}"
    rows = (
        (row["label"], row["voxels"], *(_statistic(row[column]) for column in columns))
        for row in maps.region_table()
    )
    table = markup.table(("Label", "Voxels", *columns.values()), rows)
    notes = filter(None, (describe_left_out(maps.regions, maps.mask), REGIONS_NOTE))
    return markup.element("div", table, *map(markup.note, notes), class_="results")


def _statistic(value: float) -> str:
    return f"{value:.4g}" if np.isfinite(value) else "–"


def _trust(maps: MapData, planes: list[Plane]) -> Html:
    shown = {
        f"{title_of(name)}: standard deviation": (maps.std[name], images.unit_of(name))
        for name in images.images_of(maps)
        if name in maps.std
    }
    if maps.relative_residual is not None:
        shown["Relative residual"] = 100 * maps.relative_residual, "%"
    figures = []
    for caption, (values, unit) in shown.items():
        scale = images.spread_scale(values, maps.mask, unit)
        figures.append(
            markup.figure(caption, scale.picture(planes, values, maps.mask, caption), scale.bar())
        )
    notes = [TRUST_NOTE]
    if (ratio := maps.settings.get("model_error_over_noise")) is not None:
        notes.insert(0, f"Beyond the noise, the maps miss the data by {ratio:.1f} times the noise.")
    if bias := maps.settings.get("without_slice_profile"):
        notes.insert(0, _profile_note(bias))
    return markup.join(markup.grid(figures), *map(markup.note, notes)) if figures else Html()


def _profile_note(bias: Mapping[str, float]) -> str:
    t1, t2 = (
        f"about {abs(bias[key]):.0%} too {'high' if bias[key] > 0 else 'low'}"
        for key in ("t1_error", "t2_error")
    )
    return (
        "No slice profile was given, and T2 depends on it. If the pulses select a slice and are "
        f"windowed sincs of time-bandwidth {bias['time_bandwidth']:g}, this sequence puts the "
        f"typical tissue's T2 {t2}, and its T1 {t1}. Give the pulses' own value as "
        "--time-bandwidth, or give --slice-profile. For a 3-D scan, that profile is 1."
    )


def _against_truth(maps: MapData, planes: list[Plane], truth: Truth) -> tuple[Html, Html]:
    errors, body = maps.errors(truth), images.body_of(truth)
    true_figures, error_figures = [], []
    for name, values in images.images_of(maps).items():
        if name not in errors:
            continue
        title, scale = title_of(name), shared_scale(name, maps, truth)
        picture = scale.picture(planes, truth[name], body, f"True {title} map")
        true_figures.append(markup.figure(title, picture, scale.bar()))
        scale = images.error_scale(name, truth)
        picture = scale.picture(planes, np.abs(values - truth[name]), body, f"{title} error map")
        caption = f"{title}: error {errors[name]:.3f}"
        error_figures.append(markup.figure(caption, picture, scale.bar()))
    medians = (f"{title_of(k)} {v:.1%}" for k, v in maps.errors(truth, median=True).items())
    explanation = markup.note(
        f"The pictures show the absolute difference. {ERROR_NOTE} Voxels that mix tissues dominate "
        f"that norm. The errors of the median voxel are: {', '.join(medians)}."
    )
    return (
        markup.section("Truth", markup.grid(true_figures)),
        markup.section("Errors", markup.grid(error_figures), explanation),
    )


def _runs_of_parts(maps: MapData) -> Html:
    """A table of the run of each slice or plane, or nothing for a single fit."""
    if (parts := next((key for key in PARTS if key in maps.settings), None)) is None:
        return Html()
    header = {"stop_reason": "Outcome", "iterations": "Iterations", "noise_std": "Noise"}
    rows = (
        (index, *(_format(record.get(key, "")) for key in header))
        for index, record in enumerate(maps.settings[parts])
    )
    noun = PARTS[parts]
    table = markup.table((noun.capitalize(), *header.values()), rows)
    details = markup.element("details", markup.element("summary", f"Each {noun}'s run"), table)
    return markup.join(markup.note(VOLUME_NOTE.format(noun)), details)


def _atoms(maps: MapData) -> Html:
    figures = [
        markup.figure(title_of(label), images.atom_mosaic(atoms, f"Atoms of {title_of(label)}"))
        for label, atoms in maps.atoms.items()
    ]
    explanation = "The patches that the maps are built from, each at full contrast."
    if any(atoms.ndim == 5 for atoms in maps.atoms.values()):
        explanation += " Each is a cube, drawn as a column of its slices."
    return markup.join(markup.grid(figures), markup.note(explanation)) if figures else Html()


def _flatten(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key} › ")
        else:
            yield f"{prefix}{key}", _format(value)


def _format(value: object) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        shown = ", ".join(map(_format, value[:LONGEST_LIST]))
        return f"[{shown}, … {len(value)} in all]" if len(value) > LONGEST_LIST else f"[{shown}]"
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)
