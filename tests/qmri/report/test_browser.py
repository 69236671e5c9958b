"""The report in headless Chromium, under a real mouse, finger and keyboard."""

from dataclasses import replace

import numpy as np
import pytest

import qmri
from qmri._report import planes, readout, render_comparison, render_report
from tests.support.browser import CHROMIUM, chromium

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
ROWS, COLUMNS = 6, 9
READOUT = "document.getElementById('readout')"
SHOWN = """[...document.querySelectorAll(".map img")].filter(
  (image) => image.offsetWidth && image.naturalWidth).map((image) => image.alt)"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("browser")) as tab:
        yield tab


@pytest.fixture
def tab(browser):
    browser.errors.clear()
    yield browser
    assert browser.errors == []


def make_maps(index=...):
    """Five slices, or that at `index`. T1 spells out the slice, the row and the column."""
    slices, rows, columns = np.indices((5, ROWS, COLUMNS))[:, index]
    t1 = 1000.0 + 100 * slices + 10 * rows + columns
    return qmri.Maps(
        rho=1e-8j * t1,
        parameters={"t1_ms": t1, "b0_hz": -t1 / 100},
        mask=columns != 1,
        regions=70_000 * rows,
        std={"t1_ms": 10.2 + columns, "b0_hz": np.where(rows == 5, np.inf, 0)},
        relative_residual=(1 + rows) / 1000,
        converged=True,
        stop_reason="stationary",
    )


def position(tab, picture, row, column, shape=(ROWS, COLUMNS)):
    """Of a voxel in the window. It is near the voxel's far corner, where rounding would show."""
    box = tab.evaluate(f"""(async () => {{
      const image = document.querySelector('img[alt="{picture}"]');
      image.scrollIntoView({{block: "center"}});
      await new Promise((resume) => requestAnimationFrame(() => requestAnimationFrame(resume)));
      return image.getBoundingClientRect().toJSON();
    }})()""")
    x, y = (column + 0.85) / shape[1], (row + 0.85) / shape[0]
    return box["left"] + x * box["width"], box["top"] + y * box["height"]


def lines(tab, heading):
    """Those of the readout under its heading, once that shows."""
    assert tab.wait_for(f"!{READOUT}.hidden && {READOUT}.firstChild.textContent === '{heading}'")
    return [line for line in tab.evaluate(f"{READOUT}.innerText").splitlines()[1:] if line]


def test_the_mouse_reads_every_value_of_its_voxel_on_any_map(tab):
    tab.open(render_report(make_maps(0)))
    tab.move_mouse(*position(tab, "T1 map", 2, 7))
    assert lines(tab, "Row 2, column 7") == [
        "T1\t1027 ± 17 ms",
        "Off-resonance\t-10.27 ± 0 Hz",
        "Density\t1.027e-5 a.u.",
        "Residual\t0.3 %",
        "Region\t140000",
    ]
    tab.move_mouse(*position(tab, "Relative residual", 5, 8))
    assert lines(tab, "Row 5, column 8")[:2] == [
        "T1\t1058 ± 18 ms",
        "Off-resonance\t-10.58 ± not finite Hz",
    ]
    tab.move_mouse(*position(tab, "Density map", 0, 1))
    assert lines(tab, "Row 0, column 1") == ["Outside the body mask", "Region\tnone"]
    tab.move_mouse(2, 2)
    assert tab.wait_for(f"{READOUT}.hidden")


def test_a_finger_reads_the_slice_on_show_on_a_phone(tab):
    tab.open(render_report(make_maps()), width=360, height=640)
    tab.tap(*position(tab, "T1 map, slice 2", 4, 8))
    assert lines(tab, "Slice 2, row 4, column 8")[0] == "T1\t1248 ± 18 ms"
    box = tab.evaluate(f"{READOUT}.getBoundingClientRect().toJSON()")
    assert 0 <= box["left"] < box["right"] <= 360 and 0 <= box["top"] < box["bottom"] <= 640
    tab.evaluate("document.getElementById('slice').focus({preventScroll: true})")
    tab.press_right_arrow()
    assert lines(tab, "Slice 3, row 4, column 8")[0] == "T1\t1348 ± 18 ms"
    tab.tap(2, 300)
    assert tab.wait_for(f"{READOUT}.hidden")


