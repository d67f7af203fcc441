"""`draw`: a picture of a net, of its Bayesian network, or of a result on its net."""

import os
from typing import TYPE_CHECKING, Any

from spnbn.disk import as_path, write_whole
from spnbn.errors import ModelError, blame, refuse_unknown_keys, unknown
from spnbn.factors.marginals import marginals
from spnbn.model.declarations import read_names
from spnbn.model.graph import to_graph
from spnbn.model.net import Net
from spnbn.model.settings import whole_number
from spnbn.model.systems.structure import copies
from spnbn.render.diagram import Diagram
from spnbn.render.labels import DETAILS
from spnbn.render.overlays import read_marking, show_marking, show_result
from spnbn.render.subjects import fold_components, fold_shocks, keep_part, to_diagram
from spnbn.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN = ("all", "net", "factors")


def draw(
    thing: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    show: str = "all",
    detail: str = "short",
    fold: Any = False,
    marking: Any = None,
    time: float | None = None,
    around: Any = None,
    radius: int | None = None,
    legend: bool = True,
    ax: "Axes | None" = None,
    **unknown_keys: Any,
) -> "Figure | None":
    """Draw a net, a pgmpy network, a reachability graph, or a result on its net. Returns the figure, or None for DOT.

    path: saves it as .svg, .png, .pdf or .dot.
    show: "all" puts the Bayesian network beside the net; "net" or "factors" shows one alone.
    detail: "names", "short" or "full", for rates, guards and the like.
    fold: draw each component, block and source of shocks as one node; or only the named components and blocks.
    marking: `{place: tokens}`, or a row of a replay, in place of the initial tokens.
    time: for a result, the output time whose probabilities shade the places; the last by default.
    around, radius: only the nodes within `radius` links (2) of the named ones.
    """
    from spnbn.render import canvas

    refuse_unknown_keys(unknown_keys, ("show", "detail", "fold", "marking", "time", "around", "radius", "legend", "ax"))
    file = None if path is None else as_path(path)
    if file:
        canvas.require_picture(file, (*canvas.PICTURES, ".dot", ".gv"))
    as_dot = file is not None and file.suffix.lower() not in canvas.PICTURES
    if as_dot and ax is not None:
        raise ModelError("ax: a DOT file is not drawn on axes")
    diagram = diagram_of(thing, show, detail, fold, marking, time, around, radius, limited=not as_dot)
    if file and as_dot:
        from spnbn.render.dot import dot_text

        with blame(str(file)):
            write_whole(file, dot_text(diagram).encode())
        return None
    figure = figure_for(diagram, legend, ax, for_file=file is not None)
    if file:
        canvas.save_figure(figure, file)
    return figure


def figure_for(diagram: Diagram, legend: bool = True, ax: "Axes | None" = None, *, for_file: bool = True) -> "Figure":
    """Lay a diagram out and paint it: on `ax`, or at full scale on a figure of its own."""
    from spnbn.render import canvas
    from spnbn.render.layout import lay_out
    from spnbn.render.painter import Painting

    painting = Painting(diagram, lay_out(diagram), legend)
    figure = (
        canvas.new_figure(*painting.inches(), for_file=for_file, layout=None) if ax is None else canvas.figure_of(ax)
    )
    painting.paint(ax or figure.add_axes((0, 0, 1, 1)))
    return figure


def _net_of(thing: Any) -> Net:
    if isinstance(thing, Net | Result):
        return thing if isinstance(thing, Net) else thing._net
    if not hasattr(thing, "get_cpds"):
        hint = f": open it first with sp.load({thing!r})" if isinstance(thing, str) else ""
        raise ModelError(
            f"draw takes a net, a result, a pgmpy network or a reachability graph, got {type(thing).__name__}{hint}"
        )
    if isinstance(source := getattr(thing, "_source", None), Net):
        return source
    net = Net("network")
    net.factors_from(thing)
    return net


def _folded(fold: Any, net: Net) -> set[str]:
    if isinstance(fold, bool):
        return set(net._flat.boxes) if fold else set()
    with blame("fold"):
        found = {own for name in read_names(fold) for own in copies(name, net._declared.components.get(name, {}))}
        for name in sorted(found - net._flat.boxes.keys()):
            raise ModelError(unknown("component or block", name, net._flat.boxes))
    return found


def diagram_of(
    thing: Any,
    show: str = "all",
    detail: str = "short",
    fold: Any = False,
    marking: Any = None,
    time: float | None = None,
    around: Any = None,
    radius: int | None = None,
    *,
    limited: bool = True,
) -> Diagram:
    """What `draw` paints. A `limited` diagram is cut to a size that can be read."""
    from spnbn.render.state_graph import is_state_graph, state_diagram

    result = thing if isinstance(thing, Result) else None
    if is_state_graph(thing) and (show != "all" or fold):
        raise ModelError("show= and fold= do not apply to a reachability graph")
    for key, value, choices in (("show", show, SHOWN), ("detail", detail, DETAILS)):
        if value not in choices:
            raise ModelError(f"{key}: {unknown('choice', value, choices)}")
    show = show if isinstance(thing, Net | Result) or show == "net" else "factors"
    for key, misplaced, needs in (
        ("time", time is not None and (not result or show == "factors"), "a result on its net"),
        ("marking", marking is not None and (result or show == "factors"), "a net, without a result"),
        ("radius", radius is not None and around is None, "around="),
    ):
        if misplaced:
            raise ModelError(f"{key}: it applies only to {needs}")
    with blame("around"):
        centres = None if around is None else read_names(around)
    with blame("radius"):
        radius = 2 if radius is None else whole_number(0)(radius)
    if is_state_graph(thing):
        return state_diagram(thing, detail, centres, radius, limited=limited)

    net = _net_of(thing)
    settings = result.settings if result else net._declared.run
    model = net._freeze(settings.get("parameters", {}), timed=False)
    graph = to_graph(net._flat, model)
    if fold is True:
        fold_shocks(graph, net._flat)
    fold_components(graph, net, _folded(fold, net) if show != "factors" else ())
    if show != "all":
        graph.remove_nodes_from([key for key in graph if (graph.nodes[key]["kind"] == "factor") == (show == "net")])
    if not graph or centres == []:
        raise ModelError(f"there is nothing to draw: no {'factor' if show == 'factors' else 'place or transition'}")
    keep_part(graph, centres, radius, limited=limited)
    diagram = to_diagram(graph, detail)
    if detail != "names" and (factors := [symbol for symbol in diagram.symbols if symbol.kind == "factor"]):
        with blame(net._origin):
            found = marginals(model.network, settings.get("evidence", {}))
        for symbol in factors:
            symbol.marginal = None if "rows" in net._flat.factors[symbol.name] else found[symbol.name]
    if marking is not None:
        show_marking(diagram, read_marking(marking, model.places))
    if result:
        show_result(diagram, result, time)
    return diagram
