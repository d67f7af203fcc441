"""The code in the README, the manual, the docstrings and the examples runs."""

import doctest
import importlib
import re
import shlex

import pytest

from spnbn.cli.main import main

from support import ROOT, run_example

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_OWN_TESTS = {
    "shaft.py",
    "sugar_plant.py",
    "valve_pump.py",
    "weld_uncertain.py",
    "weld_shock_parameters.py",
}  # in tests/cases


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page(page, tmp_path):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            (tmp_path / f"{re.search('name = .(.*).', code)[1]}.toml").write_text(code, encoding="utf-8")
        for line in code.splitlines():
            if line.startswith("spnbn "):
                main(shlex.split(line, comments=True)[1:])
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text(encoding="utf-8").lower(), anchor


@pytest.mark.parametrize("name", sorted({script.name for script in (ROOT / "examples").glob("*.py")} - WITH_OWN_TESTS))
def test_an_example(name, tmp_path, monkeypatch, capsys):
    run_example(name, tmp_path, monkeypatch)
    assert capsys.readouterr().out


@pytest.mark.parametrize("module", ["model.net", "formula.expression", "formats.files"])
def test_docstrings(module):
    outcome = doctest.testmod(importlib.import_module(f"spnbn.{module}"))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
