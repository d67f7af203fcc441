"""The report, as a browser shows it; and the tutorial, as a notebook runs it."""

import html
import json
import math
import os
import re
import shutil
import subprocess

import nbclient
import nbformat
import pytest

import spnbn as sp

from support import HOSTILE, ROOT, hostile_net, one_step

# The report may run no script, so another page holds it in a frame and reads it.
INSPECTOR = """<meta charset="utf-8"><pre id="found"></pre><iframe src="report.html" width="1100" onload="
const page = this.contentDocument, all = (selector) => [...page.querySelectorAll(selector)];
document.getElementById('found').textContent = JSON.stringify({
  title: page.title,
  headings: all('h2').map((own) => own.textContent),
  text: page.body.innerText,
  pictures: all('img').map((own) => own.naturalWidth),
  sources: all('[src], [href]').map((own) => (own.src || own.href).slice(0, 5)),
  markup: all('script, b, i').length,
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
});"></iframe>"""


def in_a_browser(result, folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("Chromium is not installed")
    sp.report(result, folder / "report.html")
    (folder / "inspect.html").write_text(INSPECTOR)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", (folder / "inspect.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', shown, re.DOTALL)[1]))


def test_the_weld_in_a_browser(tmp_path):
    net = sp.load("weld_plant")
    net.measure("life", "first(rupture)")
    with pytest.warns(sp.SpnbnWarning):
        result = sp.simulate(net, runs=20_000, seed=77, parameters={"eps": 0.4}, evidence={"water": "poor"})
    page = in_a_browser(result, tmp_path)
    assert page["headings"] == ["Summary", "The model", "Results", "Assumptions", "Factors", "To repeat this run"]
    assert len(page["pictures"]) == 5
    assert min(page["pictures"]) > 300
    assert (set(page["sources"]), page["overflow"]) == ({"data:"}, 0)
    rupture = f"rupture\t{result['rupture']['mean'][80]:g}"
    for expected in (
        rupture,
        result.warnings[0],
        "P(water | mode)",
        "peak\t0.6\t0.4",
        "0.4 (set for this run",
        "water = poor",
    ):
        assert expected in page["text"]


def test_names_stay_text_in_a_browser(tmp_path):
    page = in_a_browser(sp.simulate(hostile_net(), until=3, runs=100, seed=1), tmp_path)
    assert (page["title"], page["markup"], min(page["pictures"]) > 0) == (HOSTILE[0], 0, True)
    assert all(name in page["text"] for name in HOSTILE)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"times": 31, "until": 30, "redraw": "firing", "parameters": {"mode": "peak"}},
        {"times": [3, 7], "precision": {"micro": 0.05}, "evidence": {"T": (600, math.inf)}},
    ],
)
def test_the_report_repeats_its_run(settings, tmp_path):
    result = sp.simulate(sp.load("weld_plant"), runs=3000, **settings)
    sp.report(result, tmp_path / "report.html")
    text = re.findall("<pre>(.*?)</pre>", (tmp_path / "report.html").read_text(encoding="utf-8"), re.DOTALL)[-1]
    (tmp_path / "model.toml").write_text(html.unescape(text), encoding="utf-8")
    assert sp.simulate(sp.load(tmp_path / "model.toml")).table().equals(result.table())


def test_a_report_on_a_saved_result_without_its_function_or_a_horizon(tmp_path):
    sp.save(
        sp.simulate(one_step(rate=sp.function(math.hypot)(3, 4)), until=math.inf, runs=10), tmp_path / "result.json"
    )
    sp.report(sp.load(tmp_path / "result.json"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(phrase in page for phrase in ("in the end", "cannot be drawn", "keep its script"))


def test_mistakes(tmp_path):
    with pytest.raises(sp.ModelError, match="takes a result"):
        sp.report(one_step(rate=1), tmp_path / "report.html")
    with pytest.raises(sp.FileError, match="saved as .html"):
        sp.report(sp.simulate(one_step(rate=1), until=1, runs=1), tmp_path / "report.pdf")


def test_a_half_built_net_shows_as_text():
    assert one_step(rate="not_yet_declared")._repr_svg_() is None


def test_the_tutorial_runs_and_shows_its_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    shown = {
        cell.source.splitlines()[-1]: [
            kind for output in cell.outputs for kind in output.get("data", {"stream": 0}) if kind != "text/plain"
        ]
        for cell in notebook.cells
        if cell.cell_type == "code"
    }
    assert shown["net"] == shown["net.bayesian_network()"] == ["image/svg+xml"]
    assert shown["calm"][-1] == "text/html"
    assert all(kinds == ["image/png"] for line, kinds in shown.items() if line.startswith(("sp.plot", "sp.draw")))
    assert (tmp_path / "pipe.html").exists()
