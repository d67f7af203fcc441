"""A file as people save or type it gives what the clean one does; a damaged one gives only our own errors."""

import re
import shutil
import unicodedata
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spnbn as sp
from spnbn.formats.foreign.greatspn_formulas import Expressions

from strategies import formulas
from support import assert_solved, one_step

SAMPLES = Path(__file__).parent / "samples"
FILES = sorted(path.name for path in SAMPLES.iterdir())
FORMS = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n\n" + text.replace("\n", "\n \n")).encode(),
    "stray spaces": lambda text: (" " + text.replace("\n", " \t\n ")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "end of file mark": lambda text: text.encode() + b"\x1a",
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "fenced": lambda text: f"```\n{text}\n```\n".encode(),
}


def content(path, **options):
    if path.suffix.lower() == ".csv":
        return sp.read_table(path, **options).to_dict("list")
    return sp.load(path, **options)


def saved(tmp_path, name, data):
    path = tmp_path / (Path(name).stem + Path(name).suffix.upper())
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def text_of(name):
    return (SAMPLES / name).read_text("utf-8")


@pytest.mark.parametrize("name", [name for name in FILES if name.startswith("pump")])
def test_each_dialect_gives_the_pump(name):
    assert_solved(sp.solve(sp.load(SAMPLES / name), until=sp.inf), "défaut", 0.25)


@pytest.mark.parametrize("name", [name for name in FILES if name.startswith("weather")])
def test_each_dialect_gives_the_network(name, tmp_path):
    shutil.copy(SAMPLES / name, tmp_path)
    model = f"factors_from = '{name.upper()}'\n[measures]\non = \"alarm == 'on' and saison == 'hiver doux'\""
    assert_solved(sp.solve(sp.load(saved(tmp_path, "m.toml", model)), until=1), "on", 0.75 * 0.6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", FILES)
def test_a_form_changes_nothing(name, form, tmp_path):
    assert content(saved(tmp_path, name, FORMS[form](text_of(name)))) == content(SAMPLES / name)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("page", "word"), [("cp1252", "défaut"), ("cp1251", "отказ"), ("cp1253", "βλάβη"), ("cp932", "ポンプの故障")]
)
def test_a_code_page_is_guessed_with_a_warning_or_given(name, page, word, tmp_path):
    text = re.sub("défaut|usé|été", word, text_of(name))
    text = text if page == "cp1252" else text.replace("é", "e").replace("µ", "mu")
    expected, path = content(saved(tmp_path, name, text)), saved(tmp_path, name, text.encode(page))
    assert content(path, encoding=page) == expected
    with pytest.warns(sp.SpnbnWarning, match=rf"line \d+ is not UTF-8, so the file is read as {page}"):
        assert content(path) == expected
    if "UTF-8" in text:
        assert content(saved(tmp_path, name, text.replace("UTF-8", page).encode(page))) == expected


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("pump.toml", r"^(\[\w+|\w+ =)", lambda key: key[0].upper()),
        ("pump.toml", " = ", "\xa0= "),
        ("pump.toml", r'"(\w+)"$', r"“\1”"),
        ("pump.toml", r'^"(\w+)"', r"\1"),
        ("pump.toml", r'puts = "(\w+)"', r'puts = " \1 "'),
        *((name, r"</?\w+|\b(?!xmlns)\w+=", lambda key: key[0].upper()) for name in FILES if text_of(name)[0] == "<"),
        ("pump.pnpro", '"(EXP|INPUT|REAL)"', lambda word: f'" {word[1].lower()} "'),
        *((name, r"0\.(\d5)", r"0,\1") for name in ("pump.pnpro", "pump.pnml", "pump_pipe.xml", "weather.xdsl")),
        ("weather.bif", "variable|probability|table|type discrete", lambda word: word[0].upper()),
        ("weather.xmlbif", r">(\w+)<", r"> \1\n<"),
    ],
)
def test_a_spelling_changes_nothing(name, old, new, tmp_path):
    text = re.sub(old, new, text_of(name), flags=re.MULTILINE)
    assert text != text_of(name)
    assert content(saved(tmp_path, name, text)) == content(SAMPLES / name)


