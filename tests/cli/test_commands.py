"""The `spnbn` command."""

import json

import pandas as pd
import pytest

import spnbn as sp
from spnbn.cli.main import main


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_run_equals_the_library(capsys, tmp_path):
    flags = "--runs 2e3 --until 40 --seed 3 --set eps=0.5 --set mode=peak --evidence T=[604,605] --workers 1"
    main(["run", "weld_plant", *flags.split(), "--out", "r.json", "--out", "r.csv", "--out", "r.png"])
    expected = sp.simulate(
        sp.load("weld_plant"), 40, 2000, seed=3, parameters={"eps": 0.5, "mode": "peak"}, evidence={"T": (604, 605)}
    )
    assert capsys.readouterr().out == f"{expected}\n"
    assert sp.load("r.json").table().equals(expected.table())
    pd.testing.assert_frame_equal(pd.read_csv("r.csv"), expected.table())
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_all_that_standard_output_holds(capsys):
    main(["run", "weld", "--runs", "10", "--times", "0,80", "--json", "--quiet"])
    printed = capsys.readouterr()
    assert json.loads(printed.out)["estimates"]["initial"]["mean"][0] == 1
    assert not printed.err


def test_replay(capsys):
    main(["run", "weld_shocks", "--seed", "1", "--replay", "7", "--json"])
    times = [row["time"] for row in json.loads(capsys.readouterr().out)]
    assert times == pytest.approx(sp.replay(sp.load("weld_shocks"), 7, seed=1)["time"].tolist())


def test_nets_and_check(capsys, tmp_path):
    main(["nets", "--json"])
    assert {"weld", "weld_uncertain", "weld_plant", "weld_shocks"} <= json.loads(capsys.readouterr().out).keys()
    main(["nets", "weld_shocks"])
    (tmp_path / "mine.toml").write_text(capsys.readouterr().out)
    main(["check", "mine.toml"])
    assert "shock.fatal" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run wled", 'did you mean "weld"'),
        ("run weld --set tua=1", 'did you mean "tau"'),
        ("run weld --set tau", "NAME=VALUE"),
        ("run weld --runs many", "not a number"),
        ("run weld --out r.xyz", "--out writes"),
        ("run weld --out no/r.csv", "no folder"),
        ("run weld --set P_C=-1 --runs 100", 'weld: transition "grow_circumferential": the rate is -'),
        ("run weld --replay 1", "seed"),
        ("check weld_plant --evidence T=700", "impossible"),
        ("check missing/file.toml", "missing/file.toml: cannot read"),
        ("rnu weld", "No such command"),
    ],
)
def test_a_mistake_exits_with_2_and_one_line(arguments, message, capsys):
    with pytest.raises(SystemExit) as caught:
        main(arguments.split())
    printed = capsys.readouterr()
    assert (caught.value.code, printed.out, printed.err.count("\n")) == (2, "", 1)
    assert message in printed.err


def test_draw_and_report(tmp_path, capsys):
    main(["draw", "weld_plant", "--fold", "--marking", "leak=1", "--set", "mode=peak"])
    main(["run", "weld", "--runs", "500", "--out", "saved.json"])
    main(["draw", "saved.json", "--time", "40", "--around", "leak", "--out", "part.dot"])
    main(["report", "saved.json"])
    main(["report", "weld_shocks", "--runs", "500", "--seed", "4", "--out", "shocks.html", "--quiet"])
    assert "source of shocks" in (tmp_path / "weld_plant.svg").read_text(encoding="utf-8")
    assert '"penetrate" -> "leak"' in (tmp_path / "part.dot").read_text(encoding="utf-8")
    assert "weld: 500 runs" in (tmp_path / "saved.html").read_text(encoding="utf-8")
    assert "weld_shocks: 500 runs, seed 4" in (tmp_path / "shocks.html").read_text(encoding="utf-8")
    with pytest.raises(SystemExit, match="2"):
        main(["report", "saved.json", "--runs", "5"])
    assert "is a saved result" in capsys.readouterr().err


def test_solve_and_the_structure(tmp_path, capsys):
    main(["solve", "kanban", "--until", "inf", "--set", "N=1", "--json"])
    assert json.loads(capsys.readouterr().out)["estimates"]["throughput"]["mean"] == pytest.approx([0.0925846346333826])
    main(["check", "weld_shocks", "--json"])
    assert json.loads(capsys.readouterr().out)["bounds"]["shock.count"] == "inf"
    main(["draw", "weld", "--reachability", "--out", "graph.dot"])
    assert "penetrate" in (tmp_path / "graph.dot").read_text(encoding="utf-8")
