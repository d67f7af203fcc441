"""What each dialect of PNML and PNPRO means, and what is written for other tools."""

import math
import random
import re
from pathlib import Path

import pytest
from scipy import integrate

import spnbn as sp
from spnbn.cli.main import main

from support import assert_probability, assert_solved, hostile_net, last, one_step, svg_texts

STORED = Path(__file__).parent / "stored"
lenient = pytest.mark.filterwarnings("ignore::spnbn.SpnbnWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(text, *parameters, **options):
    Path("net.xml").write_text(text, "utf-8")
    return sp.load("net.xml", *parameters, **options)


def pnml(arc="", more="", page=True, transition=""):
    body = f"""<place id="p"><initialMarking><text>2</text></initialMarking></place><place id="q"/>
        <transition id="go">{transition}</transition><arc id="out" source="go" target="q"/>{more}
        <arc id="in" source="p" target="go" {arc or "/>"}"""
    return f"<pnml><net id='n'>{f'<page id=%r>{body}</page>' % 'g' if page else body}</net></pnml>"


def project(transition, nodes="", tokens="3", mult="1"):
    return f"""<project version="121"><gspn name="n"><nodes><place name="P" marking="{tokens}"/><place name="Q"/>
        <transition name="T" {transition}/>{nodes}</nodes><edges><arc tail="P" head="T" kind="INPUT" mult="{mult}"/>
        <arc tail="T" head="Q" type="OUTPUT" multiplicity="2"/></edges></gspn></project>"""


def again(net, suffix):
    sp.save(net, f"again.{suffix}")
    return sp.load(f"again.{suffix}")


def first_rate(net):
    return sp.reachability(net).edges[0, 1, 0]["rate"]


@pytest.mark.parametrize("page", [True, False])
@pytest.mark.parametrize(
    "spelling",
    [
        'type="{}"/>',
        '><type value="{}"/></arc>',
        "><arctype>{}</arctype></arc>",
        "><arctype><text>{}</text></arctype></arc>",
    ],
)
def test_arc_types_in_each_spelling(spelling, page):
    for kind, expected in {
        "inhibitor": (2, 0),
        "read": (2, 3),
        "test": (2, 3),
        "reset": (0, 3),
        "normal": (0, 2),
    }.items():
        net = opened(pnml(spelling.format(kind), page=page))
        net.timing("go", delay=1)
        result = sp.simulate(again(net, "pnml"), until=3, runs=1)
        assert (last(result, "p"), last(result, "q")) == expected
    with pytest.raises(sp.FileError, match='line 3: arc "in": unknown arc type "transport"'):
        opened(pnml(spelling.format("transport"), page=page))


def test_an_untimed_net_is_checked_and_drawn_and_runs_once_it_is_timed():
    net = opened(pnml())
    assert (sp.check(net).markings, net.untimed, again(net, "toml")) == (3, ["go"], net)
    assert [*sp.reachability(net).edges(data="rate")] == [(0, 1, None), (1, 2, None)]
    sp.draw(net, "net.svg")
    assert "untimed" in svg_texts(Path("net.svg").read_text("utf-8"))
    outer = sp.Net()
    outer.include("inner", net)
    for call in (sp.simulate, sp.solve):
        for own in (net, outer):
            with pytest.raises(sp.ModelError, match='no timing is given for ".*go"'):
                call(own, until=1)
    with pytest.raises(sp.ModelError, match='unknown transition "og"'):
        net.timing(["go", "og"], rate=1)
    assert net.untimed == ["go"]
    net.timing(net.untimed, rate=2, servers="inf")
    assert_solved(sp.solve(net, until=1), "p", 2 * math.exp(-2))


def test_labels_positions_and_leftovers():
    drawn = "".join(
        f'<place id="r{x}"><name><text>spare</text></name><graphics><position x="{x}" y="5"/></graphics></place>'
        for x in (1, 2)
    )
    text = pnml(more=drawn, transition="<name><text>burn out</text></name>")
    with pytest.warns(sp.SpnbnWarning, match='"r1" is shown as'):
        assert opened(text).to_networkx().nodes["r2"].items() >= {"x": 2, "y": -5}.items()
    net = opened(text, names="labels")
    assert (net.places, net.transitions) == (["p", "q", "spare_r1", "spare_r2"], ["burn out"])
    with pytest.warns(sp.SpnbnWarning, match='left out: the data of the tool "other" .line 2., <cost>'):
        opened(pnml(transition='<toolspecific tool="other"><time>3</time></toolspecific><cost>1</cost>'))


@pytest.mark.parametrize(
    ("law", "values", "chance"),
    [
        ("UNIFORM", "1;4", 0.25),
        ("EXPONENTIAL", "0.5", 1 - math.exp(-1)),
        ("NORMAL", "2;0.1", 0.5),
        ("LOGNORMAL", "0.7;0.5;1.5", 0.5),
        ("GAMMA", "2;1;0.5", 1 - 3 * math.exp(-2)),
    ],
)
def test_pm4py_laws_follow_scipy(law, values, chance):
    keys = (
        f'<property key="distributionType">{law}</property><property key="distributionParameters">{values}</property>'
    )
    net = opened(pnml(transition=f'<toolspecific tool="StochasticPetriNet">{keys}</toolspecific>'))
    net.measure("fired", "q > 0")
    assert_probability(sp.simulate(net, until=2, runs=20_000, seed=1), "fired", chance)


def test_pipe_expressions_and_defaults():
    def labels(**own):
        return "".join(f"<{key}><value>{value}</value></{key}>" for key, value in own.items())

    assert first_rate(opened(pnml(transition=labels(timed="true", rate="ceil(#(p@Default) * 1.2) + cap(q)")))) == 3
    assert last(sp.solve(opened(pnml(transition=labels(rate=5))), until=0), "q") == 2
    with pytest.warns(sp.SpnbnWarning, match="rate × enabling degree"):
        assert first_rate(opened(pnml(transition=labels(timed="true", rate=5, infiniteServer="true")))) == 10
    with pytest.raises(sp.FileError, match="coloured net"):
        opened(pnml(f">{labels(inscription='Red,1,Blue,2')}</arc>", transition=labels(timed="true")))


@lenient
@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ("", 3),
        ('delay="2" nservers="2"', 4),
        ('delay="r"', 1.5),
        ('delay="2 * r"', 1),
        ('delay="#P / 2"', 1.5),
        ('delay="If[#P / 2 == 1, 7, 9]"', 7),
        ('delay="when #P == 1 : 1; when #P &gt; 2 &amp;&amp; !(N == 0) : Min[5, N, 8]; ever 3;"', 5),
        (
            'delay="Mod[N, 4] + Round[2.5] + Pow[2, #P] + Factorial[#P] + Binomial[N, 2] + Abs[-1]"',
            3 + 3 + 8 + 6 + 21 + 1,
        ),
    ],
)
def test_greatspn_rates(keys, rate):
    constants = '<constant name="r" consttype="REAL" value="1/2"/><constant name="N" consttype="INTEGER" value="15/2"/>'
    assert first_rate(opened(project(f'type="EXP" {keys}', constants))) == pytest.approx(rate)


