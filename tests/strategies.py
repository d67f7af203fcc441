"""Hypothesis strategies for formulas of t, age and a state `x`."""

from hypothesis import strategies as st

from spnbn.formula.vocabulary import UNARY

numbers = st.one_of(
    st.sampled_from([0, 1, 2, 3, -1, -2, 0.5, 10]), st.floats(-20, 20).map(lambda value: round(value, 3))
)
times = st.one_of(st.sampled_from([0.0, 0.5, 1.0, 2.0, 3.0]), st.floats(0, 30))

_UNARY = [
    *(f"{name}({{}})" for name in UNARY),
    "-({})", "(not {})", "({})^2", "({})^-1", "({})^3", "({})^0.5", "interp({}, [-1, 0.5, 2, 7], [3, -1, -1, 4])",
]  # fmt: skip
_BINARY = [
    *(f"(({{}}) {op} ({{}}))" for op in ["+", "-", "*", "/", "%", "^", "<", "<=", ">", ">=", "==", "!=", "and", "or"]),
    "min({}, {})", "max({}, {})", "where(age > 1, {}, {})", "where(2 >= t and x < age, {}, {})",
    "interp2({}, {}, [0, 1, 5], [-2, 3], [[1, 4], [-2, 0], [3, 3]])",
]  # fmt: skip


def _grow(inner):
    return st.one_of(
        st.builds(str.format, st.sampled_from(_UNARY), inner),
        st.builds(str.format, st.sampled_from(_BINARY), inner, inner),
        st.builds("where({}, {}, {})".format, inner, inner, inner),
    )


formulas = _grow(
    st.recursive(st.one_of(st.sampled_from(["t", "age", "t", "age", "x"]), numbers.map(str)), _grow, max_leaves=8)
)
