"""Public files of other tools against their known answers. They lie in ../shared/corpus, and are no part of spnbn."""

import json
import math

import numpy as np
import pytest

import spnbn as sp
from spnbn.exact.search import search, without_timing

from support import ROOT, SIGMAS

CORPUS = ROOT.parent / "shared" / "corpus"
FILES = json.loads((CORPUS / "expected.json").read_text("utf-8"))["files"] if CORPUS.is_dir() else {}
NETS = [(path, own) for path, file in FILES.items() for own in file["nets"]]
CASES = [(path, case) for path, file in FILES.items() for case in file.get("cases", [])]
FLAGS = {
    "coloured": "coloured net",
    "continuous": "continuous",
    "verbatim_delay": "code outside the file",
    "dangling_arc": "unfinished",
}
NO_DENSITY = {  # their total probability is not 1
    *(("pnpro/greatspn_aTest1.PNPRO", page) for page in ("GeneralEventsLanguage", "GenSemantics", "GSPN 6")),
    ("pnpro/greatspn_TestFiringTimes.PNPRO", "GSPN 6"),
}

pytestmark = pytest.mark.filterwarnings("ignore::spnbn.SpnbnWarning")


def named(item):
    return item if isinstance(item, str) else f"{item.get('page', '')}{item.get('bindings', '')}"


def opened(path, case):
    net = sp.load(CORPUS / path, case.get("bindings"), page=case.get("page"))
    for tokens in case.get("override", {}).values():
        net._declared.places["P30"]["tokens"] = sp.Formula(sp.formula.tree.number(tokens))
    return net


def close(found, measure):
    floor = 1e-12 if not isinstance(measure["value"], float) or measure["value"] > 1e-9 else 0
    tolerances = {"rel": measure.get("rel_tol", 0), "abs": measure.get("abs_tol", floor)}
    assert found == pytest.approx(measure["value"], **tolerances), measure["kind"]


@pytest.mark.parametrize(("path", "expected"), NETS, ids=named)
def test_each_net_is_read_whole_or_refused_by_name(path, expected, tmp_path):
    case = {"page": expected.get("page"), "bindings": dict.fromkeys(expected.get("templates", ()), 2)}
    reasons = [FLAGS[flag] for flag in expected.get("flags", ()) if flag in FLAGS]
    reasons += ["coloured net"] * ("coloured" in FILES[path]["expect"])
    reasons += ["no density"] * ((path, expected.get("page")) in NO_DENSITY)
    if reasons:
        with pytest.raises(sp.FileError, match="|".join(reasons)):
            opened(path, case)
        return
    net = opened(path, case)
    kinds = [kind for _, _, kind in net.to_networkx().edges(data="kind")]
    assert (len(net.places), len(net.transitions)) == (expected["places"], expected["transitions"])
    assert (len(kinds), kinds.count("inhibitor")) == (expected["arcs"], expected.get("inhibitor_arcs", 0))
    if FILES[path]["expect"] == "untimed":
        assert net.untimed == net.transitions
    for suffix in ("toml", "pnml"):
        sp.save(net, tmp_path / f"net.{suffix}")
        assert sp.load(tmp_path / f"net.{suffix}") == net


@pytest.mark.parametrize(("path", "case"), [own for own in CASES if "markings" in own[1]], ids=named)
def test_counts_of_markings(path, case):
    expected, model = case["markings"], opened(path, case)._freeze()
    space = search(without_timing(model), 2_000_000, {})
    space.require_complete()
    immediate = np.array([own.is_immediate for own in space.transitions])
    vanishing = len(np.unique(space.sources[immediate[space.labels]]))
    assert (len(space.states) - vanishing, vanishing) == (expected["tangible"], expected["vanishing"])
    found = {"dead": len(space.states) - len(np.unique(space.sources)), "edges": len(space.sources)}
    assert all(found[key] == expected[key] for key in found if key in expected)