@pytest.mark.parametrize(
    ("density", "chance"),
    [
        ("Uniform[0.5, 3]", 0.4),
        ("Erlang[2, 3]", 1 - 8.5 * math.exp(-3)),
        ("TruncatedExp[0.1, 1.5]", 1),
        ("Pareto[1, 2]", 1 - 1 / 2.25),
        ("Triangular[1, 3]", 0.125),
        ("0.6 * I[1.0] + 0.4 * I[2]", 0.6),
        ("Fract[1, 4] * R[1, 5]", 0.125),
        ("3 * Pow[x, 2] * R[1, 2] / 7", (1.5**3 - 1) / 7),
        (
            f"0.5 * R[0, 1] + {0.5 / integrate.quad(lambda x: x**3 * math.exp(-2 * x), 1, 3)[0]} * x * Pow[x, 2] * "
            "Exp[-2 * x] * R[1, 3]",
            0.5
            + 0.5 / integrate.quad(lambda x: x**3 * math.exp(-2 * x), 1, 3)[0]
            * integrate.quad(lambda x: x**3 * math.exp(-2 * x), 1, 1.5)[0],
        ),
    ],
)  # fmt: skip
def test_greatspn_densities(density, chance):
    net = opened(project(f'type="GEN" delay="{density}"', tokens="1"))
    for own in [net] if "x" in density.replace("Exp[0", "") else [net, again(net, "pnpro")]:
        own.measure("fired", "Q > 0")
        assert_probability(sp.simulate(own, until=1.5, runs=50_000, seed=1), "fired", chance)


