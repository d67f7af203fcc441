"""The timing that pm4py and TINA put on a transition of ISO PNML."""

from typing import Any

from spnbn.errors import FileError
from spnbn.formats.foreign.draft import Leftovers, as_value, choice, plain_number
from spnbn.formula.tree import number
from spnbn.reading.markup import Tag

# As in scipy: a uniform law has a start and a width, and the others a shape, a location and a scale.
_LAWS = {
    "immediate": (0, "0"), "deterministic": (1, "{0}"), "exponential": (1, ""),
    "uniform": (2, "uniform({0}, {0} + {1})"),
    "normal": (2, "normal({0}, {1}, low=0)"), "lognormal": (3, "{1} + lognormal(log({2}), {0})"),
    "gamma": (3, "{1} + gamma({0}, {2})"),
}  # fmt: skip


def _number(text: str) -> Any:
    if (value := plain_number(text)) is None:
        raise FileError(f'expected a number, got "{text:.40}"')
    return as_value(number(value))


def timing(tag: Tag, leftovers: Leftovers) -> dict[str, Any]:
    """The keys of a transition."""
    if interval := tag.one("delay"):
        return _interval(interval)
    own = [own for own in tag.all("toolspecific") if own.get("tool").lower() == "stochasticpetrinet"]
    given = {each.get("key").lower(): each.text for tool in own for each in tool.all("property")}
    law = given.get("distributiontype", "").lower()
    if law in ("", "undefined"):
        return {"untimed": True}
    count, text = choice("distributionType", law, _LAWS)
    values = [_number(item) for item in given.get("distributionparameters", "").split(";") if item.strip() and count]
    if len(values) != count:
        raise FileError(f"distributionParameters: {law} takes {count} numbers, as pm4py writes it, got {len(values)}")
    if law == "exponential":
        return {"rate": values[0]}
    if law == "normal" and values[0] < 6 * values[1]:
        leftovers.add("the negative times of normal delays", tag)
    is_fixed = count < 2 or (law in ("uniform", "normal") and values[1] == 0)
    delay = (values or [0])[0] if is_fixed else text.format(*values).removeprefix("0 + ")
    ties = {key: _number(given[key]) for key in ("weight", "priority") if given.get(key) and is_fixed}
    return {"delay": delay, **ties}


def _interval(delay: Tag) -> dict[str, Any]:
    ends = [own.text for interval in delay.all("interval") for own in interval.children]
    if len(ends) == 2 and plain_number(ends[0]) == 0 and plain_number(ends[1]) is None:
        return {"untimed": True}
    if len(ends) != 2 or ends[0] != ends[1]:
        raise FileError(
            f"its firing interval {ends} has no probability law, and so cannot be represented; remove the <delay>, and "
            "give the timing afterwards"
        )
    return {"delay": _number(ends[0])}
