import base64
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from cmcrameri import cm
from PIL import Image

from qmri._maps import Maps
from qmri._report import planes, render_comparison, render_report

BODY = np.pad(np.ones((4, 7), bool), [(1, 2), (3, 1)])
TRUTH = {"rho": 3e-5 * BODY, "t1_ms": 1000.0 * BODY, "t2_ms": 80.0 * BODY}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "img":
            self.sources[dict(attrs)["alt"]] = dict(attrs)["src"]

    def handle_data(self, data):
        self.texts.append(data)

    def pixels(self, description):
        encoded = self.sources[description].removeprefix("data:image/png;base64,")
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGBA")) / 255


def make_maps(**changes):
    fields = {
        "rho": TRUTH["rho"],
        "parameters": {"t1_ms": 0.75 * TRUTH["t1_ms"], "t2_ms": 0.5 * TRUTH["t2_ms"]},
        "mask": BODY,
        "atoms": {},
        "converged": False,
        "stop_reason": "out_of_iterations",
        "objective": [],
        "stationarity": [],
        "settings": {"method": "nested"},
        "warnings": [],
    }
    return Maps(**fields | changes)


def test_maps_have_their_consensus_colours_units_and_errors():
    page = Page(render_report(make_maps(), TRUTH))
    for description, colour in [("T1 map", cm.lipari(0.75)), ("T2 map", cm.navia(0.5))]:
        pixels = page.pixels(description)
        assert np.abs(pixels[BODY] - colour).max() < 0.01
        assert not pixels[~BODY][:, :3].any()
    assert {"≥ 1000 ms", "≥ 80 ms", "T1: error 0.250", "T2: error 0.500"} <= set(page.texts)


def test_sections_appear_only_with_content_and_warnings_come_first():
    optional = {"Warnings", "Convergence", "Learned atoms", "Errors", "Regions"}
    assert not optional & set(Page(render_report(make_maps())).texts)
    atoms = {"coupled": np.random.default_rng(0).normal(size=(48, 3, 4, 4))}
    maps = make_maps(warnings=["careful"], atoms=atoms, objective=[90.0, 2.0], stationarity=[1, 0])
    maps = maps.with_regions(BODY)
    page = Page(render_report(maps, TRUTH))
    assert optional <= set(page.texts)
    assert page.texts.index("careful") < page.texts.index("Maps")
    assert any("Not converged" in text for text in page.texts)
    assert all(source.startswith("data:") for source in page.sources.values())
    assert "link" not in page.tags and "<script src" not in render_report(maps)


def test_users_text_stays_text():
    text = '"><marquee>$\\ü$ & co'
    maps = make_maps(
        parameters={text: TRUTH["t1_ms"]},
        atoms={text: np.zeros((4, 1, 2, 2))},
        settings={"method": text, text: {text: [text]}},
        warnings=[text],
        regions=BODY,
        objective=[2.0, 1.0],
    )
    results = {text: maps, "lm": maps}
    for html in render_report(maps), render_comparison(results, dict.fromkeys(results, 1.0)):
        page = Page(html)
        assert "marquee" not in page.tags
        assert text in page.texts


@pytest.mark.parametrize(
    "changes",
    [
        {"mask": np.zeros_like(BODY)},
        {"rho": np.full(BODY.shape, np.nan), "objective": [np.inf, np.nan]},
        {"parameters": {"b0_hz": -20.0 * BODY}},
    ],
)
def test_unusual_results_still_give_a_page(changes):
    assert Page(render_report(make_maps(**changes))).pixels("Density map").shape[:2] == BODY.shape


def test_comparison_has_a_row_for_each_method_and_one_scale_for_all():
    exact = make_maps(parameters={key: TRUTH[key] for key in ("t1_ms", "t2_ms")}, converged=True)
    results = {"blip": make_maps(), "nested": exact}
    html = render_comparison(results, {"blip": 1.5, "nested": 7.0}, TRUTH)
    page = Page(html)
    row = page.texts.index("blip")
    assert page.texts[row + 1 : row + 5] == ["0.250", "0.500", "0.000", "1.5"]
    assert "<strong>0.000" in html and "<strong>0.250" not in html
    assert page.sources["T1, nested"] == page.sources["T1, truth"] != page.sources["T1, blip"]
    assert page.sources["T2, nested: error"] != page.sources["T2, blip: error"]


def test_the_table_of_regions_has_units_and_says_what_it_leaves_out():
    labels = 3 * BODY
    labels[0, :2] = 3, 8
    texts = Page(render_report(make_maps(regions=labels))).texts
    start = texts.index("Label")
    assert texts[start + 1 : start + 5] == [
        "Voxels",
        "T1 median (ms)",
        "T1 mean (ms)",
        "T1 SD (ms)",
    ]
    assert texts[start + 11 : start + 17] == ["3", "28", "750", "750", "0", "40"]
    assert texts[start + 22 : start + 25] == ["8", "0", "–"]
    assert any("leaves out 2 of the 30 labelled voxels" in text for text in texts)


def test_cubic_atoms_are_drawn_as_columns_of_their_slices():
    atoms = np.random.default_rng(0).uniform(-1, 1, (5, 2, 3, 3, 3))
    atoms[:, 0, 0, 0, 0] = 1
    grey = Page(render_report(make_maps(atoms={"all": atoms}))).pixels("Atoms of all")[..., 0]
    for index in range(3):
        drawn = grey[4 * index : 4 * index + 3, 9:15]
        np.testing.assert_allclose(2 * drawn - 1, np.hstack(atoms[1, :, index]), atol=0.01)


def test_a_huge_volume_shows_some_slices_and_says_so(monkeypatch):
    monkeypatch.setattr(planes, "MOST_VOXELS", 3 * BODY.size)
    body = np.stack([BODY] * 5)
    page = render_report(make_maps(rho=1.0 * body, parameters={"t1_ms": 9.0 * body}, mask=body))
    assert re.findall("T1 map, slice (.)", page) == ["0", "2", "4"] and "one in 2 is shown" in page
