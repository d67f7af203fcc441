"""The unit of a measure, as far as its formula shows."""

from spnbn.formula.expression import tree_of
from spnbn.formula.tree import condition
from spnbn.model.net import Net


def quantity_label(net: Net, name: str) -> str:
    """A name for an axis; with the net's time unit if it is a time, or a count for each unit of time."""
    measures, unit = net._flat.measures, net.time_unit
    if name not in measures or not unit:
        return name
    tree = tree_of(measures[name]["formula"])
    if tree.op == "throughput":
        return f"{name} (1/{unit})"
    if tree.op == "integral":
        (inner,) = tree.args
        is_time = condition(inner) is inner or (inner.op in ("name", "tokens") and inner.value in net._flat.places)
    else:
        is_time = tree.op == "first"
    return f"{name} ({unit})" if is_time else name
