"""Several methods on one scan, side by side."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from qmri._map_data import MapData
from qmri._report import images, markup
from qmri._report.curves import convergence_plots
from qmri._report.images import Truth, title_of
from qmri._report.markup import Html
from qmri._report.planes import Plane, planes_of
from qmri._report.readout import Quantity, readout
from qmri._report.single import (
    ERROR_NOTE,
    describe_shape,
    describe_stop,
    shared_scale,
    slice_slider,
)

OBJECTIVE_NOTE = (
    "Each method's own objective. Methods without a prior minimise the misfit alone, "
    "so a lower curve does not mean better maps."
)


def render_comparison(
    results: Mapping[str, MapData], seconds: Mapping[str, float], truth: Truth | None = None
) -> str:
    """One HTML page, from each method's maps and run time. `truth` adds the errors."""
    if not results:
        raise ValueError("there are no results to compare")
    truth = None if truth is None else images.magnitudes(truth)
    reference = list(results.values())[-1]
    names = list(images.images_of(reference))
    warnings = [f"{method}: {text}" for method, maps in results.items() for text in maps.warnings]
    plots, planes = convergence_plots(results), planes_of(reference)
    return markup.page(
        "Comparison of methods",
        f"{describe_shape(reference, planes)}. Methods: {', '.join(results)}.",
        markup.warning_box(warnings),
        markup.section("Results", _table(results, seconds, names, truth)),
        slice_slider(planes),
        *(_map_section(name, results, reference, planes, truth) for name in names),
        markup.section("Convergence", plots, markup.note(OBJECTIVE_NOTE) if plots else Html()),
        readout(planes, list(_quantities(results, names, truth)), reference.regions),
    )


def _quantities(
    results: Mapping[str, MapData], names: list[str], truth: Truth | None
) -> Iterator[Quantity]:
    """What the readout lists for the voxel under the pointer."""
    for name in names:
        title, unit = title_of(name), images.unit_of(name)
        for method, maps in results.items():
            yield Quantity(f"{title}, {method}", unit, images.images_of(maps)[name], maps.mask)
        if truth is not None and name in truth:
            yield Quantity(f"{title}, true", unit, truth[name], images.body_of(truth))


def _table(
    results: Mapping[str, MapData],
    seconds: Mapping[str, float],
    names: list[str],
    truth: Truth | None,
) -> Html:
    errors = {key: {} if truth is None else maps.errors(truth) for key, maps in results.items()}
    names = [name for name in names if all(name in known for known in errors.values())]
    lowest = {name: min(known[name] for known in errors.values()) for name in names}
    rows = []
    for method, maps in results.items():
        own = errors[method]
        cells = (
            markup.element("strong" if own[name] == lowest[name] else "span", f"{own[name]:.3f}")
            for name in names
        )
        rows.append((method, *cells, f"{seconds[method]:.1f}", describe_stop(maps)))
    header = ("Method", *(f"{title_of(name)} error" for name in names), "Seconds", "Outcome")
    explanation = markup.note(f"{ERROR_NOTE} The lowest is in bold.") if names else Html()
    return markup.element("div", markup.table(header, rows), explanation, class_="results")


def _map_section(
    name: str,
    results: Mapping[str, MapData],
    reference: MapData,
    planes: list[Plane],
    truth: Truth | None,
) -> Html:
    title, scale = title_of(name), shared_scale(name, reference, truth)
    values = {method: images.images_of(maps)[name] for method, maps in results.items()}
    panels = [(method, values[method], maps.mask) for method, maps in results.items()]
    if truth is None or name not in truth:
        return markup.section(title, _row(title, planes, scale, panels))
    body = images.body_of(truth)
    errors = [(f"{key}: error", np.abs(v - truth[name]), body) for key, v in values.items()]
    return markup.section(
        title,
        _row(title, planes, scale, [*panels, ("truth", truth[name], body)]),
        _row(title, planes, images.error_scale(name, truth), errors),
    )


def _row(
    title: str, planes: list[Plane], scale: images.Scale, panels: list[tuple[str, NDArray, NDArray]]
) -> Html:
    figures = (
        markup.figure(caption, scale.picture(planes, values, inside, f"{title}, {caption}"))
        for caption, values, inside in panels
    )
    return markup.join(markup.grid(figures, "row"), scale.bar())
