"""Paint a diagram that is laid out, with its legend."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from spnbn.render.brush import Brush
from spnbn.render.canvas import GREY, INK
from spnbn.render.diagram import Box, Diagram, Link, Scale, Symbol
from spnbn.render.geometry import NAME_SIZE, NOTE_SIZE, captions, glyph_size, text_width, union
from spnbn.render.glyphs import paint_link, paint_symbol, shading
from spnbn.render.layout import label_box

_SYMBOLS = {
    "place": "place", "immediate": "immediate", "fixed": "fixed delay", "exponential": "exponential",
    "general": "general or time-dependent", "untimed": "untimed", "shocks": "source of shocks",
}  # fmt: skip
_LINKS = {
    "read": "read arc", "inhibitor": "inhibitor arc", "reset": "reset arc", "exposure": "exposed to shocks",
    "parent": "parent in the Bayesian network", "influence": "influence of a factor",
    "use": "is read by", "set": "sets a variable",
}  # fmt: skip
_ROW, _MARGIN, _SWATCH = 36.0, 8.0, 70.0
_Painter = Callable[[Brush, float, float], None]  # paints a legend's sample, from its left end at some height


def _symbol_sample(symbol: Symbol, brush: Brush, x: float, y: float) -> None:
    symbol.x, symbol.y = x + glyph_size(symbol)[0] / 2, y
    paint_symbol(brush, symbol)


def _link_sample(kind: str, brush: Brush, x: float, y: float) -> None:
    nowhere = Symbol("", "place", "")
    paint_link(brush, Link(nowhere, nowhere, kind, is_shock=kind == "exposure", path=np.array([(x, y), (x + 28, y)])))


def _scale_sample(scale: Scale, brush: Brush, x: float, y: float) -> None:
    for step in range(14):
        brush.box((x + step * _SWATCH / 14, y, x + (step + 1) * _SWATCH / 14, y + 9), shading(scale.kind, step / 13))
    brush.text(x, y - 7, scale.low, NOTE_SIZE - 1, ha="left")
    brush.text(x + _SWATCH, y - 7, scale.high, NOTE_SIZE - 1, ha="right")


def _legend(diagram: Diagram) -> list[tuple[str, float, _Painter]]:
    """Each entry's text, and its sample's width and painter. Only what the picture holds is explained."""
    kinds = {symbol.kind for symbol in diagram.symbols} | {link.kind for link in diagram.links}
    samples = [
        (text, Symbol("", kind, "", is_shock=kind == "shocks")) for kind, text in _SYMBOLS.items() if kind in kinds
    ]
    if shock := next((own for own in diagram.symbols if own.is_shock and own.kind not in ("place", "shocks")), None):
        samples.append(("added by shocks", Symbol("", shock.kind, "", is_shock=True)))
    entries: list[tuple[str, float, _Painter]] = [
        (text, glyph_size(own)[0], partial(_symbol_sample, own)) for text, own in samples
    ]
    entries += [(text, 28, partial(_link_sample, kind)) for kind, text in _LINKS.items() if kind in kinds]
    return entries + [(scale.title, _SWATCH, partial(_scale_sample, scale)) for scale in diagram.scales]


class Painting:
    """A diagram with the room that it needs."""

    def __init__(self, diagram: Diagram, extent: Box, legend: bool) -> None:
        self.diagram, self.entries, self.caption_at = diagram, [], (extent[0], extent[1] - 14)
        boxes = [extent]
        left, y = extent[0], extent[1] - 30 - 14 * bool(diagram.caption)
        if diagram.caption:
            boxes.append((left, extent[1] - 22, left + text_width(diagram.caption, NOTE_SIZE), extent[1]))
        x = left
        for text, sample, painter in _legend(diagram) if legend else ():
            width = sample + 6 + text_width(text, NOTE_SIZE)
            if x > left and x + width > left + max(extent[2] - left, 320):
                x, y = left, y - _ROW
            self.entries.append((text, sample, painter, x, y))
            boxes.append((x, y - 15, x + width, y + 15))
            x += width + 16
        box = union(boxes)
        self.box = (box[0] - _MARGIN, box[1] - _MARGIN, box[2] + _MARGIN, box[3] + _MARGIN)

    def inches(self) -> tuple[float, float]:
        """Its size at full scale."""
        return (self.box[2] - self.box[0]) / 72, (self.box[3] - self.box[1]) / 72

    def paint(self, ax: Axes) -> None:
        """Fill the axes, as far as its proportions allow."""
        ax.set(xlim=self.box[::2], ylim=self.box[1::2], aspect="equal")
        ax.set_axis_off()
        brush = Brush(ax)
        for name, frame in self.diagram.frames.items():
            brush.box(frame, "#FAFAFA", "#999999", 0.8, layer=0.5).set_label("frame")
            brush.text(frame[0] + 4, frame[3] - 8, name, NAME_SIZE, ha="left", fontstyle="italic")
        for link in self.diagram.links:
            paint_link(brush, link)
            if link.label:
                brush.box(label_box(link), (1, 1, 1, 1 if link.kind == "firing" else 0.7), layer=2.5)
                brush.text(*link.label_at, link.label, NOTE_SIZE)
        for symbol in self.diagram.symbols:
            paint_symbol(brush, symbol)
            for text, size, box, is_name in captions(symbol):
                role = "inside" if symbol.is_card else "label"
                brush.box(box, (1, 1, 1, 0.8), layer=2.5)  # a link that has to cross a label passes behind it
                brush.text(
                    (box[0] + box[2]) / 2, (box[1] + box[3]) / 2, text, size, role=role, color=INK if is_name else GREY
                )
        if self.diagram.caption:
            brush.text(*self.caption_at, self.diagram.caption, NOTE_SIZE, ha="left")
        for text, sample, painter, x, y in self.entries:
            painter(brush, x, y)
            brush.text(x + sample + 6, y, text, NOTE_SIZE, ha="left", color=GREY)
