"""The report as a real browser lays it out. These tests skip where no Chromium or Chrome is on the path."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import multiedge as me
from multiedge.demo import write_city

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(BROWSER is None, reason="no browser")]

OFFLINE = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
# The report may run no script, so a page of our own holds it in a frame of the wanted width and measures it.
FRAME = """<!DOCTYPE html><pre id="out"></pre><script>
function measure(frame) {
  const page = frame.contentDocument, width = page.documentElement.clientWidth;
  const all = (selector) => [...page.querySelectorAll(selector)];
  const sticksOut = (item) => item.getBoundingClientRect().right > width + 1 && !item.closest(".scroll, .equation");
  out.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - width,
    outside: all("main *, header *").filter(sticksOut).map((item) => item.tagName),
    images: all("img").map((image) => [image.alt, image.naturalWidth > 0 && image.height > 100]),
    hiddenPValues: all("#pairs .scroll").filter((box) => box.scrollWidth > box.clientWidth + 1).length,
    deadLinks: all("nav a").filter((link) => !page.querySelector(link.hash)).length,
    fractions: all("details[open] mfrac").map((item) => {
      const [top, bottom] = [...item.children].map((part) => part.getBoundingClientRect());
      return top.bottom <= bottom.top + 1;
    }),
    columns: new Set(all("#structure figure").map((item) => item.getBoundingClientRect().left)).size,
  });
}
</script><iframe src="report.html" style="width: WIDTHpx; height: 800px; border: 0" onload="measure(this)"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    edges, nodes = write_city(folder)
    fit = me.Model("strength", "cost").fit(me.read(edges, nodes=nodes))
    fit.report(folder / "report.html", title="A_title_that_has_no_place_to_break" * 2, spread="fitted", draws=5)
    return folder


@pytest.mark.parametrize(("width", "columns"), [(1400, 2), (360, 1)])
def test_the_page_fits_and_everything_on_it_is_drawn(folder, tmp_path, width, columns):
    frame = folder / f"frame{width}.html"
    frame.write_text(FRAME.replace("WIDTH", str(width)), "utf-8")
    flags = ["--headless", *OFFLINE.split(), "--allow-file-access-from-files", f"--user-data-dir={tmp_path}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root with it
    shown = subprocess.run(
        [BROWSER, *flags, "--dump-dom", frame.as_uri()], capture_output=True, timeout=300, check=True
    )
    found = json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', shown.stdout.decode(), re.S)[1]))

    assert (found["overflow"], found["outside"], found["deadLinks"], found["columns"]) == (0, [], 0, columns)
    assert found["hiddenPValues"] == 0
    images = dict(found["images"])
    assert "Calibration of the p-values" in images
    assert all(images.values())
    assert found["fractions"] and all(found["fractions"])
