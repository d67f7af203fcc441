"""`update`: condition a net on what was seen of the component."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from spnbn.errors import ModelError, blame
from spnbn.formula.expression import FormulaLike, as_formula
from spnbn.model.net import Net
from spnbn.studies.filtering import filtered
from spnbn.studies.inspections import LEAST_EFFECTIVE, Inspections, read_observed
from spnbn.studies.posterior import Posterior, Update
from spnbn.studies.setup import Setup, read_samples
from spnbn.studies.study import announce
from spnbn.studies.weighting import Weighting

_SAMPLES = 1024


def update(
    net: Net,
    observed: Mapping[float, Any],
    until: float | None = None,
    runs: int | None = None,
    *,
    times: Iterable[float] | int | None = None,
    seed: int | None = None,
    failure: FormulaLike = None,
    samples: int | None = None,
    parameters: Mapping[Any, Any] | None = None,
    evidence: Mapping[Any, Any] | None = None,
    method: str | None = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Posterior:
    """Predictions, factors and remaining life, given what was seen of the component.

    observed: `{time: formula}`, or a list of formulas for a time. Each may read all that a measure may. A condition,
        such as "never(leak)", was seen to hold. Any other formula is the likelihood of what an imperfect inspection
        reported, such as "where(cracked, 0.2, 1)" for a clean report from one that finds 80% of cracks.
    failure: the condition that ends the remaining life; by default that of the first measure like never(...).
    method: "simulate" (the default), or "solve" for a Markov net, from the last observation on and over `samples`
        draws of any continuous factors (1,024).
    """
    shared = {
        "until": until, "runs": runs, "times": times, "seed": seed, "parameters": parameters, "evidence": evidence,
        "method": method, "workers": workers, "progress": progress,
        "client": client, "checkpoint": checkpoint,
    }  # fmt: skip
    setup = Setup(net, shared | settings, ("failure", "samples"))
    setup.require_one_draw()
    with blame("observed"):
        formulas = read_observed(observed, setup.settings.until)
    seen = Inspections(setup, formulas, failure)
    own = {"observed": formulas, "failure": None if failure is None else as_formula(failure)}
    if setup.solves:
        samples = read_samples(samples, _SAMPLES, 2 * LEAST_EFFECTIVE)
        if isinstance(times, Iterable) and setup.settings.times[0] < seen.last:
            raise ModelError(f'times: method="solve" predicts only from the last observation on, at {seen.last:g}')
        later = {time for time in setup.settings.times if time >= seen.last}
        setup.settings = replace(
            setup.settings, times=sorted(later if isinstance(times, Iterable) else {*later, seen.last})
        )
        parts, data = filtered(setup, seen, samples)
    elif samples is not None:
        raise ModelError('samples: it has no meaning with method="simulate", in which each run draws its own factors')
    else:
        setup.begin("update", **own)
        parts, data = Weighting(setup, seen).run()
    study = Update(setup.net, setup.keywords(**own, samples=samples), data, setup.notes)
    announce(setup.notes)
    return Posterior(
        study, net=setup.net, settings=setup.settings, names=seen.names, samples=None, warnings=setup.notes, **parts
    )
