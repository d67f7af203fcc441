"""The delay of one of GreatSPN's general transitions, which it gives as a density in x."""

import math
from collections.abc import Callable

from spnbn.errors import FileError
from spnbn.formats.foreign.greatspn_formulas import X, spelled
from spnbn.formula.evaluate import simplify
from spnbn.formula.tree import INF, MINUS_INF, ONE, ZERO, Node, combine, is_number, node, number, substitute, walk

_DELAYS = {
    "I": "a", "Uniform": "uniform(a, b)", "Erlang": "erlang(b, a)", "TruncatedExp": "min(exponential(a), b)",
    "Pareto": "pareto(a, b)", "Triangular": "triangular(a, (a + b) / 2, b)",
}  # fmt: skip
_SHAPE = "it must be a sum of named laws and of terms c * Pow[x, n] * Exp[-a * x] * R[low, high], with c > 0 and a >= 0"
_MOST_TERMS, _MOST_POWER = 1000, 50


def delay_of(density: Node, value_of: Callable[[Node], float]) -> Node:
    """A mixture of its terms. `value_of` works a formula of the constants out, or gives NaN."""
    pairs = [_term(factors, value_of) for factors in _terms(density)]
    weights = [simplify(weight) for weight, _ in pairs]
    if any(value_of(weight) < 0 for weight in weights):
        raise FileError(f"a density with a negative term cannot be represented: {_SHAPE}")
    total = value_of(combine("+", weights, ZERO))
    if abs(total - 1) > 1e-6:
        raise FileError(f"this is no density: its total probability is {total:.7g}, and not 1")
    if len(pairs) == 1 and is_number(weights[0]):
        return pairs[0][1]
    return node("mixture", node("list", *weights), node("list", *(law for _, law in pairs)), MINUS_INF, INF)


def _varies(tree: Node) -> bool:
    return any(part is X or part.op == "call" for part in walk(tree))


def _terms(density: Node) -> list[list[Node]]:
    """Multiplied out: each term as its factors."""
    done: dict[Node, list[list[Node]]] = {}
    varying: set[Node] = set()
    for part in walk(density):
        if part is X or part.op == "call" or varying.intersection(part.args):
            varying.add(part)
        own = [done[arg] for arg in part.args]
        if part in varying and part.op in ("-", "neg"):
            done[part] = (own[0] if own[1:] else []) + [[number(-1), *term] for term in own[-1]]
        elif part in varying and part.op == "+":
            done[part] = own[0] + own[1]
        elif part in varying and part.op == "*":
            done[part] = [left + right for left in own[0] for right in own[1]]
        elif part in varying and part.op == "/" and part.args[1] not in varying:
            done[part] = [[*term, node("/", ONE, part.args[1])] for term in own[0]]
        else:
            done[part] = [[part]]
        if len(done[part]) > _MOST_TERMS or len(done[part][0]) > _MOST_TERMS:
            raise FileError(f"the density has more than {_MOST_TERMS:,} terms")
    return done[density]


def _term(factors: list[Node], value_of: Callable[[Node], float]) -> tuple[Node, Node]:
    """Its probability, and its law."""
    constant = combine("*", [factor for factor in factors if not _varies(factor)], ONE)
    varying = [factor for factor in factors if _varies(factor)]
    if len(varying) == 1 and varying[0].value in _DELAYS and not any(map(_varies, varying[0].args)):
        return constant, spelled(_DELAYS[varying[0].value], **dict(zip("ab", varying[0].args, strict=False)))
    power, decays, lows, highs = 0.0, [], [], []
    for factor in varying:
        if factor is X or (factor.op == "^" and factor.args[0] is X and is_number(factor.args[1])):
            power += 1 if factor is X else factor.args[1].value
        elif factor.op == "exp":
            decays += [_decay(term) for term in _terms(factor.args[0])]
        elif factor.value == "R" and not any(map(_varies, factor.args)):
            lows.append(factor.args[0])
            highs.append(factor.args[1])
        else:
            raise FileError(f"this density cannot be represented: {_SHAPE}")
    parts = {"c": constant, "low": combine("max", lows, ZERO), "high": combine("min", highs, INF)}
    decay = simplify(combine("+", decays, ZERO))
    if power % 1 or not 0 <= power <= _MOST_POWER or value_of(decay) < 0 or (decay is ZERO and not highs):
        raise FileError(f"this density cannot be represented: {_SHAPE}")
    return _with_decay(int(power) + 1, decay, parts) if decays else _polynomial(int(power) + 1, parts)


def _decay(factors: list[Node]) -> Node:
    """The a in a term -a * x."""
    if [factor for factor in factors if _varies(factor)] != [X]:
        raise FileError(f"this density cannot be represented: {_SHAPE}")
    return node("neg", substitute(combine("*", factors, ONE), {X: ONE}))


def _polynomial(order: int, parts: dict[str, Node]) -> tuple[Node, Node]:
    law = "uniform(low, high)" if order == 1 else f"uniform(low^{order}, high^{order})^(1 / {order})"
    return spelled(f"c * (high^{order} - low^{order}) / {order}", **parts), spelled(law, **parts)


def _with_decay(order: int, decay: Node, parts: dict[str, Node]) -> tuple[Node, Node]:
    """An Erlang law, cut to its range."""

    def tail(end: str) -> str:
        if parts[end] in (ZERO, INF):
            return "1" if parts[end] is ZERO else "0"
        return f"exp(-a * {end}) * ({' + '.join(f'(a * {end})^{k} / {math.factorial(k)}' for k in range(order))})"

    limits = "".join(f", {end}={end}" for end in ("low", "high") if parts[end] not in (ZERO, INF))
    chance = f"c * {math.factorial(order - 1)} / a^{order} * ({tail('low')} - {tail('high')})"
    return spelled(chance, a=decay, **parts), spelled(f"erlang({order}, a{limits})", a=decay, **parts)
