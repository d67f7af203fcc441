"""`replay`: one replication, firing by firing."""

import dataclasses
import math
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from spnbn.engine.batches import REDRAW_BATCH
from spnbn.engine.faults import Scene
from spnbn.engine.formula_layout import NONE
from spnbn.engine.preparation import prepare, require_net
from spnbn.engine.program import Program
from spnbn.engine.worker import Worker
from spnbn.errors import ModelError, SimulationError, SpnbnWarning, blame, refuse_unknown_keys
from spnbn.factors.network import labelled
from spnbn.model.net import Net
from spnbn.model.settings import Settings, complete, whole_number
from spnbn.results.result import Result
from spnbn.version import __version__

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _POINTS = 100_000, 1001


def replay(source: Net | Result, run: int = 0, **settings: Any) -> "pd.DataFrame":
    """One replication as a table: a row for the start and for each firing, with the state after it and the factors.

    Give a result; or a net with the `seed`, `until` and any other settings of its run. If the replication ends in an
    error, the table leads up to it, and the error comes as a warning. `attrs["path"]` has the variables that move
    between firings, at 1,001 even times or at `times=`.
    """
    import pandas as pd

    with blame("run"):
        run = whole_number(0)(run)
    net, chosen = _settings(source, run, settings)
    if isinstance(source, Result) and source.version != __version__:
        message = f"the result is from spnbn {source.version}, whose random numbers differ: this is not its run {run}"
        warnings.warn(message, SpnbnWarning, stacklevel=2)
    program, sampler, _ = prepare(net, dataclasses.replace(chosen, times=[chosen.until]))
    model = program.model
    leaves = model.state_leaves().values()
    rows: list[list[Any]] = []
    latest = 0.0  # of a firing or a crossing

    def watch(scene: Scene) -> None:
        nonlocal latest
        latest = scene.now
        if scene.events == 0:
            rows.clear()
        elif scene.events > _MOST_ROWS and chosen.max_firings is None:
            raise scene.error(f"the table is cut after {_MOST_ROWS:,} events", "allow more with max_firings=")
        elif scene.last_fired == NONE:
            return
        name = program.transitions[scene.last_fired].name if scene.events else None
        factors = labelled(model.network, scene.factors)
        rows.append(
            [scene.now, name, *(scene.state[leaf] for leaf in leaves), *(factors[key] for key in net._flat.factors)]
        )

    with blame(net._origin):
        try:
            Worker(program, sampler).run(_first(program, run), run + 1, watch=watch)
        except SimulationError as error:
            warnings.warn(str(error).rpartition("; replay it")[0], SpnbnWarning, stacklevel=2)
    names = [*model.places, *model.variables, *net._flat.factors]
    headings = [f"{name}_" if name in ("time", "transition") else name for name in names]
    table = pd.DataFrame(rows, columns=["time", "transition", *headings]).rename_axis("firing")
    table.attrs.update(name=net.name, time_unit=net.time_unit, until=chosen.until, seed=chosen.seed, run=run)
    table.attrs.update(
        places=headings[: len(model.places)], transitions=list(model.transitions), shocks=list(net._flat.shocks)
    )
    table.attrs.update(variables=headings[len(model.places) :][: len(model.variables)], path={})
    if model.motions:
        end = chosen.until if chosen.until < math.inf else 1.05 * latest
        times = chosen.times if settings.get("times") is not None else np.unique(np.linspace(0, end, _POINTS)).tolist()
        path = _path(net, dataclasses.replace(chosen, times=times), run)
        table.attrs["path"] = {"time": tuple(times)} | {headings[names.index(name)]: own for name, own in path.items()}
    return table.astype(dict.fromkeys(headings[: len(model.places)], int))


def _first(program: Program, run: int) -> int:
    """Where a batch must start, for this replication to come out as it did."""
    return run - run % REDRAW_BATCH if program.sim.redraws else run


def _path(net: Net, settings: Settings, run: int) -> dict[str, tuple[float, ...]]:
    """The moving variables at the output times, up to any error."""
    program, sampler, _ = prepare(net, settings)
    moving, worker = list(program.model.motions), Worker(program, sampler)
    probes = [(output, program.quantities.index(name)) for output in range(len(settings.times)) for name in moving]
    with suppress(SimulationError):
        worker.run(_first(program, run), run + 1, probes=np.array(probes))
    return dict(zip(moving, map(tuple, worker.traces[-1].reshape(-1, len(moving)).T.tolist()), strict=True))


def _settings(source: Net | Result, run: int, given: dict[str, Any]) -> tuple[Net, Settings]:
    if isinstance(source, Result):
        refuse_unknown_keys(given, ["max_firings", "times"])
        if source._solved:
            raise ModelError("a result of solve has no replications; replay its net with a seed")
        if type(source) is not Result:
            raise ModelError("the replications of a posterior have weights, so none stands alone; replay its net")
        if run >= source.runs:
            raise ModelError(f"run: the result has the runs 0 to {source.runs - 1}, and not {run}")
        return source.net, complete(given, source._settings.given())
    net = require_net(source)
    if given.get("seed") is None and "seed" not in net._declared.run:
        raise ModelError("give the seed= of the run to replay")
    return net, complete(given, net._declared.run)
