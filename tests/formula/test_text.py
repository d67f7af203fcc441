"""Formulas as text and as Python objects."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spnbn as sp
from spnbn.formula.evaluate import evaluate
from spnbn.formula.expression import tree_of
from spnbn.formula.parser import parse
from spnbn.formula.printer import to_text

from strategies import formulas
from support import last


def value(formula, **parameters):
    net = sp.Net()
    for name, number in parameters.items():
        net.parameter(name, number)
    net.measure("m", formula)
    return last(sp.simulate(net, until=2, runs=1), "m")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * 4", 14), ("2 * 3^2", 18), ("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 512), ("2**3**2", 512),
        ("10 - 4 - 3", 3), ("24 / 4 / 3", 2), ("-7 % 3", 2), ("1 < 2 < 3", 1), ("3 > 2 > 2", 0), ("1_000 + .5e1", 1005),
        ("not 1 > 2 and 0 or 1", 1), ("2 and 3", 1), ("not 0 + 1", 0), ("min(3, 1, 2) + max([4, 5])", 6),
        ("where(t < inf, pi, 0)", math.pi), ("(1 +\n 2)", 3), ("True + false", 1), ("t > 3 and log(-1) > 0", 0),
        ("interp(t, [1, 3, 4], [10, 20, 0])", 15), ("interp(9, [1, 3], [10, 20])", 20),
        ("interp(t, [1, 3], [t, 20])", 11), ("interp2(t, 15, [0, 4], [10, 20], [[0, 2], [4, 10]])", 4),
    ],
)  # fmt: skip
def test_value(text, expected):
    assert value(text) == expected


def test_the_names_that_engineers_use():
    names = {"lambda": 2, "λ": 3, "E": 5, "gamma": 7, "in": 11, "exp": 13, "pump1.k": 17}
    assert value("lambda * λ * E * gamma * in * exp * exp(0) * pump1.k", **names) == math.prod(names.values())


def test_a_place_of_any_name():
    net = sp.Net()
    odd = net.place('pump 1\'s "in\\let"', 3)
    net.place("2nd", 4)
    net.measure("m", str(odd * sp.tokens("2nd")) + ' + tokens("2nd")')
    assert last(sp.simulate(net, until=1, runs=1), "m") == 16


def test_python_builds_the_same_tree():
    net = sp.Net()
    x, mode = net.parameter("x", 1), net.factor("mode", states=["a", "b"], table=[0.5, 0.5])
    pairs = [
        (np.float64(2) * x**2 - 1 / (x + sp.t) % 3, "2 * x^2 - 1 / (x + t) % 3"),
        (
            sp.where((mode == "a") & ~(sp.age < 1) | (x != 2), -x, abs(x)),
            "where(mode == 'a' and not age < 1 or x != 2, -x, abs(x))",
        ),
        (np.exp(-x) * np.maximum(np.float32(2), sp.t) + (np.int64(1) < x), "exp(-x) * max(2, t) + (1 < x)"),
        (sp.weibull(2, scale=x, high=5), "weibull(shape=2, scale=x, high=5)"),
        (sp.uniform(0, 10, low=2), "uniform(0, 10, low=2)"),
        (sp.never("x > 1", instants=True) + sp.fired("a b"), "never(x > 1, instants=True) + fired('a b')"),
        (sp.interp(sp.t, np.array([0, 1]), (2, 3)), "interp(t, [0, 1], [2, 3])"),
    ]
    for built, text in pairs:
        assert tree_of(built) is parse(text)
        assert str(built) == text


@pytest.mark.parametrize(
    ("misuse", "advice"),
    [
        (lambda: sp.t ^ 2, r'write "\*\*"'),
        (lambda: max(sp.t, 1), "sp.max"),
        (lambda: math.exp(sp.t), "sp.exp"),
        (lambda: 0 < sp.t < 1, "&"),
    ],
)
def test_python_that_would_mislead_is_refused(misuse, advice):
    with pytest.raises(sp.ModelError, match=advice):
        misuse()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"), ("2 +", "found the end"), ("(1", r'expected "\)"'), ("2 t", "expected an operator"),
        ("t = 1", '"=="'), ("t && 1", '"and"'), ("0,5", "decimal mark"), ("1 if t else 2", "where"),
        ("expp(1)", 'did you mean "exp"'), ("weibull(2)", 'lacks "scale"'), ("exp(1, 2)", "got 2 arguments"),
        ("normal(mean=1, sdd=2)", 'did you mean "sd"'), ("(" * 500 + "1" + ")" * 500, "nested more than"),
        ("__import__('os').system('x')", "unknown function"), ("[1, 2]", "got the list"), ("'a' + 1", "the text 'a'"),
        ("interp(t, [2, 1], [0, 0])", "strictly increasing"), ("interp(t, [1, 2], [0])", "list of 2 numbers"),
        ("interp2(t, t, [1, 2], [1, 2], [1, 2])", "2 lists"), ("log(-1)", r"NaN: log\(-1\)"),
    ],
)  # fmt: skip
def test_a_mistake_is_named(text, message):
    with pytest.raises(sp.ModelError, match=f'measure "m": .*{message}'):
        value(text)


def test_a_sum_of_thousands_of_terms():
    assert value(" + ".join(f"{index} * t" for index in range(3000))) == 2 * sum(range(3000))


@given(formulas)
def test_text_reads_back_as_the_same_tree(text):
    tree = parse(text)
    assert parse(to_text(tree)) is tree


@given(
    st.recursive(
        st.integers(1, 9).map(float).map(str),
        lambda inner: st.one_of(
            st.tuples(inner, st.sampled_from([" + ", " - ", " * ", " / ", " * -", "**-1 * "]), inner).map("".join),
            inner.map("({})".format),
        ),
    )
)
def test_precedence_is_pythons(text):
    try:
        expected = eval(text)
    except ZeroDivisionError:
        return
    assert evaluate(parse(text), {}) == pytest.approx(expected)
