"""The inner loops of the exact solvers: state-space search, and Gauss-Seidel sweeps."""

import math

from spnbn.engine.graph_layout import BEYOND, EXPLORED, NEEDS_ROOM, UNDEFINED, Balance, Move, Search
from spnbn.engine.kernel.formulas import evaluate, is_amount
from spnbn.engine.kernel.primitives import bits_of, shift_right, wrapping_multiply
from spnbn.engine.kernel.records import compiled, inlined

_MIXER = -0x61C8864680B583EB
_RELAXATION = 0.95  # below 1, so that the sweeps cannot cycle


@compiled
def _number_of(search: Search, row: int) -> int:
    """The number of the state in a row of `states`; the row's own, which is then entered, if the state is new."""
    width, digest = len(search.slots), 0
    for column in range(width):
        digest = wrapping_multiply(digest ^ bits_of(search.states[row * width + column]), _MIXER)
        digest ^= shift_right(digest, 29)
    position = shift_right(wrapping_multiply(digest, _MIXER), 32) & (len(search.table) - 1)
    while search.table[position] != 0:
        other, column = search.table[position] - 1, 0
        while column < width and search.states[other * width + column] == search.states[row * width + column]:
            column += 1
        if column == width:
            return int(other)
        position = (position + 1) & (len(search.table) - 1)
    search.table[position] = row + 1
    return row


@inlined
def _load(search: Search, state: int) -> None:
    for column in range(len(search.slots)):
        search.slots[column].value = search.states[state * len(search.slots) + column]


@inlined
def _possible(move: Move) -> float:
    for limit in move.limits:
        if not limit.low <= limit.place.value <= limit.high:
            return 0.0
    return evaluate(move.possible, 0.0, 0.0)


@compiled
def _survey(search: Search) -> tuple[float, bool]:
    """Mark the enabled moves. Gives the rank that pre-empts all below it, and whether a move of it has weight."""
    best, weighted = -math.inf, False
    for index in range(len(search.moves)):
        move = search.moves[index]
        possible = _possible(move)
        move.share, move.rank = -1.0, -math.inf
        if possible == 0:
            continue
        move.share = 1.0
        if move.is_immediate:
            move.rank, move.share = max(evaluate(move.priority, 0.0, 0.0), -1.7e308), evaluate(move.weight, 0.0, 0.0)
            if move.rank >= best and evaluate(move.certain, 0.0, 0.0) > 0:
                best, weighted = move.rank, move.share > 0 or (weighted and move.rank == best)
        if math.isnan(possible) or math.isnan(move.rank) or not is_amount(move.share):
            search.status, search.culprit = UNDEFINED, index
    return best, weighted


@compiled
def _follow(search: Search, move: Move) -> int:
    """The state that a move leads to from the one that is loaded."""
    for assignment in move.assignments:
        assignment.pending = evaluate(assignment.formula, 0.0, 0.0)
    for change in move.changes:
        change.slot.value += change.amount
    for assignment in move.assignments:
        assignment.slot.value = assignment.pending + 0.0  # so that -0 is 0
    row, width = search.state_count, len(search.slots)
    for column in range(width):
        value = search.slots[column].value
        if not value <= search.ceilings[column]:
            search.status = UNDEFINED if math.isnan(value) else search.status
            return BEYOND
        search.states[row * width + column] = value
    found = _number_of(search, row)
    search.state_count += found == row
    search.hashed = search.state_count
    return found


@compiled
def explore(search: Search) -> None:
    """Expand states until none is left, or an array needs to grow. After the table has grown, it is filled anew."""
    search.status = EXPLORED
    for row in range(search.hashed, search.state_count):
        _number_of(search, row)
    search.hashed, most = search.state_count, len(search.moves) + 1
    while search.expanded < search.state_count:
        if 2 * (search.state_count + most) > len(search.table) or search.edge_count + most > len(search.sources):
            search.status = NEEDS_ROOM
            return
        _load(search, search.expanded)
        best, weighted = _survey(search)
        for index in range(len(search.moves)):
            move = search.moves[index]
            if search.status == UNDEFINED:
                return
            if move.share >= 0 and move.rank >= best and not (weighted and move.share == 0 and move.rank == best):
                edge = search.edge_count
                search.sources[edge], search.labels[edge], search.culprit = search.expanded, index, index
                search.targets[edge] = _follow(search, move)
                search.edge_count += 1
                _load(search, search.expanded)
        if search.status == UNDEFINED:
            return
        search.expanded += 1


@compiled
def relax(balance: Balance) -> None:
    """Some sweeps of Gauss-Seidel, in which nothing is subtracted."""
    for _ in range(balance.sweeps):
        for state in range(len(balance.law)):
            inflow = 0.0
            for entry in range(balance.starts[state], balance.starts[state + 1]):
                inflow += balance.rates[entry] * balance.law[balance.origins[entry]]
            balance.law[state] = _RELAXATION * inflow / balance.exits[state] + (1 - _RELAXATION) * balance.law[state]
