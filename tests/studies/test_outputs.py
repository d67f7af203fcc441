"""Each study is saved, loaded, plotted and reported, and has a subcommand and a progress bar."""

import html
import json
import pickle
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

import spnbn as sp
from spnbn.cli.main import main

from support import HOSTILE, ROOT, hostile_net, svg_texts, uncertain_rate

pytestmark = pytest.mark.filterwarnings("ignore::spnbn.SpnbnWarning")
KINDS = {
    "propagate": ["fan", "histogram", "scatter"],
    "sensitivity": ["bars", "tornado"],
    "sweep": ["lines", "heatmap", "differences", "curves"],
    "update": ["curves", "factors", "life", "convergence"],
}


def run_study(call, **more):
    net = uncertain_rate()
    net.factor("mode", states=["base", "peak"], table=[0.7, 0.3])
    net.parameter("r", 1)
    net.transition("repair", "down", "up", rate="r * (mode == 'peak')")
    own = {
        "propagate": {"samples": 32, "runs": 50, "times": 5},
        "sensitivity": {"measure": "up", "samples": 256, "runs": 20},
        "sweep": {"scenarios": {"r": [1, 2, 3], "mode": ["base", "peak"]}, "runs": 200, "times": 5},
        "update": {"observed": {0.5: sp.tokens("up") + 0.1}, "runs": 1000, "times": 5},
    }
    return getattr(sp, call)(net, until=1, seed=1, **own[call], **more)


study = cache(run_study)


@pytest.mark.parametrize("call", KINDS)
def test_a_study_reads_back_whole(call, tmp_path):
    sp.save(study(call), tmp_path / "a.json")
    for back in (sp.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(study(call)))):
        assert (type(back), str(back), back.warnings) == (type(study(call)), str(study(call)), study(call).warnings)
        sp.save(back, tmp_path / "b.json")
        assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    assert getattr(sp, call)(back.net, **back.settings).table().equals(study(call).table())
    sp.save(back, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines()[0] == ",".join(back.table())


@pytest.mark.parametrize("call", KINDS)
def test_a_stored_study_still_opens(call, tmp_path):
    file = ROOT / "tests" / "formats" / "stored" / f"{call}_1.json"
    back = sp.load(file)
    sp.save(back, tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["summary"] == [
        pytest.approx(row) for row in json.loads(file.read_text())["summary"]
    ]


@pytest.mark.parametrize("call", KINDS)
def test_a_damaged_study_only_raises_our_errors(call, tmp_path):
    sp.save(study(call), tmp_path / "a.json")
    whole = json.loads((tmp_path / "a.json").read_text())
    cut = json.loads(re.sub(r'("zlib": ".{8})', r"\1AAAA", json.dumps(whole)))
    for damaged in (whole | {"format": 2}, whole | {"data": {"pairs": []}}, whole | {"settings": 5}, cut):
        (tmp_path / "b.json").write_text(json.dumps(damaged))
        with pytest.raises(sp.FileError, match=r"damaged|upgrade spnbn"):
            sp.load(tmp_path / "b.json")


@pytest.mark.parametrize(("call", "kind"), [(call, kind) for call in KINDS for kind in KINDS[call]])
def test_each_plot_goes_on_a_users_axes(call, kind):
    figure, ax = plt.subplots()
    assert sp.plot(study(call), kind=kind, ax=ax, **({"factors": "mode"} if kind == "scatter" else {})) is figure
    assert ax.has_data()
    assert ax.get_xlabel()
    plt.close(figure)


def test_plots_show_the_studys_numbers(tmp_path):
    def axes(call, kind, **options):
        return sp.plot(study(call), tmp_path / "a.svg", kind=kind, **options).axes[0]

    assert (
        axes("propagate", "fan", names="up").lines[0].get_ydata().tolist() == study("propagate")["up"]["q50"].tolist()
    )
    assert axes("propagate", "histogram", time=0.5).patches[0].get_data().values.sum() == pytest.approx(1)
    assert axes("propagate", "scatter").lines[0].get_xdata().tolist() == study("propagate").samples["k"].tolist()
    indices = study("sensitivity").sort_values("total", ascending=False)
    assert [bar.get_width() for bar in axes("sensitivity", "bars").patches] == [*indices["first"], *indices["total"]]
    means = study("sweep")["up"]["mean"].unstack()
    np.testing.assert_array_equal(axes("sweep", "heatmap", names="up").images[0].get_array(), means)
    assert axes("sweep", "lines", names="up").lines[1].get_ydata().tolist() == means["peak"].tolist()
    with pytest.raises(sp.ModelError, match='unknown plot "fan"'):
        axes("sweep", "fan")


@pytest.mark.parametrize("call", KINDS)
def test_the_report_repeats_the_study(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sp.report(study(call), "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    script, model = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL))
    (tmp_path / "model.toml").write_text(model, encoding="utf-8")
    exec(script, names := {})
    assert names["study"].table().equals(study(call).table())
    assert page.count("<img") >= 1 + len(KINDS[call])
    assert "<table" in study(call)._repr_html_()


def test_users_text_stays_text(tmp_path):
    net = hostile_net()
    net.measure("m", sp.Formula.__eq__(net.factor(HOSTILE[5], states=HOSTILE[:4], table=[0.25] * 4), HOSTILE[0]))
    few = {"until": 1, "runs": 300, "seed": 1}
    for thing, kind in (
        (sp.propagate(net, samples=16, **few), "scatter"),
        (sp.sensitivity(net, "m", samples=64, **few), "tornado"),
        (sp.sweep(net, {HOSTILE[5]: HOSTILE[:4], HOSTILE[1]: ["<b>", "$\\bad$"]}, **few), "heatmap"),
        (sp.update(net, {1: sp.tokens(HOSTILE[3]) < 9}, **few), "factors"),
    ):
        sp.plot(thing, tmp_path / "a.svg", kind=kind)
        assert {HOSTILE[1], HOSTILE[5]} <= set(svg_texts((tmp_path / "a.svg").read_text(encoding="utf-8")))
        sp.report(thing, tmp_path / "a.html")
        assert "<script" not in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("call", KINDS)
def test_the_progress_bar_reaches_its_end(call, capsys):
    run_study(call, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "flags"),
    [
        ("propagate", "--samples 32 --runs 50 --times 0,0.25,0.5,0.75,1"),
        ("sensitivity", "up --samples 256 --runs 20"),
        ("sweep", "--over r=1,2,3 --over mode=base,peak --runs 200 --times 0,0.25,0.5,0.75,1"),
        ("update", "--observed 0.5=up+0.1 --runs 1000 --times 0,0.25,0.5,0.75,1"),
    ],
)
def test_the_subcommand(call, flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sp.save(study(call).net, "net.toml")
    main(
        [call, "net.toml", *flags.split(), "--until", "1", "--seed", "1", "--json", "--out", "a.json", "--out", "a.png"]
    )
    assert json.loads(capsys.readouterr().out)["kind"] == f"spnbn {call}"
    assert sp.load("a.json").table().equals(study(call).table())
    assert (tmp_path / "a.png").stat().st_size > 5000
