"""The pieces of a report, and the HTML for them. A study's report is a list of `Section`s."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Paragraph:
    """Plain text. Its `style` may be "warning" or "note"."""

    text: str
    style: str = ""


@dataclass(frozen=True)
class Table:
    """Cells of plain text. The first column names each row."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Code:
    """Text to be copied as it is."""

    caption: str
    text: str


@dataclass(frozen=True)
class Picture:
    """An image that is part of the page."""

    caption: str
    address: str

    @classmethod
    def of(cls, figure: "Figure", caption: str) -> "Picture":
        """From a figure, as SVG."""
        from spnbn.render.canvas import encode

        return cls(caption, "data:image/svg+xml;base64," + base64.b64encode(encode(figure, ".svg")).decode())


Block = Paragraph | Table | Code | Picture


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it."""

    title: str
    blocks: Sequence[Block]


@cache
def _templates() -> Any:
    import jinja2

    from spnbn.render.canvas import printable

    def as_text(value: Any) -> Any:
        return printable(value) if type(value) is str else value

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spnbn.render"),
        autoescape=True,
        finalize=as_text,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


def whole_page(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    """A self-contained page. Sections with nothing in them are left out."""
    return str(
        _templates()
        .get_template("report.html")
        .render(title=title, subtitle=subtitle, sections=[s for s in sections if s.blocks])
    )


def fragment(blocks: Sequence[Block]) -> str:
    """HTML to stand inside a notebook."""
    return str(_templates().get_template("blocks.html").module.show(blocks))
