"""The field's notation: how each kind of symbol and link looks."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.patches import Circle, FancyBboxPatch, Polygon

from spnbn.render.brush import Brush
from spnbn.render.canvas import BLUE, GREEN, GREY, INK, VERMILION
from spnbn.render.diagram import Link, Symbol
from spnbn.render.geometry import (
    CARD_BARS,
    CARD_CHART,
    CARD_MARGIN,
    CARD_ROW,
    NOTE_SIZE,
    RADIUS,
    distances_along,
    glyph_box,
    state_rows,
    text_width,
)

_BOLT = np.array([(2.5, 9.5), (-5.5, -1.5), (-0.8, -1.5), (-2.5, -9.5), (5.5, 1.5), (0.8, 1.5)])
_DASHES = {"influence": (0, (4, 2.5)), "exposure": (0, (1, 2)), "use": (0, (1.5, 1.5))}
CARD_COLOURS = {
    "factor": ("#EEF6FB", BLUE),
    "variable": ("#EAF7F2", GREEN),
    "marking": ("#F4F4F4", INK),
    "component": ("#F4F4F4", INK),
}
_HEAD = 7.0


def shading(kind: str, level: float) -> Any:
    """The colour for a level from 0 to 1. Each scale runs from light to dark in one hue."""
    return mpl.colormaps["Blues" if kind == "place" else "YlOrBr"](0.12 + 0.68 * level)


def link_colour(link: Link) -> str:
    """Factors, variables and shocks each have their own."""
    if link.kind in ("use", "set"):
        return GREEN
    return BLUE if link.kind in ("parent", "influence") else VERMILION if link.is_shock else INK


def paint_symbol(brush: Brush, symbol: Symbol) -> None:
    """The glyph alone; its outline has the label "node"."""
    colour, centre = VERMILION if symbol.is_shock else INK, (symbol.x, symbol.y)
    left, bottom, right, top = glyph_box(symbol)
    if symbol.shade is not None and symbol.kind != "place":
        halo = FancyBboxPatch((left - 3, bottom), right - left + 6, top - bottom, "round,pad=2.5")
        brush.shape(halo, shading("transition", symbol.shade), layer=1)
    if symbol.kind == "place":
        face = "white" if symbol.shade is None else shading("place", symbol.shade)
        outline = brush.shape(Circle(centre, RADIUS), face, colour)
        _paint_tokens(brush, symbol)
    elif symbol.kind == "shocks":
        outline = brush.shape(Circle(centre, RADIUS), colour, colour)
        brush.shape(Polygon(_BOLT + centre), "white")
    elif symbol.is_card:
        card = FancyBboxPatch((left + 5, bottom + 5), right - left - 10, top - bottom - 10, "round,pad=5")
        outline = brush.shape(card, *CARD_COLOURS[symbol.kind], 1.0)
        (_paint_states if state_rows(symbol) else _paint_histogram)(brush, symbol)
    else:
        pale = "#F0B48A" if symbol.is_shock else "#B4B4B4"
        outline = brush.box(
            (left, bottom, right, top),
            {"exponential": "white", "untimed": "white", "general": pale}.get(symbol.kind, colour),
            colour,
        )
    outline.set_label("node")


def _paint_tokens(brush: Brush, symbol: Symbol) -> None:
    count = symbol.tokens
    if isinstance(count, str) or count > 4:
        text = str(count) if len(str(count)) <= 6 else f"{count:.1e}"
        brush.text(symbol.x, symbol.y, text, min(11, 11 * 23 / text_width(text, 11)), role="inside")
        return
    for token in range(count):
        angle, distance = 2 * math.pi * (token + 0.5) / count, 5.5 * (count > 1)
        brush.shape(Circle((symbol.x + distance * math.sin(angle), symbol.y - distance * math.cos(angle)), 3.1), INK)


def _paint_states(brush: Brush, symbol: Symbol) -> None:
    left, bottom, right, _ = glyph_box(symbol)
    rows = state_rows(symbol)
    start = right - CARD_MARGIN - max(text_width(text, NOTE_SIZE) for _, _, text in rows) - CARD_BARS - 2
    for row, (state, share, text) in enumerate(reversed(rows)):
        y = bottom + CARD_MARGIN + CARD_ROW * (row + 0.5)
        brush.text(left + CARD_MARGIN, y, state, NOTE_SIZE, ha="left", role="inside")
        brush.box((start, y - 3, start + CARD_BARS, y + 3), "white")
        brush.box((start, y - 3, start + CARD_BARS * share, y + 3), BLUE)
        brush.text(right - CARD_MARGIN, y, text, NOTE_SIZE, ha="right", role="inside")


def _paint_histogram(brush: Brush, symbol: Symbol) -> None:
    draws = symbol.marginal.draws[np.isfinite(symbol.marginal.draws)] if symbol.marginal else ()
    if not len(draws):
        return
    left, bottom, right, _ = glyph_box(symbol)
    left, right, level = left + CARD_MARGIN, right - CARD_MARGIN, bottom + CARD_MARGIN + CARD_ROW
    low, high = np.quantile(draws, [0.002, 0.998])
    if high - low <= 1e-12 * abs(high):
        brush.box((symbol.x - 1, level, symbol.x + 1, level + CARD_CHART - 3), BLUE)
        brush.text(symbol.x, level - CARD_ROW / 2 - 1, f"{low:.6g}", NOTE_SIZE - 1, role="inside")
        return
    counts = np.histogram(draws, 36, (low, high))[0]
    xs = np.repeat(np.linspace(left, right, 37), 2)
    ys = level + np.concatenate([[0], np.repeat(counts / counts.max(), 2), [0]]) * (CARD_CHART - 3)
    brush.shape(Polygon(np.column_stack([xs, ys])), BLUE)
    digits = min(max(math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) + 1, 2), 8)
    texts = [f"{float(f'{end:.{digits}g}'):.8g}" for end in (low, high)]
    size = (NOTE_SIZE - 1) * min(1, (right - left - 4) / sum(text_width(text, NOTE_SIZE - 1) for text in texts))
    for x, side, text in zip((left, right), ("left", "right"), texts, strict=True):
        brush.text(x, level - CARD_ROW / 2 - 1, text, size, ha=side, color=GREY, role="inside")


def paint_link(brush: Brush, link: Link) -> None:
    """A line with its ending: an arrow, two for a reset, a ring for an inhibitor, and a dot for a read arc."""
    colour = link_colour(link)
    slight = link.is_shock and link.kind == "reset"  # a source's bookkeeping touches nearly every transition
    back = distances_along(link.path[::-1])

    def before_end(distance: float) -> Any:
        return np.array([np.interp(distance, back, link.path[::-1, axis]) for axis in (0, 1)])

    trim = 0 if link.kind == "exposure" else 3.0
    line = np.vstack([link.path[back[::-1] > trim], before_end(trim)])
    brush.line(line, "#E8A877" if slight else colour, 0.6 if slight else 1.0, _DASHES.get(link.kind, "-"))
    if link.kind in ("inhibitor", "read"):
        brush.shape(
            Circle(before_end(3.4), 3 if link.kind == "inhibitor" else 2.2),
            "white" if link.kind == "inhibitor" else colour,
            colour,
            1.0,
            3,
        )
    elif link.kind != "exposure":
        length = _HEAD * (0.75 if slight else 1)
        for start in (0, 0.8 * length)[: 1 + (link.kind == "reset")]:
            tip, base = before_end(start + 0.5), before_end(start + length)
            wing = (tip - base)[::-1] * (0.38, -0.38)
            brush.shape(Polygon([tip, base + wing, base - wing]), colour, layer=3)