def test_names_with_vowel_signs_stand_in_formulas():
    net = one_step(rate="दर * อัตรา")
    net.parameter("दर", 2)
    net.parameter("อัตรา", 3)
    assert sp.reachability(net).edges[0, 1, 0]["rate"] == 6


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("pump.toml", "0.75", "0,75", r"line 18.*decimal mark"),
        ("pump.toml", "rate = 0.75", "rate = 0.75\nRate = 1", '"rate" is given twice'),
        ("pump.pnpro", "0.75", "1,500", "line 8.*decimal comma or a thousands mark"),
        ("pump.pnml", "</page>\n  </net>", "</net>", "line 26: this is not valid XML"),
        ("pump.pnml", "<pnml", '<!DOCTYPE pnml [<!ENTITY a "aa">]><pnml', "line 2: XML entities"),
        ("weather.xdsl", "<smile", '<!DOCTYPE s [<!ENTITY a SYSTEM "other.txt">]><smile', "line 2: XML entities"),
        ("pump.pnml", '<place id="défaut"/>', "<page>" * 300 + "</page>" * 300, "nested more than 200"),
        ("pump.toml", "0.75", "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("pump.toml", "0.75", f'"{"(" * 200}1{")" * 200}"', "nested more than 120"),
        ("pump.toml", "0.75", f'"{"1+" * 5_000_000}1"'.replace('"', "'"), "formula is too long"),
        ("weather.bif", "  default 1.0, 0.0;", "", r"line 19.*\(été, low\) is missing"),
        ("weather.bif", "(hiver doux, high)", "(hiver, high)", 'line 20: unknown state "hiver"'),
        ("weather.bif", "0.0;\n}", "0.0;", "line 19.*cut short"),
        ("weather.bif", "0.25, 0.75", "0.25, 0.755", '"saison".*sum to 1.005'),
        ("weather.net", "node load", "decision load", 'line 11: node "load" is of the kind "decision"'),
        ("weather.xdsl", "deterministic", "noisymax", 'line 14: node "alarm" is of the kind "noisymax"'),
        ("weather.xmlbif", "1 0 0 1", "1 0", "line 11.*expected 8 probabilities, got 6"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named(name, old, new, message, tmp_path):
    with pytest.raises(sp.SpnbnError, match=message):
        sp.load(saved(tmp_path, name, text_of(name).replace(old, new)))


def test_the_limits_on_size(tmp_path, monkeypatch):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(257 << 20)
    with pytest.raises(sp.FileError, match="limit is 256 MB"):
        sp.load(tmp_path / "huge.toml")
    inner, outer = sp.Net(), sp.Net()
    inner.component("c", count=10, rates=1)
    outer.include("train", inner, 100_000)
    with pytest.raises(sp.ModelError, match="limit is 1,000,000 places and transitions"):
        sp.check(outer)
    for level in range(12):
        twice = "".join(f'[components.{name}]\nnet = "{level + 1}.toml"\n' for name in "ab")
        (tmp_path / f"{level}.toml").write_text(twice if level < 11 else "[places]\np = 1")
    with pytest.raises(sp.FileError, match="more than 1,000 times"):
        sp.load(tmp_path / "0.toml")
    sp.save(sp.simulate(one_step(rate=1), until=1, runs=2), tmp_path / "result.json")
    monkeypatch.setenv("SPNBN_MAX_FILE_MB", "0")
    assert sp.load(tmp_path / "result.json").runs == 2
    with pytest.raises(sp.FileError, match="limit is 0 MB"):
        sp.load(SAMPLES / "pump.toml")


JUNK = st.sampled_from(
    [*"\"'<>/=,;()[]{}#|-0 \n\x00é", "", "-1", "1e999", "nan", "9" * 400, "t", "x", "fail", "marché", "load", "#marché"]
)


def mutated(data, text):
    pieces = re.findall(r"[\w.]+|\W", text)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.sampled_from([at for at, piece in enumerate(pieces) if piece.strip()] or [0]))
        pieces[at] = data.draw(st.one_of(JUNK, st.sampled_from(pieces)))
    return "".join(pieces)


def outcome(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SpnbnWarning)
        try:
            return call()
        except sp.SpnbnError as error:
            return error


@pytest.mark.parametrize("name", [*FILES, "../stored/net_1.pnml"])
@settings(max_examples=250)
@given(data=st.data())
def test_a_mutated_file_only_raises_our_errors(name, tmp_path_factory, data):
    path = saved(tmp_path_factory.getbasetemp(), name, mutated(data, text_of(name)))
    found = outcome(lambda: content(path))
    assert isinstance(found, sp.Net | dict) or path.name in str(found)


@settings(max_examples=600)
@given(st.data(), formulas)
def test_a_mutated_formula_only_raises_our_errors(data, text):
    def build():
        net = one_step(rate=mutated(data, text))
        net.variable("x")
        return net.to_networkx()

    assert outcome(build) is not None


@settings(max_examples=600)
@given(
    st.data(), st.sampled_from(["when #P > N / 2 && !(r == 1.5) : Max[1, #P]; ever -Pow[r, 2];", "Mod[N, 2] * I[r]"])
)
def test_a_mutated_greatspn_expression_only_raises_our_errors(data, text):
    reader = Expressions({name: name for name in "PNr"}, {"P"}, {"N", "r"}, {"N"})
    assert outcome(lambda: reader.read(mutated(data, text), density=True)) is not None
