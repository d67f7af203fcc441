"""`spnbn solve`."""

from collections.abc import Sequence
from typing import Any

import click

from spnbn.cli.options import NUMBER, RESULT_FILES, json_option, load_net, outputs, quiet_option, shared_options
from spnbn.cli.run import deliver
from spnbn.exact.solve import solve as solve_net


@click.command()
@click.argument("model")
@shared_options
@click.option("--method", metavar="NAME", help="markov, forward, semi-markov or enrichment; chosen if left out.")
@click.option("--step", type=NUMBER, help="The time step of enrichment.")
@click.option("--rates-at", metavar="start|end", help="Where in a step enrichment takes the rates.")
@click.option("--tolerance", type=NUMBER, help="The relative error to aim for; 1e-4 by default.")
@click.option("--max-states", type=NUMBER, help="Where to give up; a million by default.")
@click.option("--out", multiple=True, metavar="FILE", help="Save as .json or .csv, or plot as .svg, .png or .pdf.")
@json_option
@quiet_option
def solve(model: str, out: Sequence[str], as_json: bool, quiet: bool, **settings: Any) -> None:
    """Solve MODEL without sampling, and print the values at the horizon. --until inf gives the long run."""
    net, files = load_net(model), outputs(out, RESULT_FILES)
    deliver(solve_net(net, **settings), files, as_json, quiet)
