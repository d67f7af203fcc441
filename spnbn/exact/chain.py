"""The states in which time passes, and the jumps between them, with the immediate firings worked out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spnbn.engine.graph_layout import BEYOND
from spnbn.errors import ModelError, quoted
from spnbn.exact.search import LATCH, Floats, Indices, Space


@dataclass
class Chain:
    """Tangible states are numbered from 0, and one more state, the last, takes in all that passes a ceiling.

    A jump is a timed firing. `landing[j]` is the law of the tangible state after jump j, and `counts[j]` the
    expected firings of each transition in it, the immediate ones that follow included.
    """

    space: Space
    rows: Indices  # of the tangible states in the space
    origins: Indices  # of the jumps, as tangible states
    jumps_of: list[Indices]  # by transition
    landing: Any
    counts: Any
    initial: Floats
    initial_counts: Floats

    @property
    def size(self) -> int:
        """The count of states, with the last."""
        return len(self.rows) + 1

    @cached_property
    def departures(self) -> Any:
        """A matrix that sums over the jumps from each state."""
        return self.leaving(np.ones(len(self.origins)))

    def leaving(self, weights: Floats) -> Any:
        """A matrix, by state and jump, with each jump's weight in the row of its origin."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.origins, minlength=self.size))])
        return sparse.csr_array(
            (weights, np.arange(len(weights), dtype=np.int32), starts.astype(np.int32)), shape=(self.size, len(weights))
        )


def closed_classes(graph: Any) -> tuple[Indices, Any]:
    """Each node's strongly connected class, and for each class whether no edge leaves it. No entry may be 0."""
    count, classes = csgraph.connected_components(graph, connection="strong")
    tails = np.repeat(classes, np.diff(graph.indptr))
    is_closed = np.ones(count, dtype=bool)
    is_closed[tails[tails != classes[graph.indices]]] = False
    return classes, is_closed


def timeless_traps(space: Space) -> list[str]:
    """Each set of states in which immediate transitions fire for ever, in words."""
    size, inside = len(space.states), space.is_vanishing[space.sources]
    if not inside.any():
        return []
    sources, targets = space.sources[inside], space.targets[inside] % (size + 1)
    classes, is_closed = closed_classes(
        sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(size + 1, size + 1))
    )
    traps = []
    for trap in np.unique(classes[sources][is_closed[classes[sources]]])[:5]:
        own = classes[sources] == trap
        names = [space.transitions[label].name for label in np.unique(space.labels[inside][own])]
        marking = space.describe(sources[own][0])
        traps.append(f"a timeless trap: from the marking ({marking}), {quoted(names)} fire for ever in no time")
    return traps


def _choices(space: Space, edges: Indices) -> Floats:
    """The chance of each immediate edge."""
    weights = np.zeros(len(space.labels))
    for transition, own in zip(space.transitions, space.edges_of, strict=True):
        if transition.is_immediate:
            weights[own] = space.values(transition.weight, space.sources[own])
    sources = space.sources[edges]
    rivals, totals = np.bincount(sources)[sources], np.bincount(sources, weights[edges])[sources]
    if ((totals == 0) & (rivals > 1)).any():
        edge = edges[((totals == 0) & (rivals > 1)).argmax()]
        name, state = space.transitions[space.labels[edge]].name, space.describe(space.sources[edge])
        raise ModelError(f'transition "{name}": it ties with others in the marking ({state}), and all have weight 0')
    return np.where(totals > 0, weights[edges] / np.where(totals > 0, totals, 1), 1.0)


def _eliminate(within: Any, exits: Any, counts: Any) -> tuple[Any, Any]:
    """Where each vanishing state ends up, and what fires on the way, by doubling the steps taken.

    A return to the same state is divided out by the sum of the other chances, so a tight cycle loses no digits.
    """
    for _ in range(200):
        within = (sparse.triu(within, 1) + sparse.tril(within, -1)).tocsr()
        scale = sparse.diags_array(1 / (within.sum(axis=1) + exits.sum(axis=1)))
        within, exits, counts = scale @ within, scale @ exits, scale @ counts
        within.data[within.data < 1e-40] = 0
        within.eliminate_zeros()
        if not within.nnz:
            break
        within, exits, counts = within @ within, exits + within @ exits, counts + within @ counts
    return exits, counts


def to_chain(space: Space) -> Chain:
    """Raises on a timeless trap."""
    if traps := timeless_traps(space):
        raise ModelError(traps[0].replace(LATCH, ""))
    vanishing = np.append(space.is_vanishing, False)
    rows, hidden = np.flatnonzero(~space.is_vanishing), np.flatnonzero(vanishing)
    number = np.empty(len(vanishing), dtype=np.int64)  # tangible states first, then BEYOND, then the vanishing ones
    number[rows], number[BEYOND], number[hidden] = (
        np.arange(len(rows)),
        len(rows),
        len(rows) + 1 + np.arange(len(hidden)),
    )
    size, kinds = len(rows) + 1, max(len(space.transitions), 1)

    def unit_rows(columns: Indices, width: int) -> Any:
        return sparse.csr_array(
            (np.ones(len(columns)), columns.astype(np.int32), np.arange(len(columns) + 1, dtype=np.int32)),
            shape=(len(columns), width),
        )

    timed: Any = np.flatnonzero(~vanishing[space.sources]) if len(hidden) else slice(None)
    landing, counts = unit_rows(number[space.targets[timed]], len(number)), unit_rows(space.labels[timed], kinds)
    start, start_counts = unit_rows(number[:1], len(number)), np.zeros(kinds)
    jumps_of = space.edges_of
    if len(hidden):
        edges = np.flatnonzero(vanishing[space.sources])
        chances, tails = _choices(space, edges), number[space.sources[edges]] - size
        steps = sparse.csr_array((chances, (tails, number[space.targets[edges]])), shape=(len(hidden), len(number)))
        fired = sparse.csr_array((chances, (tails, space.labels[edges])), shape=(len(hidden), kinds))
        exits, fired = _eliminate(steps[:, size:], steps[:, :size], fired)
        counts, start_counts = counts + landing[:, size:] @ fired, (start[:, size:] @ fired).toarray()[0]
        landing, start = (matrix[:, :size] + matrix[:, size:] @ exits for matrix in (landing, start))
        jumps_of = [
            own[:0] if transition.is_immediate else np.searchsorted(timed, own)
            for transition, own in zip(space.transitions, jumps_of, strict=True)
        ]
    return Chain(space, rows, number[space.sources[timed]], jumps_of, landing, counts, start.toarray()[0], start_counts)
