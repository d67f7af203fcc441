"""The standard measures of a system."""

from spnbn.errors import ModelError, unknown
from spnbn.formula.expression import Formula, as_formula, tree_of
from spnbn.formula.functions import average, fired, first, integral, never
from spnbn.formula.tree import CLOCKS, RANDOM, names
from spnbn.model.declarations import Declarations, Element
from spnbn.model.systems.parts import NOW, add, arcs, joined, named
from spnbn.model.systems.structure import Structures

MEASURES = ("reliability", "availability", "mean_availability", "mttf", "failures", "performance", "cost")
LAST = -1e9  # the priority of what must see only states in which time passes
_ROLES = ("repair", "replacement", "inspection")


def add_measures(keys: Element, structures: Structures, flat: Declarations) -> None:
    """With the parameters system.up and system.performance; and, to count failures, a place and two transitions."""
    level, costs = structures.level(keys), keys.get("costs", {})
    add(flat, "parameters", "system.up", value=level.up)
    add(flat, "parameters", "system.performance", value=level.performance)
    wanted, up = keys.get("measures", [name for name in MEASURES if costs or name != "cost"]), named("system.up")
    for name in wanted:
        if name not in MEASURES:
            raise ModelError(f"measures: {unknown('measure', name, MEASURES)}")
    if ("cost" in wanted) != bool(costs):
        raise ModelError('the measure "cost" and costs= need each other')
    if "failures" in wanted or "failure" in costs:
        down, last = arcs("system.down"), as_formula(LAST)
        add(flat, "places", "system.down")
        add(
            flat,
            "transitions",
            "system.fails",
            "bookkeeping",
            outputs=down,
            inhibitors=down,
            guard=~up,
            priority=last,
            **NOW,
        )
        add(flat, "transitions", "system.recovers", "bookkeeping", inputs=down, guard=up, priority=last, **NOW)
    formulas = {
        "reliability": never(~up), "availability": up, "mean_availability": average(up), "mttf": first(~up),
        "failures": fired("system.fails"), "performance": named("system.performance"),
        "cost": joined("+", (_cost(key, price, flat) for key, price in costs.items())),
    }  # fmt: skip
    for name in wanted:
        add(flat, "measures", name, formula=formulas[name])
    if keys.get("stop"):
        flat.stops.append({"condition": ~up})


def _cost(key: str, price: Formula, flat: Declarations) -> Formula:
    if key == "downtime":
        return integral(price * ~named("system.up"))
    named_one = ["system.fails"] if key == "failure" else [key] * (key in flat.transitions)
    counted = [name for name, role in flat.roles.items() if role == key] if key in _ROLES else named_one
    if key in _ROLES and not counted:
        raise ModelError(f"costs: no component has any {key}; for an included net, name its transitions")
    if not counted:
        raise ModelError(f"costs: {unknown('cost', key, ['failure', 'downtime', *_ROLES, *flat.transitions])}")
    if _is_steady(price, flat):
        return price * joined("+", map(fired, counted))
    add(flat, "variables", spent := f"system.spent_{len(flat.variables)}")
    for name in counted:
        flat.transitions[name]["set"] = flat.transitions[name].get("set", {}) | {spent: named(spent) + price}
    return named(spent)


def _is_steady(price: Formula, flat: Declarations) -> bool:
    """Whether it is the same at each firing of a replication."""
    pending, seen = [tree_of(price)], set[str]()
    for tree in pending:
        used = {*names(tree, "name"), *names(tree, "tokens")} - seen
        if tree.reads & (CLOCKS | RANDOM) or not all(name in flat.parameters or name in flat.factors for name in used):
            return False
        seen |= used
        pending += [tree_of(flat.parameters[name]["value"]) for name in used & flat.parameters.keys()]
    return True
