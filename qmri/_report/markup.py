"""HTML building blocks. Any string that is not already `Html` is escaped on its way in."""

import base64
import html
from collections.abc import Iterable, Sequence
from importlib.resources import files

from qmri._report.planes import Plane


class Html(str):
    """Markup made here, as opposed to text."""


def escape(text: str) -> str:
    """The text as HTML in pure ASCII, which reads the same in any encoding."""
    return html.escape(text).encode("ascii", "xmlcharrefreplace").decode()


def join(*children: object) -> Html:
    return Html("".join(c if isinstance(c, Html) else escape(str(c)) for c in children))


def element(name: str, *children: object, **attributes: str) -> Html:
    """An HTML element. The attributes `class_` and `data_plane` give class and data-plane."""
    names = (key.rstrip("_").replace("_", "-") for key in attributes)
    pairs = "".join(f' {k}="{escape(v)}"' for k, v in zip(names, attributes.values(), strict=True))
    return join(Html(f"<{name}{pairs}>"), *children, Html(f"</{name}>"))


def image(png: bytes, description: str, *, hidden: bool = False) -> Html:
    """A picture that is stored in the page itself."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return Html(f'<img alt="{escape(description)}" src="{source}"{" hidden" * hidden}>')


def plane(number: int, shown: Plane, images: Iterable[Html], *, labelled: bool) -> Html:
    """A plane's pictures in their true proportions, with its name and the sides of the body."""
    frame = element(
        "div",
        *images,
        class_="map stack" if len(shown.indices) > 1 else "map",
        style=f"--aspect:{shown.aspect:.5g};width:{shown.width:.3%}",
        data_plane=str(number),
    )
    if not labelled:
        return frame
    axis, index = shown.place(shown.start).split()
    label = element(
        "p",
        f"{shown.name}, {axis} " if shown.name else f"{axis.capitalize()} ",
        element("span", index, class_="" if number else "shown"),
    )
    sides = (element("b", side) for side in shown.sides)
    return element("div", label, element("div", frame, *sides, class_="sides"), class_="plane")


def slider(slices: range, start: int) -> Html:
    middle = slices.index(start)
    control = Html(
        f'<input id="slice" type="range" min="0" max="{len(slices) - 1}" value="{middle}" '
        f'data-first="{slices.start}" data-stride="{slices.step}" autocomplete="off" disabled>'
    )
    label = element(
        "label", "Slice ", element("output", start, id="shown", class_="shown"), for_="slice"
    )
    return element("div", label, control, class_="slider")


def figure(caption: str, *content: Html) -> Html:
    return element("figure", element("figcaption", caption), *content)


def grid(cells: Iterable[Html], kind: str = "") -> Html:
    return element("div", *cells, class_=f"grid {kind}".strip())


def note(text: str) -> Html:
    return element("p", text, class_="note")


def section(title: str, *content: Html) -> Html:
    """A titled section, or nothing if there is no content."""
    return element("section", element("h2", title), *content) if any(content) else Html()


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    head = element("tr", *(element("th", cell) for cell in header))
    body = (element("tr", *(element("td", cell) for cell in row)) for row in rows)
    return element("div", element("table", head, *body), class_="scroll")


def warning_box(warnings: Sequence[str]) -> Html:
    if not warnings:
        return Html()
    items = element("ul", *(element("li", warning) for warning in warnings))
    return element("section", element("h2", "Warnings"), items, class_="warnings")


def page(title: str, summary: str, *sections: Html) -> str:
    """The whole page, with its style sheet and its scripts."""
    head = element(
        "head",
        Html('<meta charset="utf-8">'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        element("title", title),
        element("style", _asset("style.css")),
    )
    body = (
        element("header", element("h1", title), element("p", summary)),
        *(Html("<main>"), *sections, Html("</main>")),
        element("footer", "Made by qmri. For research, not for diagnosis."),
        element("script", _asset("slider.js"), _asset("readout.js")),
    )
    # Joined once: the sections of a volume are large.
    return "".join(['<!doctype html>\n<html lang="en">', head, "<body>", *body, "</body></html>\n"])


def _asset(name: str) -> Html:
    return Html(files("qmri._report").joinpath(name).read_text(encoding="utf-8"))
