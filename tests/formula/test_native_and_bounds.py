"""Native code equals a plain evaluation, and an interval bound encloses its formula."""

import ctypes
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spnbn.formula import native
from spnbn.formula.bounds import bounds
from spnbn.formula.codegen import translate
from spnbn.formula.evaluate import evaluate, evaluate_parts
from spnbn.formula.interpolation import pack
from spnbn.formula.parser import parse
from spnbn.formula.tree import AGE_END, AGE_NOW, T_END, T, entries, node, rewrite, walk

from strategies import formulas, numbers, times

X = node("variable", value="x")
SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, *[ctypes.c_double] * 4)


def resolved(text):
    return rewrite(
        parse(text), lambda part: X if part.op == "name" else pack(part) if part.op.startswith("interp") else part
    )


def natively(tree, x, *window):
    source = translate(tree, {})
    memory = [
        np.array(
            [len(entries(leaf)), *entries(leaf)] if leaf.op == "table" else [x if leaf is X else leaf.value],
            dtype=float,
        )
        for leaf in source.operands
    ]
    operands = np.array([array.ctypes.data for array in memory], dtype=np.int64)
    return SIGNATURE(native.addresses([source.body])[source.body])(operands.ctypes.data, *window)


@settings(max_examples=400)
@given(formulas, numbers, times, times)
def test_native_code_equals_a_plain_evaluation(text, x, t, age):
    """Operation by operation, so that a last-bit difference between maths libraries cannot grow."""
    tree, known = resolved(text), {X: float(x), T: t, AGE_NOW: age}
    parts = [part for part in walk(tree) if part.op != "table"]
    for part in parts:
        plain = float(evaluate(part, known))
        found = known[part] = natively(part, x, t, age, t, age)
        assert found == pytest.approx(plain, rel=1e-13, abs=1e-14, nan_ok=True), part


@settings(max_examples=1500)
@given(
    formulas, numbers, times, times, st.sampled_from([0, 1e-9, 0.01, 0.5, 1, 4, 100]), st.sampled_from([0, 0.5, 1, 3])
)
def test_bounds_enclose_the_formula(text, x, t, age, width, speed):
    tree, steps = resolved(text), np.linspace(0, width, 41)
    grid = np.meshgrid(t + steps, age + speed * steps)
    parts = evaluate_parts(walk(tree), {X: float(x), T: grid[0], AGE_NOW: grid[1]})
    window = {X: float(x), T: t, AGE_NOW: age, T_END: t + width, AGE_END: age + speed * width}
    low, high = (float(evaluate(end, window)) for end in bounds(tree))
    values = np.broadcast_to(parts[tree], grid[0].shape)
    at_a_pole = np.zeros(values.shape, dtype=bool)  # a single point, where the sign of a zero decides
    for part, found in parts.items():
        if part.op != "table":
            at_a_pole |= np.isinf(found)
    values = values[~at_a_pole]
    slack = 1e-13 * np.abs(values) + 1e-14
    assert not (values < low - slack).any()
    assert not (values > high + slack).any()
    assert not (np.isnan(values).any() and math.isfinite(low) and math.isfinite(high)) or "/" in text or "%" in text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(t - 2)^2", (0, 4)), ("(t - 2) * (t - 2)", (0, 4)), ("1 / (1 + t)", (0.2, 1)), ("sin(t)", (math.sin(4), 1)),
        ("where(age > 1, 1 / age, 0)", (0, 1)), ("where(age > 3, sqrt(age - 3), 2)", (0, 2)), ("t % 10", (0, 4)),
        ("interp(t, [0, 1, 2, 9], [0, 5, 5, 12])", (0, 7)), ("t > 5", (0, 0)), ("exp(-1 / t)", (0, math.exp(-0.25))),
    ],
)  # fmt: skip
def test_bounds_are_tight_and_the_same_natively(text, expected):
    assert [natively(end, 0, 0, 0, 4, 4) for end in bounds(resolved(text))] == pytest.approx(expected)
