"""The functions that a formula may call, and how a call's arguments make a node."""

from collections.abc import Mapping, Sequence

from spnbn.errors import ModelError, unknown
from spnbn.formula.families import FAMILIES
from spnbn.formula.foreign import Function
from spnbn.formula.tree import INF, MINUS_INF, Node, combine, is_number, node

UNARY = ("abs", "floor", "ceil", "sign", "sqrt", "exp", "expm1", "log", "log1p", "log10", "sin", "cos", "tanh", "erf")
SIGNATURES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(UNARY, ("x",)),
    "where": ("condition", "then", "otherwise"),
    "interp": ("x", "xs", "values"),
    "interp2": ("x", "y", "xs", "ys", "values"),
    "integral": ("x",),
    "average": ("x",),
}
LAWS: dict[str, tuple[str, ...]] = {
    **{name: family.parameters for name, family in FAMILIES.items()},
    "empirical": ("values",),
    "mixture": ("weights", "components"),
}
LATCHES = ("ever", "never", "first")
_BY_NAME = {"tokens": "tokens", "factor": "factor_named", "fired": "fired", "throughput": "throughput"}
FUNCTIONS = (*SIGNATURES, *LAWS, *LATCHES, *_BY_NAME, "min", "max", "scipy")
_HINTS = {
    "ln": 'the natural logarithm is "log"',
    "pow": 'write "x^y"',
    "round": 'write "floor(x + 0.5)"',
    "if": "write where(condition, then, otherwise)",
    "poisson": "write scipy('poisson', mu)",
    "binomial": "write scipy('binom', n, p)",
}


def call(function: str, args: Sequence[Node], keywords: Mapping[str, Node]) -> Node:
    """The node for `function(*args, **keywords)`."""
    if function in SIGNATURES:
        return node(function, *_bind(function, SIGNATURES[function], args, keywords))
    if function in LAWS:
        return _law(function, args, keywords)
    if function in LATCHES:
        return _latch(function, args, keywords)
    if function in _BY_NAME:
        (name,) = _bind(function, ("name",), args, keywords)
        if name.op not in ("name", "text", "tokens", "factor_named"):
            raise ModelError(f"{function}() takes a name, such as {function}('pump 1')")
        return node(_BY_NAME[function], value=name.value)
    if function in ("min", "max"):
        terms = args[0].args if len(args) == 1 and args[0].op == "list" else args
        if keywords or not terms or (len(terms) == 1 == len(args) and args[0].op != "list"):
            raise ModelError(
                f"{function}() takes two or more values, or a list, without keywords; for an extreme over time, keep "
                "it in a variable with set"
            )
        return combine(function, terms, INF)
    if function in ("scipy", "python"):
        return _foreign(function, args, keywords)
    if function in _HINTS:
        raise ModelError(f'unknown function "{function}": {_HINTS[function]}')
    raise ModelError(unknown("function", function, FUNCTIONS))


def _bind(function: str, parameters: Sequence[str], args: Sequence[Node], keywords: Mapping[str, Node]) -> list[Node]:
    usage = f"{function}({', '.join(parameters)})"
    if len(args) > len(parameters):
        raise ModelError(f"{usage} got {len(args)} arguments")
    bound = dict(zip(parameters, args, strict=False))
    for key, value in keywords.items():
        if key not in parameters:
            raise ModelError(f"{usage}: {unknown('keyword', key, parameters)}")
        if key in bound:
            raise ModelError(f'{usage} got "{key}" twice')
        bound[key] = value
    for key in parameters:
        if key not in bound:
            hint = "; it is a distribution, and the gamma function is sp.function(math.gamma)" * (function == "gamma")
            raise ModelError(f'{usage} lacks "{key}"{hint}')
    return [bound[key] for key in parameters]


def _law(function: str, args: Sequence[Node], keywords: Mapping[str, Node]) -> Node:
    """A distribution's node ends with its two limits of truncation."""
    parameters, rest = LAWS[function], dict(keywords)
    still_wanted = parameters[len(args) :]
    low = MINUS_INF if "low" in still_wanted else rest.pop("low", MINUS_INF)
    high = INF if "high" in still_wanted else rest.pop("high", INF)
    bound = _bind(function, parameters, args, rest)
    if function in FAMILIES:
        return node("draw", *bound, low, high, value=function)
    return node(function, *bound, low, high)


def _latch(function: str, args: Sequence[Node], keywords: Mapping[str, Node]) -> Node:
    rest = dict(keywords)
    instants = rest.pop("instants", None)
    if instants is not None and not (is_number(instants) and instants.value in (0, 1)):
        raise ModelError(f"{function}(): instants must be True or False")
    return node(function, *_bind(function, ("condition",), args, rest), value=bool(instants and instants.value))


def _foreign(function: str, args: Sequence[Node], keywords: Mapping[str, Node]) -> Node:
    if not args or args[0].op != "text":
        raise ModelError(f"{function}() takes a quoted name first")
    if function == "python":  # how a saved result spells a function that it could not store
        return node("python", *args[1:], value=Function(None, args[0].value))
    rest = dict(keywords)
    low, high = rest.pop("low", MINUS_INF), rest.pop("high", INF)
    return node("scipy", *args[1:], *rest.values(), low, high, value=(args[0].value, tuple(rest)))
