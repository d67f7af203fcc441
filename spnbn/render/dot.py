"""A diagram in Graphviz's DOT language, for users who lay it out themselves."""

from collections.abc import Mapping

from matplotlib.colors import to_hex

from spnbn.render.canvas import INK, VERMILION, printable
from spnbn.render.diagram import Diagram, Link, Symbol
from spnbn.render.geometry import BAR_WIDTHS, state_rows, title
from spnbn.render.glyphs import CARD_COLOURS, link_colour, shading

_ENDINGS = {"inhibitor": "odot", "read": "dot", "reset": "normalnormal", "exposure": "none"}
_STYLES = {"influence": "dashed", "exposure": "dotted", "use": "dotted"}


def _quoted(text: object) -> str:
    """DOT reads backslashes as escapes, and ampersands as the start of entities."""
    plain = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return '"' + plain.replace("\n", "\\n") + '"'


def _attributes(values: Mapping[str, object]) -> str:
    return "[" + ", ".join(f"{key}={_quoted(value)}" for key, value in values.items()) + "]"


def _node(symbol: Symbol) -> dict[str, object]:
    colour = VERMILION if symbol.is_shock else INK
    text = "\n".join([title(symbol), *symbol.notes, *(f"{state}: {share}" for state, _, share in state_rows(symbol))])
    found: dict[str, object] = {"color": colour, "fillcolor": "white", "xlabel": text, "label": ""}
    if symbol.is_card:
        fill, colour = CARD_COLOURS[symbol.kind]
        found = {"color": colour, "fillcolor": fill, "shape": "box", "style": "rounded,filled", "label": text}
    elif symbol.kind == "place":
        few = isinstance(symbol.tokens, int) and symbol.tokens <= 3
        found |= {
            "shape": "circle",
            "width": 0.45,
            "fixedsize": "true",
            "label": "•" * int(symbol.tokens) if few else symbol.tokens,
        }
    elif symbol.kind == "shocks":
        found |= {"shape": "star", "width": 0.45, "fillcolor": colour}
    else:
        fill = {"exponential": "white", "untimed": "white", "general": "#B4B4B4"}.get(symbol.kind, colour)
        found |= {"shape": "box", "width": round(BAR_WIDTHS[symbol.kind] / 72, 3), "height": 0.4, "fillcolor": fill}
    if symbol.shade is not None:
        shade = to_hex(shading(symbol.kind, symbol.shade))
        found |= {"fillcolor": shade} if symbol.kind == "place" else {"color": shade, "penwidth": 4}
    return found | ({"pos": f"{symbol.pin[0]},{symbol.pin[1]}!"} if symbol.pin else {})


def _edge(link: Link) -> dict[str, object]:
    found = {
        "color": link_colour(link),
        "label": link.label,
        "arrowhead": _ENDINGS.get(link.kind),
        "style": _STYLES.get(link.kind),
    }
    return {key: value for key, value in found.items() if value}


def _cluster(box: str, diagram: Diagram) -> str:
    members = " ".join(_quoted(symbol.key) for symbol in diagram.symbols if symbol.box == box)
    return f"subgraph {_quoted(f'cluster {box}')} {{ label={_quoted(box)}; {members} }}"


def dot_text(diagram: Diagram) -> str:
    """The whole file."""
    lines = [
        f"graph {_attributes({'rankdir': 'LR', 'nodesep': 0.7, 'ranksep': 1.1, 'pad': 0.4, 'label': diagram.caption})}",
        f"node {_attributes({'style': 'filled', 'fontname': 'sans-serif', 'fontsize': 10})}",
        f"edge {_attributes({'fontname': 'sans-serif', 'fontsize': 9, 'arrowsize': 0.7})}",
        *(f"{_quoted(symbol.key)} {_attributes(_node(symbol))}" for symbol in diagram.symbols),
        *(_cluster(box, diagram) for box in dict.fromkeys(symbol.box for symbol in diagram.symbols if symbol.box)),
        *(f"{_quoted(link.tail.key)} -> {_quoted(link.head.key)} {_attributes(_edge(link))}" for link in diagram.links),
    ]
    return f"digraph {_quoted(diagram.name)} {{\n" + "".join(f"  {line};\n" for line in lines) + "}\n"
