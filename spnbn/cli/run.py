"""`spnbn run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from spnbn.cli.options import (
    NUMBER,
    PICTURE_FILES,
    RESULT_FILES,
    json_option,
    load_net,
    model_argument,
    out_option,
    outputs,
    quiet_option,
    run_options,
)
from spnbn.engine.replay import replay
from spnbn.engine.simulate import simulate
from spnbn.formats.files import save, saved_text
from spnbn.render.plot import plot
from spnbn.render.report import PAGES, report
from spnbn.results.result import Result
from spnbn.studies.study import as_study


@click.command()
@model_argument
@run_options
@click.option("--keep", is_flag=True, help="Keep each replication's factors and final values in the JSON.")
@click.option("--replay", "replayed", type=NUMBER, metavar="RUN", help="List the firings of one replication instead.")
@out_option
@json_option
@quiet_option
def run(
    model: str, keep: bool, replayed: int | None, out: Sequence[str], as_json: bool, quiet: bool, **settings: Any
) -> None:
    """Simulate MODEL, a model file or a shipped net, and print the estimates at the horizon."""
    net = load_net(model)
    if replayed is not None:
        for key, value in (("keep", keep or None), *((key, settings.pop(key)) for key in ("workers", "times"))):
            if value is not None:
                raise click.UsageError(f"--{key} has no meaning with --replay")
        files = outputs(out, (".csv",))
        table = replay(net, replayed, **settings)
        click.echo(
            table.to_json(orient="records", double_precision=15) if as_json else table.to_string(na_rep="(start)")
        )
        for file in files:
            save(table, file)
        return
    files = outputs(out, RESULT_FILES)
    if keep and not (as_json or any(file.suffix.lower() == ".json" for file in files)):
        raise click.UsageError("--keep needs --json or --out FILE.json")
    deliver(simulate(net, keep=keep, progress=False if quiet else None, **settings), files, as_json, quiet)


def deliver(result: Any, files: Sequence[Path], as_json: bool, quiet: bool) -> None:
    """Print a result or a study, and write it to each file."""
    click.echo(
        saved_text(result) if as_json else f"{result if isinstance(result, Result) else as_study(result)}\n", nl=False
    )
    for file in files:
        if file.suffix.lower() in PICTURE_FILES:
            plot(result, file)
        elif file.suffix.lower() in PAGES:
            report(result, file)
        else:
            save(result, file)
        if not quiet:
            click.echo(f"saved {file}", err=True)
