"""`spnbn run` and `spnbn extend`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
    runner_options,
)
from spnbn.engine.replay import replay
from spnbn.engine.runner import Interrupted
from spnbn.engine.simulate import extend as extend_result
from spnbn.engine.simulate import simulate
from spnbn.formats.files import load, save, saved_text
from spnbn.render.plot import plot
from spnbn.render.report import PAGES, report
from spnbn.results.result import Result
from spnbn.studies.study import as_study

_NOT_OF_REPLAY = ("workers", "client", "checkpoint", "times")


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
        for key, value in (("keep", keep or None), *((key, settings.pop(key)) for key in _NOT_OF_REPLAY)):
            if value is not None:
                raise click.UsageError(f"--{key.replace('client', 'scheduler')} has no meaning with --replay")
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
    with delivering_partial(files, as_json, quiet):
        result = simulate(net, keep=keep, progress=False if quiet else None, **settings)
    deliver(result, files, as_json, quiet)


@click.command()
@click.argument("file")
@click.option("--runs", type=NUMBER, help="How many more replications; by default, those that a partial run lacks.")
@runner_options
@out_option
@json_option
@quiet_option
def extend(file: str, out: Sequence[str], as_json: bool, quiet: bool, **settings: Any) -> None:
    """Add replications to the saved result FILE. Only --out writes a file, and it may name FILE."""
    earlier, files = load(file), outputs(out, RESULT_FILES)
    with delivering_partial(files, as_json, quiet):
        result = extend_result(earlier, progress=False if quiet else None, **settings)
    deliver(result, files, as_json, quiet)


@contextmanager
def delivering_partial(files: Sequence[Path], as_json: bool, quiet: bool) -> Iterator[None]:
    """At Ctrl-C, give what is done. It replaces no file; only JSON, which says that it is partial, keeps its name."""
    try:
        yield
    except Interrupted as interruption:
        if interruption.result is not None:
            named = [
                file if file.suffix.lower() == ".json" and not file.exists() else file.with_stem(f"{file.stem}.partial")
                for file in files
            ]
            deliver(interruption.result, named, as_json, quiet)
        raise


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
