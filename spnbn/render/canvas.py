"""Figures: making them with no display, putting users' text on them as text, and saving them."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from spnbn.disk import write_whole
from spnbn.errors import FileError, ModelError, SpnbnWarning, blame

PICTURES = (".svg", ".png", ".pdf")
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#222222",
)
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
GREY = "#666666"
_FONT = "DejaVu Sans"  # ships with matplotlib, so a picture is the same everywhere
_MOST_PIXELS = 40e6
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return encode(self, ".png", dpi=110)


def new_figure(width: float, height: float, *, for_file: bool, layout: str | None = "constrained") -> Figure:
    """A figure, sized in inches. One that goes neither to a file nor to a notebook is pyplot's, for `plt.show()`."""
    options: dict[str, Any] = {"figsize": (width, height), "layout": layout or "none", "facecolor": "white"}
    if for_file or "ipykernel" in sys.modules:
        return NotebookFigure(**options)
    import matplotlib.pyplot as plt

    return plt.figure(**options)


def discard(figure: Figure) -> None:
    """Let pyplot forget a figure that could not be finished."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)


def figure_of(ax: object) -> Figure:
    """The figure of a user's axes."""
    figure = ax.get_figure(root=True) if isinstance(ax, Axes) else None
    if figure is None:
        raise ModelError(f"ax: expected one matplotlib Axes, got {type(ax).__name__}")
    return figure


def printable(text: object) -> str:
    """Text with each control character, which XML cannot hold, replaced by a mark."""
    return _UNPRINTABLE.sub(lambda match: " " if match[0] == "\t" else "\ufffd", str(text))


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _font_with(character: str) -> str | None:
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda font: (font.name != _FONT, "Sans" not in font.name, font.name)
    )
    usable = (
        font for font in fonts if font.style == "normal" and font.weight in (400, "normal") and "Last" not in font.name
    )
    return next((font.name for font in usable if ord(character) in _characters(font.fname)), None)


def families(text: str) -> list[str]:
    """Our font, and then any installed ones that the text's script needs."""
    needed = (_font_with(character) for character in text if not character.isascii())
    return [*dict.fromkeys([_FONT, *filter(None, needed)]), "sans-serif"]


def literal(label: Text) -> Text:
    """Make a label show its text as it is, whatever `$` or script it holds."""
    label.set_text(printable(label.get_text()))
    label.set_parse_math(False)
    label.set_usetex(False)
    label.set_fontfamily(families(label.get_text()))
    return label


@contextmanager
def quiet_glyphs() -> Iterator[None]:
    """Silence matplotlib's warning for each missing character; `encode` gives one of its own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def encode(figure: Figure, suffix: str, dpi: float = 200) -> bytes:
    """The bytes of a picture. They hold no date, so the same figure gives the same file."""
    if suffix != ".svg":  # an SVG keeps text as text, and its viewer finds the fonts
        written = {
            character for label in figure.findobj(Text) for character in label.get_text() if not character.isascii()
        }
        if missing := sorted(character for character in written if not _font_with(character)):
            message = f'no installed font has "{"".join(missing[:12])}": install one, or save the picture as SVG'
            warnings.warn(message, SpnbnWarning, stacklevel=4)
    width, height = figure.get_size_inches()
    dpi = min(dpi, (_MOST_PIXELS / (width * height)) ** 0.5, 30_000 / max(width, height))
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(suffix)
    buffer = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "spnbn", "pdf.fonttype": 42}), quiet_glyphs():
        figure.savefig(buffer, format=suffix[1:], dpi=dpi, metadata=undated)
    return buffer.getvalue()


def require_picture(path: Path, suffixes: tuple[str, ...] = PICTURES) -> None:
    """Refuse a suffix that is no picture's."""
    if path.suffix.lower() not in suffixes:
        raise FileError(f'{path}: a picture is saved as {", ".join(suffixes)}, and not as "{path.suffix}"')


def save_figure(figure: Figure, path: Path) -> None:
    """Write a picture, whole or not at all."""
    with blame(str(path)):
        write_whole(path, encode(figure, path.suffix.lower()))
