"""Interpolation in tables: checking them, and spelling a look-up in simple operations."""

import numpy as np

from spnbn.errors import ModelError
from spnbn.formula.templates import fill
from spnbn.formula.tree import ZERO, Node, combine, entries, is_number, node, number, table

_BLEND = "select(share >= 1, right, left + share * (right - left))"


def pack(part: Node) -> Node:
    """Check the lists of an `interp` or `interp2` node, and store them as constant arrays."""
    dimensions = 1 if part.op == "interp" else 2
    points, axes = part.args[:dimensions], [_axis(part.op, axis) for axis in part.args[dimensions:-1]]
    cells = [part.args[-1]]
    for axis in axes:
        size = len(entries(axis))
        if any(cell.op != "list" or len(cell.args) != size for cell in cells):
            rows = "" if dimensions == 1 else f"{len(entries(axes[0]))} lists (one for each x) of "
            raise ModelError(f"{part.op}(): values must be a list of {rows}{len(entries(axes[-1]))} numbers")
        cells = [entry for cell in cells for entry in cell.args]
    if any(cell.op == "list" or (is_number(cell) and not np.isfinite(cell.value)) for cell in cells):
        raise ModelError(f"{part.op}(): values must be finite numbers")

    # Interpolation is linear in the values, so an entry that varies is a term of its own.
    terms = [node(part.op, *points, *axes, table([cell.value if is_number(cell) else 0 for cell in cells]))]
    for index, cell in enumerate(cells):
        if not is_number(cell):
            terms.append(node("*", cell, node(part.op, *points, *axes, table(np.arange(len(cells)) == index))))
    return combine("+", terms, ZERO)


def _axis(function: str, axis: Node) -> Node:
    if axis.op != "list" or len(axis.args) < 2 or not all(map(is_number, axis.args)):
        raise ModelError(f"{function}(): an axis must be a list of two or more numbers or fixed parameters")
    knots = np.array([knot.value for knot in axis.args])
    if not (np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
        raise ModelError(f"{function}(): the points of an axis must be finite and strictly increasing")
    return table(knots)


def _cell(x: Node, axis: Node) -> tuple[Node, Node]:
    """The index of the cell that holds x, and how far across it x lies."""
    index = fill("min(max(locate(xs, x) - 1, 0), last)", xs=axis, x=x, last=number(len(entries(axis)) - 2))
    share = fill("min(max((x - item(xs, i)) / (item(xs, i + 1) - item(xs, i)), 0), 1)", xs=axis, x=x, i=index)
    return index, share


def _along(values: Node, index: Node, share: Node) -> Node:
    left, right = fill("item(v, i)", v=values, i=index), fill("item(v, i + 1)", v=values, i=index)
    return fill(_BLEND, left=left, right=right, share=share)


def spell_out(part: Node) -> Node:
    """A packed look-up as `locate`, `item` and arithmetic. Other nodes pass unchanged."""
    if part.op == "interp":
        x, xs, values = part.args
        return _along(values, *_cell(x, xs))
    if part.op == "interp2":
        x, y, xs, ys, values = part.args
        (row, down), (column, across) = _cell(x, xs), _cell(y, ys)
        corner = {"row": row, "column": column, "width": number(len(entries(ys)))}
        left = _along(values, fill("row * width + column", **corner), across)
        right = _along(values, fill("(row + 1) * width + column", **corner), across)
        return fill(_BLEND, left=left, right=right, share=down)
    return part
