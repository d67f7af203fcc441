"""Who reads what: for each source of change, the list of all that must be looked at again."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from spnbn.engine import layout
from spnbn.engine.layout import Revision, Transition, Updates
from spnbn.engine.lowering import Lowering, inputs
from spnbn.formula.tree import Node


class Dependencies:
    """Made once all formulas are lowered."""

    def __init__(self, lowering: Lowering) -> None:
        self.lowering = lowering
        self._observers: dict[Node, list[int]] = defaultdict(list)
        self._transitions: dict[Node, list[tuple[Transition, int]]] = defaultdict(list)
        for index, tree in enumerate(lowering.observed):
            for leaf in inputs(tree):
                self._observers[leaf].append(index)

    def add(self, transition: Transition, leaves: Iterable[Node], cause: int) -> None:
        """Note that a change to any of `leaves` affects a transition."""
        for leaf in leaves:
            self._transitions[leaf].append((transition, cause))

    def updates(
        self,
        changed: Iterable[Node],
        also: Mapping[Transition, int],
        observers: Iterable[int] = (),
        *,
        direct: bool = False,
    ) -> Updates:
        """What follows from a change to some leaves, with some transitions and observers that are due in any case.

        A `direct` change leaves the observers' present values as they are, and so goes no further.
        """
        causes, due = dict(also), set(observers)
        pending = [*changed, *(leaf for index in due for leaf in self._writes(index))]
        while pending:
            leaf = pending.pop()
            for transition, cause in self._transitions.get(leaf, ()):
                causes[transition] = cause | causes.get(transition, 0)
            for index in self._observers.get(leaf, ()):
                if index not in due:
                    due.add(index)
                    pending.extend(() if direct else self._writes(index))

        watching = [self.lowering.observers[index] for index in sorted(due)]
        affected = sorted(causes, key=lambda transition: transition.index)
        integrates = any(observer.kind == layout.INTEGRAL and observer.curve.reads_time for observer in watching)
        renewed = {own: None for own in affected if own.is_covered and causes[own] & ~layout.RETIME == layout.RENEW}
        clocked = [own for own in affected if own.kind >= layout.DELAYED and own not in renewed]
        return Updates(
            watching,
            [transition for transition in affected if transition.kind == layout.IMMEDIATE],
            [
                Revision(transition, causes[transition])
                for transition in affected
                if transition.kind == layout.MARKOVIAN
            ],
            [Revision(transition, causes[transition]) for transition in clocked],
            list(renewed),
            integrates or any(transition.drifts for transition in affected),
        )

    def _writes(self, index: int) -> set[Node]:
        """A condition that waits for time to pass changes nothing at once."""
        observer = self.lowering.observers[index]
        return set() if observer.kind == layout.CONDITION and not observer.instants else self.lowering.writes[index]
