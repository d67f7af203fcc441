"""Linear Gaussian nodes: recognising them, and drawing them exactly given observed values."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spnbn.factors.network import Continuous, Draws, Factor
from spnbn.factors.streams import Uniforms
from spnbn.formula.tree import INF, MINUS_INF, Node, is_number, walk

_CONSTANT, _NOISE = 0, 1  # keys beside the parents' names in a linear form
_Form = dict[str | int, float]


class Linear(NamedTuple):
    """value = intercept + sum of slope * parent + normal noise."""

    intercept: float
    slopes: dict[str, float]
    sd: float


def as_linear(factor: Factor) -> Linear | None:
    """The node's coefficients, if it is linear Gaussian."""
    if not isinstance(factor, Continuous):
        return None
    forms: dict[Node, _Form | None] = {}
    for part in walk(factor.law):
        args = [forms[arg] for arg in part.args]
        forms[part] = None if None in args else _form(part, [arg or {} for arg in args])
    form = forms[factor.law]
    if form is None or not form.get(_NOISE):
        return None
    slopes = {name: slope for name, slope in form.items() if isinstance(name, str)}
    return Linear(form.get(_CONSTANT, 0.0), slopes, abs(form[_NOISE]))


def _form(part: Node, args: list[_Form]) -> _Form | None:
    def scaled(form: _Form, by: float) -> _Form:
        return {key: value * by for key, value in form.items()}

    def added(a: _Form, b: _Form) -> _Form:
        total = {key: a.get(key, 0.0) + b.get(key, 0.0) for key in a | b}
        return total | {_NOISE: float(np.hypot(a.get(_NOISE, 0.0), b.get(_NOISE, 0.0)))}

    constant = [arg.value if is_number(arg) else None for arg in part.args]
    match part.op, constant:
        case ("number" | "literal", _):
            return {_CONSTANT: part.value}
        case ("factor", _):
            return {part.value: 1.0}
        case ("neg", _):
            return scaled(args[0], -1)
        case ("+" | "-", _):
            return added(args[0], scaled(args[1], 1 if part.op == "+" else -1))
        case ("*", [float(by), _]):
            return scaled(args[1], by)
        case ("*" | "/", [_, float(by)]) if by:
            return scaled(args[0], by if part.op == "*" else 1 / by)
        case ("draw", [_, float(sd), _, _]) if part.value == "normal" and part.args[2:] == (MINUS_INF, INF):
            return added(args[0], {_NOISE: sd})
    return None


class GaussianPosterior:
    """Draws of a linear Gaussian network given the values of some nodes: numbers, or one for each row."""

    def __init__(self, nodes: Mapping[str, Linear], observed: Mapping[str, Any]) -> None:
        self.observed = dict(observed)
        self.hidden: Sequence[str] = [name for name in nodes if name not in observed]
        # Each node is one equation, (value - mean) / sd = standard noise. Solving them by QR keeps the digits
        # that a covariance matrix would lose to a precise sensor or to mixed scales.
        rows = np.zeros((len(nodes), len(self.hidden)))
        targets = np.zeros((len(nodes), *np.broadcast_shapes(*map(np.shape, observed.values()))))
        column = {name: index for index, name in enumerate(self.hidden)}
        for index, (name, line) in enumerate(nodes.items()):
            targets[index] = line.intercept / line.sd
            for other, weight in ((name, 1.0), *((parent, -slope) for parent, slope in line.slopes.items())):
                if other in observed:
                    targets[index] -= weight * observed[other] / line.sd
                else:
                    rows[index, column[other]] += weight / line.sd
        rotation, triangle = np.linalg.qr(rows)
        self.spread = np.linalg.inv(triangle)
        self.mean = self.spread @ (rotation.T @ targets)

    def draw(self, uniforms: Uniforms, count: int) -> Draws:
        """One draw for each row."""
        from scipy.special import ndtri

        draws = {name: np.full(count, value) for name, value in self.observed.items()}
        noise = [ndtri(uniforms(name, 0)) for name in self.hidden]
        for name, mean, weights in zip(self.hidden, self.mean, self.spread, strict=True):
            draws[name] = mean + sum(weight * own for weight, own in zip(weights, noise, strict=True))
        return draws