@pytest.mark.parametrize(("path", "case"), [own for own in CASES if "untimed_state_space" in own[1]], ids=named)
def test_untimed_state_spaces(path, case):
    net, expected = opened(path, case), case["untimed_state_space"]
    net.timing(net.transitions, rate=1)
    space = search(net._freeze(), 3_000_000, {})
    found = {
        "reachable": len(space.states),
        "edges": len(space.sources),
        "dead": len(space.states) - len(np.unique(space.sources)),
        "max_tokens_in_place": space.states.max(),
        "max_tokens_in_marking": space.states.sum(axis=1).max(),
    }
    assert {key: found[key] for key in found if key in expected} == {
        key: expected[key] for key in found if key in expected
    }


def deadlock(net):
    arcs = [keys["inputs"] for keys in net._declared.transitions.values()]
    return " and ".join(f"({' or '.join(f'{place} < {weight}' for place, weight in own.items())})" for own in arcs)


def solved(net, measure):
    net, kind, value = net.copy(), measure["kind"], measure["value"]
    until, condition = measure.get("t", math.inf), measure.get("condition")
    if kind == "tangible_rates_from_initial_marking":
        graph = sp.reachability(net)
        start = max(graph, key=lambda state: graph.nodes[state]["initial"])
        found = dict.fromkeys(value, 0.0)
        for _, target, rate in graph.out_edges(start, data="rate"):
            found[next(iter(graph.nodes[target]["marking"]))] += rate
        return found
    if condition:
        condition = deadlock(net) if condition == "deadlock" else condition
        shapes = {"steady_probability": "{}", "probability_reach_within": "ever({}, instants=True)"}
        net.measure("asked", shapes.get(kind, "first({}, instants=True)").format(condition))
        return sp.solve(net, times=[until])["asked"]["mean"].item()
    for name in value if kind == "steady_throughput" else ():
        net.measure(f"of {name}", sp.throughput(name))
    result = sp.solve(net, times=[until])
    return {name: result[f"of {name}" if kind == "steady_throughput" else name]["mean"].item() for name in value}


@pytest.mark.parametrize(
    ("path", "case"), [own for own in CASES if own[1].get("measures") and not own[1].get("non_markovian")], ids=named
)
def test_markovian_answers_by_solve(path, case, tmp_path):
    net = opened(path, case)
    for measure in case["measures"]:
        close(solved(net, measure), measure)
    sp.save(net, tmp_path / "net.pnpro")
    means = next(own for own in case["measures"] if own["kind"].endswith("mean_tokens"))
    back = sp.load(tmp_path / "net.pnpro")
    ours = dict(zip(net.places, back.places, strict=True))
    means = means | {"value": {ours[name]: value for name, value in means["value"].items()}}
    close(solved(back, means), means)


@pytest.mark.parametrize(("path", "case"), [own for own in CASES if own[1].get("non_markovian")], ids=named)
def test_general_delays_by_simulation(path, case, tmp_path):
    sp.save(opened(path, case), tmp_path / "net.pnpro")
    for net in (opened(path, case), sp.load(tmp_path / "net.pnpro")):
        for place in net.places:
            net.measure(f"mean {place}", sp.average(sp.tokens(place)))
        result = sp.simulate(net, times=[3300], warmup=550, runs=200, seed=1)  # whole cycles of its fixed delays
        for measure in case["measures"]:
            for place, value in measure["value"].items():
                row = result[f"mean {place}"].iloc[-1]
                assert abs(row["mean"] - value) <= SIGMAS * row["stderr"] + measure["abs_tol"], place
                assert row["stderr"] < 0.005


@pytest.mark.parametrize("path", [path for path, file in FILES.items() if file["expect"].startswith("load;")])
def test_nets_that_load_and_cannot_be_solved(path):
    net, is_trap = sp.load(CORPUS / path), "timeless trap" in FILES[path]["expect"]
    if net.untimed:
        net.timing(net.untimed, rate=1)
    with pytest.raises(sp.SpnbnError, match="timeless trap" if is_trap else "growing|states"):
        sp.solve(net, until=math.inf, max_states=20_000)