def test_templates_and_pages(capsys):
    template = '<template name="t" type="INTEGER" {}/>'
    text = project('type="EXP"', template.format(""), tokens="t")
    with pytest.warns(sp.SpnbnWarning, match='"t" is "t_"'):
        assert first_rate(opened(text, {"t": 4})) == 4
    text = text.replace('"t"', '"N"')
    for parameters, message in (
        ({}, 'template "N" has no value'),
        ({"N": 1.5}, "whole number"),
        ({"N": 1, "M": 1}, '"M"'),
    ):
        with pytest.raises(sp.SpnbnError, match=message):
            opened(text, parameters)
    with pytest.warns(sp.SpnbnWarning, match="N = 5"):
        assert first_rate(opened(text.replace('type="INTEGER"', 'type="INTEGER" last-binding="5"'))) == 5
    with pytest.raises(sp.FileError, match='choose one with page=.*"n", "other"'):
        opened(text.replace("</project>", '<gspn name="other"/></project>'))
    main(["convert", "net.xml", "net.toml", "--page", "n", "--set", "N=6"])
    assert first_rate(sp.load("net.toml")) == 6
    main(["sweep", "net.xml", "--page", "n", "--over", "N=1,2", "--until", "0", "--runs", "2"])
    assert "N" in capsys.readouterr().out
    with pytest.raises(sp.FileError, match="page= does not apply"):
        sp.load("net.toml", page="n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (project('type="GEN" delay="I[1] + I[2]"'), "total probability is 2"),
        (project('type="GEN" delay="2 * Exp[-x] - 2 * Exp[-2 * x]"'), "negative term"),
        (project('type="EXP" delay="FromTable[a, 1]"'), "FromTable"),
        (project('type="CONT"'), "continuous"),
        (project('type="EXP"', '<color-class name="C"/>'), "coloured"),
        (project('type="EXP"', mult="#R"), 'unknown place "R"'),
        (pnml(transition="<condition/>"), "coloured"),
        (pnml(transition="<delay><interval><cn>1</cn><cn>2</cn></interval></delay>"), "firing interval"),
        (pnml(more='<referencePlace id="a" ref="b"/><referencePlace id="b" ref="a"/>'), "circle"),
        (pnml(more='<arc source="p" target="q"/>'), "joins two places"),
        (pnml(more='<place id="p"/>'), "used twice"),
        ("<tpn-editor/>", "ORIS"),
    ],
    ids=range(12),
)
def test_what_cannot_be_represented_is_refused_by_name(text, message):
    with pytest.raises(sp.FileError, match=message):
        opened(text)


def random_net(seed, *, markovian=False):
    """Bounded, and with no loop of immediate transitions."""
    rng, net = random.Random(seed), sp.Net(f"net {seed}")
    places = ["a", "b 1", "é", "x"]
    net.parameter("k", 0.7)
    net.parameter("n", 2)
    for index, place in enumerate(places):
        net.place(place, rng.choice([0, 1, "n"]), capacity=3)
        if seed % 2:
            net.position(place, index, rng.random())
    for index in range(6):
        low, high = sorted(rng.sample(places, 2), key=places.index)
        options = {
            "reads": {rng.choice(places): rng.choice([1, 2])},
            "inhibitors": {rng.choice(places): rng.choice([1, 2, "1 + a"])},
            "guard": rng.choice(["a + x != 2 or a / 2 > 1", "not x % 2"]),
        }
        timings = [{"rate": "k"}, {"rate": "1 + a / 2", "servers": 2}, {"rate": 0.3, "servers": "inf"}]
        timings += [{"delay": "exponential(2)", "speed": "1 + x"}, {"rate": 2, "clears": rng.choice(places)}]
        timings += [] if markovian else [{"delay": "weibull(2, k)", "memory": "resume"}, {"rate": "t * age"}]
        keys = {key: value for key, value in options.items() if rng.random() < 0.3}
        if index < 2:
            net.transition(
                f"t{index}", low, high, delay=0, weight=rng.choice([1, 3]), priority=rng.choice([-1, 0]), **keys
            )
        else:
            net.transition(
                places[index - 2],
                {high: rng.choice([1, 1, 2])},
                {low: rng.choice([1, 2])},
                **rng.choice(timings),
                **keys,
            )
    return net