def test_a_huge_volume_reads_the_slices_that_it_shows_with_a_digit_less(tab, monkeypatch):
    monkeypatch.setattr(planes, "MOST_VOXELS", 3 * ROWS * COLUMNS)
    monkeypatch.setattr(readout, "LARGE_VOXELS", ROWS * COLUMNS)
    tab.open(render_report(make_maps()))
    tab.evaluate("document.getElementById('slice').focus()")
    tab.press_right_arrow()
    tab.move_mouse(*position(tab, "T1 map, slice 4", 3, 7))
    assert lines(tab, "Slice 4, row 3, column 7")[0] == "T1\t1440 ± 17 ms"


def test_sagittal_slices_are_shown_upright_and_in_proportion_on_three_planes(tab):
    # Slices run to the right in steps of 3 mm, rows up in steps of 2, and columns to the back.
    affine = np.array([[0, 0, 3.0, 0], [-1, 0, 0, 0], [0, 2, 0, 0], [0, 0, 0, 1]])
    maps = make_maps()
    maps.mask[3:], maps.mask[:, 3:] = False, False
    tab.open(render_report(replace(maps, affine=affine)))
    shown = tab.evaluate("""[...document.querySelector(".planes").children].map((plane) => {
      const {width, height} = plane.querySelector(".map").getBoundingClientRect();
      return [plane.textContent, width, height];
    })""")
    labels, *sides = zip(*shown, strict=True)
    assert labels == ("Sagittal, slice 1SAIP", "Axial, row 1ARPL", "Coronal, column 5SRIL")
    np.testing.assert_allclose(np.divide(sides, sides[0][0] / 9), [[9, 15, 15], [12, 9, 12]], 0.01)
    for picture, pixel, shape, voxel in [
        ("slice 1", (5, 2), (ROWS, COLUMNS), (1, 0, 2)),
        ("row 1", (7, 4), (COLUMNS, 5), (0, 1, 7)),
        ("column 5", (3, 2), (ROWS, 5), (2, 2, 5)),
    ]:
        tab.move_mouse(*position(tab, f"T1 map, {picture}", *pixel, shape))
        heading = "Slice {}, row {}, column {}".format(*voxel)
        assert lines(tab, heading)[0].startswith(f"T1\t{maps.t1_ms[voxel]:.0f} ")


def test_a_comparison_reads_each_method_and_the_truth_and_names_stay_text(tab):
    maps, name = make_maps(0), "</script><!--<img src=x onerror=fail()>"
    results = {
        "lm": maps,
        name: replace(maps, parameters={**maps.parameters, "t1_ms": maps.t1_ms * 2}),
    }
    truth = {"rho": maps.rho, "t1_ms": maps.t1_ms + 1}
    tab.open(render_comparison(results, dict.fromkeys(results, 1.0), truth))
    tab.move_mouse(*position(tab, "T1, truth", 1, 3))
    expected = ["T1, lm\t1013 ms", f"T1, {name}\t2026 ms", "T1, true\t1014 ms"]
    assert lines(tab, "Row 1, column 3")[:3] == expected


def test_the_slider_moves_every_map_and_the_warnings_come_first(tab):
    maps, warning = make_maps(), "<img src=x onerror=fail()> " + "long" * 40
    truth = {"rho": maps.rho, "t1_ms": maps.t1_ms}
    tab.open(render_report(replace(maps, warnings=[warning]), truth), width=360)
    top = "(selector) => document.querySelector(selector).getBoundingClientRect().top"
    tops = tab.evaluate(f"['.warnings', '.slider', 'figure'].map({top})")
    assert tops == sorted(tops)
    first = tab.evaluate(SHOWN)
    assert [alt.split(", ")[-1] for alt in first] == ["slice 2", "row 3", "column 5"] * 10
    tab.evaluate("document.getElementById('slice').focus()")
    tab.press_right_arrow()
    assert tab.evaluate(SHOWN) == [alt.replace("slice 2", "slice 3") for alt in first]
    assert tab.evaluate("document.getElementById('shown').textContent") == "3"
    assert tab.evaluate("document.querySelector('li').textContent") == warning
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    assert tab.evaluate("performance.getEntriesByType('resource').length") == 0
