"""The size of each symbol, and where its labels stand around it. Lengths are in points."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from spnbn.render.canvas import families, printable, quiet_glyphs
from spnbn.render.diagram import Box, Points, Symbol
from spnbn.render.labels import clipped

NAME_SIZE, NOTE_SIZE, LEADING = 10.0, 8.0, 1.3
RADIUS, BAR_LENGTH = 14.0, 28.0
BAR_WIDTHS = {"immediate": 2.5, "fixed": 9.0, "exponential": 9.0, "general": 9.0, "untimed": 16.0}
CARD_MARGIN, CARD_ROW, CARD_BARS, CARD_CHART, MOST_STATES = 6.0, 11.5, 34.0, 24.0, 8
_GAP = 5.0  # between a glyph and its labels, with room for a halo


class Caption(NamedTuple):
    """One line of text, by the box that it is centred in."""

    text: str
    size: float
    box: Box
    is_name: bool = False


@lru_cache(maxsize=8192)
def text_width(text: str, size: float) -> float:
    """With a little to spare, as hinting widens small text."""
    text = printable(text)
    with quiet_glyphs():
        width = text_to_path.get_text_width_height_descent(
            text, FontProperties(family=families(text), size=size), ismath=False
        )[0]
    return 1.05 * float(width) + 2


def box_at(x: float, y: float, width: float, height: float) -> Box:
    """The box with this centre and size."""
    return x - width / 2, y - height / 2, x + width / 2, y + height / 2


def distances_along(path: Points) -> Points:
    """How far each point of a polyline lies from its start."""
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(path, axis=0).T))])


def union(boxes: list[Box]) -> Box:
    """The least box that holds them all."""
    lefts, bottoms, rights, tops = zip(*boxes, strict=True)
    return min(lefts), min(bottoms), max(rights), max(tops)


def title(symbol: Symbol) -> str:
    """The name as it is shown."""
    name = symbol.name.removeprefix(f"{symbol.box}." * bool(symbol.box)).replace("\n", " ")
    return (name if len(name) <= 80 else clipped(name, 80)) + " …" * symbol.is_cut


def state_rows(symbol: Symbol) -> list[tuple[str, float, str]]:
    """A discrete factor's rows on its card: state, probability, and that as text."""
    if symbol.marginal is None:
        return []
    shares = list(symbol.marginal.shares.items())
    if len(shares) > MOST_STATES:
        shares[MOST_STATES - 1 :] = [
            (f"{len(shares) - MOST_STATES + 1} others", sum(share for _, share in shares[MOST_STATES - 1 :]))
        ]
    exact = symbol.marginal.exact
    return [
        (clipped(state, 18), share, f"{share:.3g}" if exact or share in (0, 1) else f"≈{share:.2f}")
        for state, share in shares
    ]


def glyph_size(symbol: Symbol) -> tuple[float, float]:
    """The width and height of the circle, bar or card."""
    if symbol.is_card:
        rows = state_rows(symbol)
        widths = [text_width(title(symbol), NAME_SIZE), *(text_width(note, NOTE_SIZE) for note in symbol.notes), 64.0]
        if rows:
            widths.append(
                sum(max(text_width(row[column], NOTE_SIZE) for row in rows) for column in (0, 2)) + CARD_BARS + 6
            )
        chart = CARD_ROW * len(rows) if rows else CARD_CHART + CARD_ROW if symbol.marginal else 0
        return max(widths) + 2 * CARD_MARGIN, LEADING * (
            NAME_SIZE + NOTE_SIZE * len(symbol.notes)
        ) + chart + 2 * CARD_MARGIN
    if symbol.kind not in BAR_WIDTHS:
        return 2 * RADIUS, 2 * RADIUS
    return (BAR_LENGTH, BAR_WIDTHS[symbol.kind]) if symbol.turned else (BAR_WIDTHS[symbol.kind], BAR_LENGTH)


def glyph_box(symbol: Symbol) -> Box:
    """The box of the circle, bar or card."""
    return box_at(symbol.x, symbol.y, *glyph_size(symbol))


def captions(symbol: Symbol) -> list[Caption]:
    """The name above the glyph and the notes below; both beside a turned one, and inside a card."""
    _, bottom, right, top = glyph_box(symbol)
    lines = [(title(symbol), NAME_SIZE), *((note, NOTE_SIZE) for note in symbol.notes)]
    if symbol.is_card:
        level = top - CARD_MARGIN / 2
    elif symbol.turned:
        level = symbol.y + LEADING * sum(size for _, size in lines) / 2
    else:
        level = top + _GAP / 2 + LEADING * NAME_SIZE
    found = []
    for index, (text, size) in enumerate(lines):
        if index == 1 and not symbol.is_card and not symbol.turned:
            level = bottom - _GAP
        width, height = text_width(text, size), LEADING * size
        x = right + _GAP + width / 2 if symbol.turned and not symbol.is_card else symbol.x
        found.append(Caption(text, size, box_at(x, level - height / 2, width, height), index == 0))
        level -= height
    return found


def parts(symbol: Symbol) -> list[Box]:
    """The boxes of the glyph and of each label."""
    return [glyph_box(symbol), *(caption.box for caption in captions(symbol))]


def footprint(symbol: Symbol) -> Box:
    """The room that a symbol takes with its labels."""
    return union(parts(symbol))