@pytest.mark.parametrize("seed", range(25))
def test_round_trips_of_random_nets(seed):
    net = random_net(seed)
    assert again(again(again(net, "toml"), "pnml"), "toml") == net


@pytest.mark.parametrize("name", ["weld_plant", "valve_pump", "crystallizers", "shaft", "hostile"])
def test_pnml_loses_nothing(name):
    net = hostile_net() if name == "hostile" else sp.load(name)
    net.place("e\u0301 \ufffe\r ]]>", 1)
    assert again(net, "pnml") == net


def test_pnml_of_format_1_still_opens():
    assert sp.load(STORED / "net_1.pnml") == sp.load(STORED / "model_1.toml")


@lenient
@pytest.mark.parametrize("seed", range(40))
def test_pnpro_keeps_the_behaviour(seed):
    net = random_net(seed, markovian=True)
    back = again(net, "pnpro")
    ours, theirs = (sp.solve(own, times=[2]) for own in (net, back))
    assert [last(theirs, place) for place in back.places] == pytest.approx([last(ours, place) for place in net.places])


def test_all_obstacles_to_pnpro_are_listed_and_nothing_is_written():
    net = one_step(delay="weibull(2, 1)", memory="resume")
    net.variable("x")
    net.transition("wear", "up", rate="t")
    with pytest.raises(sp.FileError, match=r'(?s)variable "x".*memory.*weibull.*"wear": rate: it reads the time t'):
        sp.save(net, "net.pnpro")
    assert not Path("net.pnpro").exists()


def test_changes_by_another_tool_are_carried_into_the_model():
    net = one_step(rate="2 * up")
    sp.save(net, "net.pnml")
    text = Path("net.pnml").read_text("utf-8")
    added = '<place id="new"><name><text>log</text></name></place><arc id="e" source="fail" target="new"/></page>'
    with pytest.warns(sp.SpnbnWarning, match="another tool has changed"):
        edited = opened(text.replace("<text>1</text>", "<text>3</text>").replace("</page>", added))
    assert_solved(sp.solve(edited, until=1), "log", 3 * (1 - math.exp(-2)))
    assert opened(re.sub("<toolspecific.*</toolspecific>", "", text, flags=re.DOTALL)).untimed == ["fail"]


@lenient
@pytest.mark.parametrize("name", ["kanban", "repair"])
def test_storm_reads_our_pnpro_and_agrees(name):
    stormpy = pytest.importorskip("stormpy")
    from stormpy import gspn

    net, place = (sp.load("kanban", {"N": 2}), "kan1") if name == "kanban" else (sp.Net(), "up")
    if name == "repair":
        net.parameter("wear", 0.2)
        for own, tokens, capacity in (("up", 4, None), ("hit", 0, None), ("down", 0, 2)):
            net.place(own, tokens, capacity)
        net.transition("fail", "up", "hit", rate="wear", servers="inf", inhibitors="hit")
        net.transition("survive", "hit", "up", delay=0, weight=3)
        net.transition("succumb", "hit", "down", delay=0)
        net.transition("mend", "down", "up", rate=0.3)
    sp.save(net, "net.pnpro")
    jani, _ = gspn.build_jani_model(gspn.load_gspn_file("net.pnpro"))
    properties = stormpy.parse_properties(
        f"LRAmin=? [{place} > 1]" if name == "repair" else f"LRA=? [{place} > 1]", jani
    )
    model = stormpy.build_model(jani, properties)
    theirs = stormpy.model_checking(model, properties[0]).get_value(model.initial_states[0])
    net.measure("asked", f"{place} > 1")
    assert last(sp.solve(net, until=math.inf), "asked") == pytest.approx(theirs, rel=1e-5)
