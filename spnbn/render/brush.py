"""Draw on axes whose units are points, with text and lines that keep their proportions at any size."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.text import Text

from spnbn.render.canvas import INK, literal
from spnbn.render.diagram import Box, Points


class Brush(Artist):
    """It is drawn first, and so can size all that it made for the axes as they are then."""

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax = ax
        self._texts: list[tuple[Text, float]] = []
        self._patches: list[tuple[Patch, float]] = []
        self.set_zorder(-1)
        self.set_in_layout(False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        """Fit the sizes."""
        figure = self.ax.get_figure(root=True)
        assert figure is not None
        (left, _), (right, _) = self.ax.transData.transform([(0, 0), (72, 0)])
        scale = abs(right - left) / figure.dpi
        for text, size in self._texts:
            text.set_fontsize(size * scale)
        for patch, width in self._patches:
            patch.set_linewidth(width * scale)

    def text(self, x: float, y: float, text: str, size: float, *, role: str = "label", **style: Any) -> None:
        """Text centred on a point. Its `role` is "label", or "inside" for what belongs within a symbol."""
        style = {"ha": "center", "va": "center_baseline", "color": INK, "zorder": 5, "label": role, **style}
        self._texts.append((literal(self.ax.text(x, y, text, fontsize=size, in_layout=False, **style)), size))

    def shape(self, patch: Patch, face: Any, edge: Any = "none", width: float = 1.2, layer: float = 4) -> Patch:
        """Any shape."""
        patch.set(facecolor=face, edgecolor=edge, linewidth=width, zorder=layer, clip_on=False, in_layout=False)
        self._patches.append((patch, width))
        self.ax.add_artist(patch)
        return patch

    def box(self, box: Box, face: Any, edge: Any = "none", width: float = 1.2, layer: float = 4) -> Patch:
        """A rectangle."""
        return self.shape(Rectangle(box[:2], box[2] - box[0], box[3] - box[1]), face, edge, width, layer)

    def line(self, path: Points | Sequence[tuple[float, float]], colour: Any, width: float, dashes: Any = "-") -> None:
        """A polyline, beneath the symbols."""
        self.shape(PathPatch(Path(path), linestyle=dashes, joinstyle="round"), "none", colour, width, 2)
