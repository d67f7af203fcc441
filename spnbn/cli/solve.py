"""`spnbn solve`."""

from collections.abc import Sequence
from typing import Any

import click

from spnbn.cli.options import (
    NUMBER,
    RESULT_FILES,
    json_option,
    load_net,
    model_argument,
    out_option,
    outputs,
    quiet_option,
    shared_options,
    solve_options,
)
from spnbn.cli.run import deliver
from spnbn.exact.solve import solve as solve_net


@click.command()
@model_argument
@shared_options
@click.option("--method", metavar="NAME", help="markov, forward, semi-markov or enrichment; chosen if left out.")
@click.option("--step", type=NUMBER, help="The time step of enrichment.")
@click.option("--rates-at", metavar="start|end", help="Where in a step enrichment takes the rates.")
@solve_options
@out_option
@json_option
@quiet_option
def solve(model: str, out: Sequence[str], as_json: bool, quiet: bool, **settings: Any) -> None:
    """Solve MODEL without sampling, and print the values at the horizon. --until inf gives the long run."""
    net, files = load_net(model), outputs(out, RESULT_FILES)
    deliver(solve_net(net, **settings), files, as_json, quiet)
