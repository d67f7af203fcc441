"""The sections of a report that describe the model: its picture, its assumptions and its factors."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from spnbn.factors.marginals import DRAWS, marginals
from spnbn.factors.network import Discrete, Network
from spnbn.model.declarations import Element, law_text, plain
from spnbn.model.frozen import ARC_KINDS
from spnbn.model.net import Net
from spnbn.model.settings import Settings
from spnbn.render.page import Block, Paragraph, Table

_MOST_TABLE_ROWS = 500


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{key}: {_text(item)}" for key, item in value.items())
    return (
        ", ".join(map(_text, value))
        if isinstance(value, list)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def _transition_row(name: str, element: Element) -> list[str]:
    keys = plain(element)
    for kind in set(ARC_KINDS) & set(keys):
        keys[kind] = [place if weight == 1 else f"{place} × {weight}" for place, weight in keys[kind].items()]
    if "set" in keys:
        keys["set"] = [f"{variable} = {formula}" for variable, formula in keys["set"].items()]
    timing = {key: keys.pop(key) for key in ("rate", "delay") if key in keys}
    return [name, _text(keys.pop("inputs", "")), _text(keys.pop("outputs", "")), _text(timing), _text(keys)]


def _variable_row(name: str, element: Element) -> list[str]:
    keys = plain(element)
    return [name, str(keys.pop("initial", 0)), _text(keys) or "constant"]


def assumptions(net: Net, settings: Settings) -> list[Block]:
    """All that was declared, with the values that this run changed."""
    declared, changed = net._flat, plain(settings.parameters)

    def value(name: str, element: Element) -> str:
        return (
            f"{changed[name]} (set for this run; the model has {element['value']!s})"
            if name in changed
            else str(element["value"])
        )

    built = {"Life": net._declared.lives, "Component": net._declared.components, "Block": net._declared.blocks}
    tables = [
        *(
            Table(f"{kind}: {name}", ["key", "value"], [[key, _text(item)] for key, item in plain(own).items()])
            for kind, section in built.items()
            for name, own in section.items()
        ),
        Table("System", ["key", "value"], [[key, _text(item)] for key, item in plain(net._declared.system).items()]),
        Table("Parameters", ["name", "value"], [[name, value(name, own)] for name, own in declared.parameters.items()]),
        Table(
            "Places",
            ["name", "initial tokens", "capacity"],
            [
                [name, str(own.get("tokens", 0)), str(own.get("capacity", "none"))]
                for name, own in declared.places.items()
            ],
        ),
        Table(
            "Variables",
            ["name", "initial value", "between firings"],
            [_variable_row(*item) for item in declared.variables.items()],
        ),
        Table(
            "Transitions",
            ["name", "from", "to", "timing", "other keys"],
            [_transition_row(*item) for item in declared.transitions.items()],
        ),
        *(
            Table(f"Shocks: {name}", ["key", "value"], [[key, _text(item)] for key, item in plain(own).items()])
            for name, own in declared.shocks.items()
        ),
        Table(
            "Measures", ["name", "formula"], [[name, str(own["formula"])] for name, own in declared.measures.items()]
        ),
    ]
    notes = [f"Times are in {net.time_unit}, and rates per {net.time_unit}."] if net.time_unit else []
    for stop in declared.stops:
        briefly = ", even for an instant" if "instants" in stop else ""
        notes.append(f"A replication stops, and keeps its last state, once {stop['condition']!s} holds{briefly}.")
    if settings.warmup:
        notes.append(f"Averages and throughputs leave out a warm-up of {settings.warmup:g}.")
    return [*([Paragraph(" ".join(notes))] if notes else []), *(table for table in tables if table.rows)]


def _conditional_table(factor: Discrete, network: Network) -> Table:
    parents = [states.labels for parent in factor.parents if (states := network[parent].states)]
    given = (", ".join(map(str, labels)) or "always" for labels in itertools.product(*parents))
    rows = [
        [own, *(f"{share:.6g}" for share in row)]
        for own, row in zip(given, factor.table.reshape(-1, len(factor.states)), strict=True)
    ]
    caption = f"P({factor.name}{' | ' * bool(parents)}{', '.join(factor.parents)})"
    if len(rows) > _MOST_TABLE_ROWS:
        caption += f": the first {_MOST_TABLE_ROWS} of {len(rows):,} rows; the model file has all"
    return Table(caption, [", ".join(factor.parents), *map(str, factor.states.labels)], rows[:_MOST_TABLE_ROWS])


def factor_tables(net: Net, network: Network, settings: Settings) -> list[Block]:
    """Each node's law, and what was pinned or observed."""
    if not network:
        return []
    when = "once for each replication" if settings.redraw == "run" else "at the start, and again after each firing"
    notes = [f"The factors are drawn {when}."]
    notes += [f'"{name}" picks {law_text(own)}.' for name, own in net._flat.factors.items() if "rows" in own]
    pinned: Mapping[str, Any] = {name: value for name, value in plain(settings.parameters).items() if name in network}
    for what, values in (("Pinned", pinned), ("Evidence", settings.evidence)):
        if values:
            notes.append(f"{what}: {'; '.join(f'{name} = {value}' for name, value in values.items())}.")
    found, rows = marginals(network, settings.evidence), []
    for name, element in net._flat.factors.items():
        if network[name].states is None:
            draws = found[name].draws
            with np.errstate(all="ignore"):
                figures = [
                    f"{draws.mean():.4g}",
                    f"{draws.std():.3g}",
                    "{:.4g} to {:.4g}".format(*np.quantile(draws, [0.025, 0.975])),
                ]
            rows.append([name, str(pinned.get(name, law_text(element))), *figures])
    blocks: list[Block] = [Paragraph(" ".join(notes))]
    blocks += [
        _conditional_table(factor, network)
        for name, element in net._flat.factors.items()
        if isinstance(factor := network[name], Discrete) and not element.keys() & {"rows", "values"}
    ]
    if rows:
        caption = f"Continuous factors, from {DRAWS:,} draws{' given the evidence' * bool(settings.evidence)}"
        blocks.append(Table(caption, ["name", "law", "mean", "sd", "central 95%"], rows))
    return blocks
