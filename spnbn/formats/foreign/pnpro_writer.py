"""Write a net as a GreatSPN project, or list all that stands in the way."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree as ET

from spnbn.errors import FileError, blame
from spnbn.formats.foreign.draft import free_name
from spnbn.formats.foreign.greatspn_spelling import density, spell
from spnbn.formats.foreign.layout import points
from spnbn.formats.foreign.own_pnml import as_xml, xml_text
from spnbn.formula.evaluate import simplify
from spnbn.formula.expression import Formula, tree_of
from spnbn.formula.templates import fill
from spnbn.formula.tree import INF, MINUS_INF, ONE, ZERO, Node, combine, is_number, names, node, number
from spnbn.model import rules, shocks
from spnbn.model.frozen import Transition
from spnbn.model.net import Net
from spnbn.reading.notes import note, some

_KEYWORDS = (
    "x", "when", "ever", "True", "False", "Infinite", "Single", "All", "in", "I", "R", "Min", "Max", "Mod", "Pow", "If",
    "Abs", "Exp", "Call", "Uniform", "Erlang",
)  # fmt: skip
_COUNTS = ("tokens", "inputs", "outputs", "inhibitors", "servers")


def pnpro_text(net: Net) -> str:
    """The file's text. Its net behaves as ours does."""
    writer = _Writer(net)
    if writer.obstacles:
        listed = "".join(f"\n  {own}" for own in writer.obstacles[:40])
        more = f"\n  and {len(writer.obstacles) - 40:,} more" * (len(writer.obstacles) > 40)
        raise FileError(f"GreatSPN cannot express this net; .pnml and .toml can. The obstacles:{listed}{more}")
    for remark, subjects in writer.remarks.items():
        note(f"{remark}: {some(subjects)}")
    return xml_text(writer.root)


