"""Measures as sums of terms that a solver can work out, on a net that remembers what `ever` and `stop_when` saw."""

import dataclasses
from typing import NamedTuple

from spnbn.exact.search import LATCH
from spnbn.formula.evaluate import simplify
from spnbn.formula.printer import to_text
from spnbn.formula.templates import fill
from spnbn.formula.tree import HISTORY, ONE, STATE, TIME, ZERO, Node, combine, node, number, rewrite, walk
from spnbn.formula.vocabulary import LATCHES
from spnbn.model.frozen import Model, Place, Transition
from spnbn.model.rules import tokens


class Term(NamedTuple):
    """coefficient(t) * the expectation of a "value", "integral" or "average" of a formula; or of a transition's
    "fired" or "throughput"."""

    coefficient: Node
    kind: str
    of: Node | str


class Goals:
    """`model` has a place for each latch. `terms` is by quantity, and `obstacles` says what cannot be solved for."""

    def __init__(self, original: Model) -> None:
        self.obstacles: list[str] = []
        self._latches: dict[tuple[Node, bool], tuple[str, int]] = {}
        self.terms: dict[str | tuple[str, str], list[Term]] = {}
        for name, measure in original.measures.items():
            self._owner = f'measure "{name}"'
            self.terms[name] = self._linear(self._latched(measure), ONE)
        for name, leaf in original.state_leaves().items():
            self.terms[name] = [Term(ONE, "value", leaf)]
        for name, measure in original.measures.items():
            if waits := [node("ever", *part.args, value=part.value) for part in walk(measure) if part.op == "first"]:
                all_seen = combine("and", waits, ONE)
                self.terms["censored", name] = [Term(ONE, "value", self._latched(node("not", all_seen)))]
        self._owner = "stop_when"
        stopped = {self._latched(stop).value: ONE for stop in original.stops}
        self.obstacles = list(dict.fromkeys(self.obstacles))

        places = {**original.places, **{name: Place(ZERO, None) for name, _ in self._latches.values()}}
        transitions = {
            name: dataclasses.replace(own, inhibitors={**own.inhibitors, **stopped})
            for name, own in original.transitions.items()
        }
        for (condition, instants), (name, depth) in self._latches.items():
            # It fires before all others if it sees instants, and otherwise after them; inner conditions go first.
            priority = number(1e300 / (depth + 1) if instants else -1e300 * (depth + 1))
            transitions[name] = Transition(
                name,
                {},
                {name: ONE},
                {},
                {name: ONE},
                (),
                condition,
                None,
                ZERO,
                ONE,
                priority,
                ONE,
                "restart",
                ONE,
                (),
                {},
            )
        self.model = dataclasses.replace(original, places=places, transitions=transitions, measures={}, stops=())

    def _latched(self, tree: Node) -> Node:
        def replace(part: Node) -> Node:
            if part.op not in LATCHES:
                return part
            condition = part.args[0]
            if condition.reads & (TIME | HISTORY):
                self.obstacles.append(f"{self._owner}: its condition reads t, a count of firings or an integral")
                condition = ZERO
            inner = [depth for name, depth in self._latches.values() if tokens(name) in walk(condition)]
            name, _ = self._latches.setdefault(
                (condition, part.value), (f"{LATCH}{len(self._latches)}", max(inner, default=-1) + 1)
            )
            return {"ever": tokens(name), "never": node("not", tokens(name))}.get(part.op) or node(
                "integral", node("not", tokens(name))
            )

        return rewrite(tree, replace)

    def _linear(self, tree: Node, coefficient: Node) -> list[Term]:
        """Only a mean is known of a count or an integral, so it may be added and scaled, and no more."""
        terms, pending = [], [(tree, coefficient)]
        while pending:
            part, factor = pending.pop()
            plain = [not arg.reads & (HISTORY | STATE) for arg in part.args]
            if not part.reads & HISTORY:
                terms.append(Term(factor, "value", part))
            elif part.op in ("fired", "throughput"):
                terms.append(Term(factor, part.op, part.value))
            elif part.op in ("integral", "average") and not part.args[0].reads & HISTORY:
                terms.append(Term(factor, part.op, part.args[0]))
            elif part.op in ("+", "-", "neg"):
                pending += [
                    (arg, fill("-x", x=factor) if part.op != "+" and index == len(part.args) - 1 else factor)
                    for index, arg in enumerate(part.args)
                ]
            elif (part.op == "*" and any(plain)) or (part.op == "/" and plain[1]):
                scale, inner = part.args[::-1] if plain[1] else part.args
                pending.append((inner, simplify(node(part.op, factor, scale))))
            else:
                use = to_text(node(part.op, *(node("name", value="…") for _ in part.args), value=part.value))
                self.obstacles.append(f'{self._owner}: counts and integrals can only be added and scaled, not "{use}"')
        return terms

    def integrands(self) -> list[Node]:
        """The formulas whose integrals over time are needed."""
        found = (term.of for terms in self.terms.values() for term in terms if term.kind in ("integral", "average"))
        return [formula for formula in dict.fromkeys(found) if isinstance(formula, Node)]
