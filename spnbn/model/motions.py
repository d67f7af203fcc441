"""Check the variables that change between firings, and how other formulas read them."""

from collections.abc import Callable, Iterator

from spnbn.errors import ModelError, blame
from spnbn.formula.expression import Formula
from spnbn.formula.steps import is_stepwise, replace_steps
from spnbn.formula.tree import FACTOR, STATE, TIME, ZERO, Node, T, is_number, names, node, substitute, walk
from spnbn.formula.vocabulary import LATCHES
from spnbn.model.declarations import PROCESSES, Element
from spnbn.model.frozen import Model, Motion

TOLERANCE = 1e-7
Resolve = Callable[[Formula, int], Node]  # a formula, and what it may read


def read_motion(element: Element, resolve: Resolve) -> Motion | None:
    """None for a variable that only firings change."""
    for kind, keys in PROCESSES.items():
        if kind in element:
            formulas = {}
            for key in keys:
                with blame(f"{kind}: {key}"):
                    own = formulas[key] = resolve(element[kind][key], FACTOR | STATE | TIME)
                    if is_number(own) and not (0 if key != "drift" else -1e308) <= own.value < 1e308:
                        raise ModelError(
                            f"it must be finite{' and not negative' * (key != 'drift')}, got {own.value:g}"
                        )
            return Motion(kind, formulas)
    if "flow" not in element:
        return None
    limits = {"tolerance": TOLERANCE, "scale": 0.0}
    for key, (least, most) in {"tolerance": (1e-13, 0.01), "scale": (1e-300, 1e300)}.items():
        if key in element:
            with blame(key):
                limits[key] = resolve(element[key], 0).value
                if not least <= limits[key] <= most:
                    raise ModelError(f"it must lie from {least:g} to {most:g}, got {limits[key]:g}")
    with blame("flow"):
        return Motion("flow", {"flow": resolve(element["flow"], FACTOR | STATE | TIME)}, **limits)


def in_time(model: Model, tree: Node) -> Node:
    """The formula with each moving variable marked as a function of `t`, to tell what moves and what steps."""
    leaves = (node("variable", value=name) for name in model.motions)
    return substitute(tree, {leaf: node("+", leaf, T) for leaf in leaves}) if model.motions else tree


def _integrated(model: Model) -> Iterator[tuple[str, Node]]:
    """The formulas that are integrated over time, each with its owner."""
    for name, motion in model.motions.items():
        yield from ((f'variable "{name}": {key}', tree) for key, tree in motion.formulas.items())
    for name, own in model.transitions.items():
        yield f'transition "{name}": speed', own.speed
        if own.rate and (not is_stepwise(in_time(model, own.speed)) or any(p.op == "python" for p in walk(own.rate))):
            yield f'transition "{name}": rate', own.rate
    for owner, measure in _measures(model):
        yield from ((owner, part.args[0]) for part in walk(measure) if part.op in ("integral", "average"))


def _measures(model: Model) -> list[tuple[str, Node]]:
    named = [(f'measure "{name}"', measure) for name, measure in model.measures.items()]
    return named + [("stop_when", stop.args[0]) for stop in model.stops]


def check_motions(model: Model) -> None:
    """Refuse what the engine could only do on a grid."""
    processes = {name for name, motion in model.motions.items() if motion.kind != "flow"}
    for name in sorted(processes):
        for key, tree in model.motions[name].formulas.items():
            if not is_stepwise(in_time(model, tree)) or processes.intersection(names(tree, "variable")):
                raise ModelError(
                    f'variable "{name}": {key}: it may read the marking, factors and conditions on t, but nothing '
                    "that changes smoothly, and no process; let a transition change it"
                )
    for owner, tree in _integrated(model) if processes else ():
        smooth = replace_steps(in_time(model, tree), lambda part: ZERO)
        for name in sorted(processes.intersection(names(smooth, "variable"))):
            raise ModelError(
                f'{owner}: it is integrated over time, and the path of "{name}" is too rough for that; use it in a '
                "condition, in a plain rate, or in a firing"
            )
    for owner, measure in [*_measures(model), *(("stop_when", stop) for stop in model.stops)]:
        for part in walk(measure):
            inside = walk(part.args[0]) if part.op in (*LATCHES, "integral", "average") else ()
            for inner in inside:
                if inner.op in ("integral", "average") and not is_stepwise(in_time(model, inner.args[0])):
                    raise ModelError(
                        f"{owner}: the {inner.op} of a formula that moves with t cannot stand inside {part.op}(); "
                        "make it a variable with a flow"
                    )