class _Writer:
    def __init__(self, net: Net) -> None:
        self.model, self.declared = model, declared = net._freeze(), shocks.expand(net._flat)
        self.remarks: dict[str, list[str]] = {}
        self.obstacles = [f'variable "{name}": there are only places' for name in model.variables]
        self.obstacles += ["stop_when: a run cannot be stopped"] * bool(model.stops)
        self.taken = {*_KEYWORDS}
        self.places = {name: self._name(name) for name in model.places}
        self.constants: dict[str, tuple[str, str]] = {}
        self.kept = {} if declared.run.get("parameters") else self._whole_values()
        levels = {
            own.priority.value for own in model.transitions.values() if own.is_immediate and is_number(own.priority)
        }
        self.priorities = {level: rank for rank, level in enumerate(sorted(levels), start=1)}

        self.root = ET.Element("project", name=as_xml(net.name), version="121")
        page = ET.SubElement(self.root, "gspn", name=as_xml(net.name))
        self.nodes, self.edges = ET.SubElement(page, "nodes"), ET.SubElement(page, "edges")
        where = {key: {"x": str(x), "y": str(y)} for key, (x, y) in points(model, declared, 6).items()}
        for name, place in model.places.items():
            tag = ET.SubElement(self.nodes, "place", where["place", name], name=self.places[name])
            with self._trying(f'place "{name}": tokens'):
                tag.set("marking", self._value(declared.places[name].get("tokens"), place.tokens, "whole"))
        for name, own in model.transitions.items():
            self._transition(
                own, ET.SubElement(self.nodes, "transition", where["transition", name], name=self._name(name))
            )
        for row, (name, (spelled, value)) in enumerate(self.constants.items(), start=1):
            keys = {"name": spelled, "consttype": self.kept[name], "value": value, "x": "1", "y": str(row)}
            ET.SubElement(self.nodes, "constant", keys)
        lost = {
            "measures": model.measures, "factors that nothing reads": model.network, "settings of a run": declared.run,
            "the time unit": net.time_unit, "the description": net.description,
            "the names of parameters, whose values are written out": declared.parameters.keys() - self.constants.keys(),
        }  # fmt: skip
        for what in filter(lost.get, lost):
            self._remark("PNPRO does not keep", what)

    def _remark(self, remark: str, subject: str) -> None:
        self.remarks.setdefault(remark, []).append(subject)

    @contextmanager
    def _trying(self, where: str) -> Iterator[None]:
        try:
            with blame(where):
                yield
        except FileError as error:
            self.obstacles.append(str(error))

    def _name(self, name: str) -> str:
        found = free_name(re.sub(r"[^A-Za-z0-9_]|^(?=\d)", "_", name), self.taken)
        if found != name:
            self._remark("GreatSPN needs plain names, each used once", f'"{name}" is "{found}"')
        return found

    def _whole_values(self) -> dict[str, str]:
        """The parameters that can stay constants: numbers that only ever stand alone, all as counts or all as rates."""
        kinds: dict[str, set[str]] = {}
        capacities = {name for name, place in self.model.places.items() if place.capacity}
        for section in ("parameters", "places", "transitions"):
            for name, element in getattr(self.declared, section).items():
                reworked = element.keys() & {"reads", "clears"} or capacities.intersection(element.get("outputs", ()))
                reworked = reworked or (section == "transitions" and self._has_total_rate(self.model.transitions[name]))
                for key, value in element.items():
                    for formula in value.values() if isinstance(value, dict) else [value]:
                        tree = tree_of(formula) if isinstance(formula, Formula) else ZERO
                        kind = "INTEGER" if key in _COUNTS else "REAL" if key in ("rate", "weight") else ""
                        for used in names(tree, "name"):
                            kinds.setdefault(used, set()).add("" if tree.op != "name" or reworked else kind)
        return {
            name: next(iter(kinds[name]))
            for name, element in self.declared.parameters.items()
            if kinds.get(name) in ({"INTEGER"}, {"REAL"})
            and is_number(own := tree_of(element["value"]))
            and own is not INF
        }

    def _value(self, written: Formula | None, tree: Node, kind: str) -> str:
        text, source = spell(tree, self.places, kind), ZERO if written is None else tree_of(written)
        if source.op != "name" or source.value not in self.kept:
            return text
        if source.value not in self.constants:
            self.constants[source.value] = self._name(source.value), text
        return self.constants[source.value][0]

    @staticmethod
    def _has_total_rate(own: Transition) -> bool:
        """Whether its rate is written as an expression, which GreatSPN does not multiply by the servers."""
        return own.rate is not None and (
            not is_number(own.rate) or own.speed is not ONE or bool(own.reads or own.clears)
        )

    def _transition(self, own: Transition, tag: ET.Element) -> None:
        where, element = f'transition "{own.name}"', self.declared.transitions[own.name]
        arcs, guard = self._arcs(own)
        for kind, weights in arcs.items():
            for place, tree in weights.items():
                ends = [self.places[place], tag.attrib["name"]][:: -1 if kind == "outputs" else 1]
                with self._trying(f'{where}: {kind}: "{place}"'):
                    weight = self._value(element.get(kind, {}).get(place), tree, "whole")
                    ET.SubElement(self.edges, "arc", tail=ends[0], head=ends[1], kind=kind[:-1].upper(), mult=weight)
        with self._trying(f"{where}: guard"):
            if guard is not ONE:
                tag.set("guard", spell(guard, self.places, "condition"))
        for other in own.restarts:
            if self.model.transitions[other].delay not in (None, ZERO):
                self.obstacles.append(f'{where}: restarts: a firing cannot restart the clock of "{other}"')
        with self._trying(where):
            timing = self._immediate if own.is_immediate else self._general if _rate(own) is None else self._exponential
            tag.attrib.update(timing(own, element))

    def _arcs(self, own: Transition) -> tuple[dict[str, dict[str, Node]], Node]:
        """A read arc is a loop, a reset takes all, and a capacity is an inhibitor."""
        inputs, outputs, inhibitors, guard = dict(own.inputs), dict(own.outputs), dict(own.inhibitors), own.guard
        for place in dict.fromkeys((*own.reads, *own.clears)):
            taken = inputs.get(place, ZERO)
            needed = fill("max(a, b)", a=taken, b=own.reads.get(place, ZERO))
            if place in own.clears:
                inputs[place] = simplify(node("max", rules.tokens(place), needed))
            else:
                inputs[place], outputs[place] = needed, fill("o + n - i", o=outputs.get(place, ZERO), n=needed, i=taken)
        for place in own.outputs:
            if (capacity := self.model.places[place].capacity) is None:
                continue
            change = rules.fixed_change(own, place)
            if change is None or not is_number(capacity) or change > capacity.value:
                left = ZERO if place in own.clears else node("-", rules.tokens(place), own.inputs.get(place, ZERO))
                fits = simplify(node("<=", node("+", left, own.outputs[place]), capacity))
                guard = fits if guard is ONE else node("and", guard, fits)
            elif change > 0:
                full = number(capacity.value - change + 1)
                inhibitors[place] = fill("min(a, b)", a=inhibitors[place], b=full) if place in inhibitors else full
        for place in [place for place, tree in inhibitors.items() if is_number(tree) and tree.value == 0]:
            guard = ZERO
            del inhibitors[place]
        kinds = {"inputs": inputs, "outputs": outputs, "inhibitors": inhibitors}
        return {
            kind: {place: tree for place, tree in weights.items() if not is_number(tree) or tree.value}
            for kind, weights in kinds.items()
        }, guard

    def _immediate(self, own: Transition, element: Mapping[str, Any]) -> dict[str, str]:
        if not is_number(own.priority):
            raise FileError("priority: it must be a constant")
        if own.weight is ZERO or own.servers is not ONE:
            raise FileError("there, an immediate transition has a weight above 0, and no servers")
        with blame("weight"):
            weight = self._value(element.get("weight"), own.weight, "real")
        if not is_number(own.weight):
            self._remark(
                "in GreatSPN a transition is disabled while its weight is 0, and here it is not", f'"{own.name}"'
            )
        return {"type": "IMM", "weight": weight, "priority": str(self.priorities[own.priority.value])}

    def _exponential(self, own: Transition, element: Mapping[str, Any]) -> dict[str, str]:
        rate = _rate(own)
        assert rate is not None
        if own.memory == "continue":
            raise FileError("memory: no clock runs while its transition is disabled")
        with blame("rate"):
            if is_number(rate) and is_number(own.servers) and own.speed is ONE and not (own.reads or own.clears):
                servers = (
                    "Infinite" if own.servers is INF else self._value(element.get("servers"), own.servers, "whole")
                )
                return {"type": "EXP", "delay": self._value(element.get("rate"), rate, "real"), "nservers": servers}
            for factor in (own.speed, _degree(own)):
                rate = rate if factor is ONE else simplify(node("*", rate, factor))
            return {"type": "EXP", "delay": spell(rate, self.places), "nservers": "1"}

    def _general(self, own: Transition, element: Mapping[str, Any]) -> dict[str, str]:
        assert own.delay is not None
        usual = {"servers": ONE, "speed": ONE, "memory": "restart", "weight": ONE, "priority": ZERO}
        self.obstacles += [
            f'transition "{own.name}": {key}: there, a general delay has only the default'
            for key, value in usual.items()
            if getattr(own, key) != value
        ]
        with blame("delay"):
            return {"type": "GEN", "delay": density(own.delay)}


def _rate(own: Transition) -> Node | None:
    """Its hazard, if it has no memory."""
    delay = own.delay
    if delay is None:
        return own.rate
    is_exponential = delay.value == "exponential" and delay.args[1:] == (MINUS_INF, INF) and is_number(delay.args[0])
    return delay.args[0] if is_exponential and own.memory != "continue" else None


def _degree(own: Transition) -> Node:
    """As `rules.degree`, with a large count for an arc that takes nothing."""
    if own.servers is ONE:
        return ONE
    terms = [] if own.servers is INF else [own.servers]
    for place, weight in own.inputs.items():
        held = rules.tokens(place)
        terms.append(held if weight is ONE else fill("select(w > 0, floor(m / w), 1e9)", m=held, w=weight))
    return combine("min", terms, ONE)
