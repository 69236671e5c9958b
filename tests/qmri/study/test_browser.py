"""The report of a volume in headless Chromium, in a frame as narrow as a phone."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

from qmri._report import images, render_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
--disable-component-update --disable-sync --dump-dom"
PROBE = """<body><script>function probe(page) {
  const shown = () => [...page.querySelectorAll(".stack img")].filter(
    (image) => image.offsetWidth && image.naturalWidth).map((image) => image.alt);
  const top = (selector) => page.querySelector(selector).getBoundingClientRect().top;
  const slider = page.getElementById("slice"), first = shown();
  slider.stepUp();
  slider.dispatchEvent(new Event("input"));
  document.body.textContent = JSON.stringify({
    first, next: shown(), label: page.getElementById("shown").textContent,
    tops: [".warnings", ".slider", "figure"].map(top), enabled: !slider.disabled,
    width: page.documentElement.scrollWidth, fetched: page.defaultView.performance
      .getEntriesByType("resource").length, warning: page.querySelector("li").textContent});
}</script><iframe style="width:360px"
  onload="probe(this.contentDocument)" srcdoc="PAGE"></iframe>"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_slider_moves_every_map_and_the_warnings_come_first(volume, unbroken, tmp_path):
    warning = "<img src=x onerror=alert(1)> " + "long" * 40
    page = render_report(replace(unbroken, warnings=[warning]), volume.truth)
    probe = tmp_path / "probe.html"
    probe.write_text(PROBE.replace("PAGE", html.escape(page)))
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags = [*FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run([CHROMIUM, *flags, probe.as_uri()], capture_output=True, check=True).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom.decode(), re.S)[1]))
    assert len(seen["first"]) == 13 and all(alt.endswith("slice 2") for alt in seen["first"])
    assert seen["next"] == [alt.replace("slice 2", "slice 3") for alt in seen["first"]]
    assert seen["label"] == "3" and seen["enabled"] and seen["tops"] == sorted(seen["tops"])
    assert seen["width"] <= 360 and seen["fetched"] == 0 and seen["warning"] == warning


def test_a_huge_volume_shows_some_slices_and_says_so(unbroken, monkeypatch):
    monkeypatch.setattr(images, "MOST_VOXELS", 3 * 32 * 32)
    page = render_report(unbroken)
    assert re.findall("T1 map, slice (.)", page) == ["0", "2", "4"] and "one in 2 is shown" in page
