"""`spnbn draw`, `spnbn plot` and `spnbn report`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from spnbn.cli.options import (
    NUMBER,
    PICTURE_FILES,
    evidence_option,
    file_options,
    load_file,
    model_argument,
    outputs,
    pairs,
    quiet_option,
    run_options,
    set_option,
)
from spnbn.engine.simulate import simulate
from spnbn.exact.reachability import reachability
from spnbn.model.net import Net
from spnbn.render.draw import SHOWN
from spnbn.render.draw import draw as draw_picture
from spnbn.render.labels import DETAILS
from spnbn.render.plot import plot as plot_picture
from spnbn.render.report import PAGES
from spnbn.render.report import report as write_report


def _source(model: str, settings: dict[str, Any]) -> Any:
    """A net, or a saved result, to which no setting of a run can apply."""
    source = load_file(model)
    if not isinstance(source, Net) and any(value is not None for value in settings.values()):
        raise click.UsageError(f"{model} is a saved result, so the settings of a run cannot change it")
    return source


@click.command()
@model_argument
@click.option("--out", multiple=True, metavar="FILE", help="An .svg, .png, .pdf or .dot file; MODEL.svg by default.")
@click.option("--show", type=click.Choice(SHOWN), default="all", help="The net, the Bayesian network, or both.")
@click.option("--detail", type=click.Choice(DETAILS), default="short", help="How much the labels say.")
@click.option("--fold", is_flag=True, help="Draw each component, block and source of shocks as one node.")
@click.option("--marking", multiple=True, callback=pairs, metavar="PLACE=TOKENS", help="Show this marking.")
@click.option("--time", type=NUMBER, help="For a saved result: the time whose probabilities shade the places.")
@click.option("--around", multiple=True, metavar="NODE", help="Show only the neighbourhood of this node.")
@click.option("--radius", type=NUMBER, help="How many links the neighbourhood reaches; 2 by default.")
@click.option("--reachability", "states", is_flag=True, help="Draw the reachability graph instead.")
@click.option("--legend/--no-legend", default=True)
@set_option
@evidence_option
@quiet_option
def draw(model: str, out: Sequence[str], around: Sequence[str], states: bool, quiet: bool, **options: Any) -> None:
    """Draw MODEL: a model file, a shipped net, or a saved result on its net."""
    settings = {key: options.pop(key) for key in ("parameters", "evidence")}
    source = _source(model, settings)
    if isinstance(source, Net):
        source._override(settings["parameters"] or {})
        source.defaults(evidence=settings["evidence"])
    if states:
        source = reachability(source)
    for file in outputs(out or [f"{Path(model).stem}.svg"], (*PICTURE_FILES, ".dot", ".gv")):
        draw_picture(source, file, around=around or None, **options)
        if not quiet:
            click.echo(f"saved {file}", err=True)


@click.command()
@click.argument("file")
@file_options
@click.option("--out", multiple=True, metavar="FILE", help="An .svg, .png or .pdf file; FILE.png by default.")
@click.option("--kind", help="Such as curves, life, fan, scatter, tornado or heatmap.")
@click.option("--name", "names", multiple=True, help="A measure, place or variable to show.")
@click.option("--time", type=NUMBER, help="For a study's plot of one time.")
@click.option("--log/--linear", default=None, help="The kind of axis; chosen if left out.")
@quiet_option
def plot(file: str, out: Sequence[str], names: Sequence[str], time: float | None, quiet: bool, **options: Any) -> None:
    """Plot FILE: a saved result or study, or a model's hazards."""
    source, options = load_file(file), options | ({} if time is None else {"time": time})
    for picture in outputs(out or [f"{Path(file).stem}.png"], PICTURE_FILES):
        plot_picture(source, picture, names=list(names) or None, **options)
        if not quiet:
            click.echo(f"saved {picture}", err=True)


@click.command()
@model_argument
@run_options
@click.option("--out", metavar="FILE", help="The .html file; MODEL.html by default.")
@quiet_option
def report(model: str, out: str | None, quiet: bool, **settings: Any) -> None:
    """Write a self-contained page on MODEL: a saved result or study, or a model, which is simulated first."""
    source = _source(model, settings)
    (file,) = outputs([out or f"{Path(model).stem}.html"], PAGES)
    result = simulate(source, progress=False if quiet else None, **settings) if isinstance(source, Net) else source
    write_report(result, file)
    if not quiet:
        click.echo(f"saved {file}", err=True)
