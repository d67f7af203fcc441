"""`rare_event`: choose a method for the net, and run it to the wanted precision."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from spnbn.engine.biased import BiasedProgram
from spnbn.engine.preparation import Prepared, prepare, typical_factors
from spnbn.engine.progress import progress_bar
from spnbn.engine.runner import Interrupted, after
from spnbn.engine.threads import Job
from spnbn.errors import ModelError, blame, unknown
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream
from spnbn.formula.expression import FormulaLike, as_formula
from spnbn.formula.tree import HISTORY, Node, node
from spnbn.model import shocks
from spnbn.model.net import Net
from spnbn.model.settings import whole_number
from spnbn.results.intervals import clopper_pearson
from spnbn.studies.inspections import failure_of
from spnbn.studies.rare.estimate import RareEstimate
from spnbn.studies.rare.proposal import Sample
from spnbn.studies.rare.scores import score_for
from spnbn.studies.rare.sources import out_of_reach
from spnbn.studies.rare.splitting import Climb, Ladder, find_thresholds
from spnbn.studies.rare.trials import Trials
from spnbn.studies.rare.tuning import Tuner
from spnbn.studies.setup import Setup
from spnbn.studies.study import announce

METHODS = ("importance", "splitting")
_MOST_RUNS = 10**8
_GOOD_SPREAD = 60  # with a relative variance below this, splitting is not even tried
_LEAST_RUNS, _LEAST_TRIALS, _LEAST_WITNESSES = 8000, 40, 5
_LARGEST_JOB = 1 << 14  # runs


class _Plan(NamedTuple):
    """A method that is ready. `job` takes a scale, a start and a count of trials; `pilot` is what it gave so far."""

    method: str
    prepared: Prepared
    job: Callable[..., Trials]
    pilot: Trials
    doubt: str = ""


def rare_event(
    net: Net,
    condition: FormulaLike,
    until: float | None = None,
    *,
    rel_error: float = 0.05,
    seed: int | None = None,
    score: FormulaLike = None,
    method: str | None = None,
    runs: int | None = None,
    parameters: Mapping[Any, Any] | None = None,
    evidence: Mapping[Any, Any] | None = None,
    max_firings: int | None = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **unknown_keys: Any,
) -> RareEstimate:
    """The probability that `condition` comes to hold by `until`, as `ever(condition)` would give it in far more runs.

    condition: a formula; or a measure such as never(failed), for the chance of its event.
    rel_error: run until half the 95% interval is this share of the estimate.
    score: a formula of the state that rises as the event comes nearer. It is for splitting, which is then used.
    method: "importance" or "splitting"; by default, the one that does better on this net.
    runs: the most replications to use (100 million).
    """
    for key in unknown_keys:
        raise ModelError(unknown("key", key, rare_event.__kwdefaults__ or ()))
    given = {
        "until": until, "seed": seed, "parameters": parameters, "evidence": evidence, "max_firings": max_firings,
        "workers": workers, "client": client, "checkpoint": checkpoint, "progress": progress,
    }  # fmt: skip
    setup = Setup(net, given, ())
    setup.require_one_draw()
    if isinstance(rel_error, bool) or not isinstance(rel_error, int | float | np.floating) or not 0 < rel_error < 1:
        raise ModelError(f"rel_error: expected a share between 0 and 1, such as 0.05, got {rel_error!r}")
    if method not in (None, *METHODS):
        raise ModelError(f"method: {unknown('choice', method, METHODS)}")
    if method == "importance" and score is not None:
        raise ModelError('score: it is for splitting, and has no meaning with method="importance"')
    with blame("runs"):
        most = _MOST_RUNS if runs is None else whole_number(1)(runs)
    setup.settings = replace(setup.settings, times=[setup.settings.until], warmup=0.0, runs=most)
    with blame("condition"):
        formulas = {"condition": as_formula(condition)}
    with blame("score"):
        formulas |= {} if score is None else {"score": as_formula(score)}
    search = _Search(setup, formulas["condition"], formulas.get("score"), float(rel_error))
    keywords = setup.keywords(**formulas, rel_error=float(rel_error)) | {"method": method}
    keywords = {key: value for key, value in keywords.items() if key not in ("times", "warmup", "redraw")}
    setup.runner.begin("rare_event", setup.net, keywords)
    try:
        with blame(setup.net._origin), progress_bar(None, setup.progress) as search.advance:
            search.run(method or ("splitting" if score is not None else None))
    except Interrupted as interruption:
        if search.trials.mean > 0:
            interruption.result = RareEstimate(setup.net, keywords, search.outcome(partial=True), setup.notes)
        raise
    estimate = RareEstimate(setup.net, keywords, search.outcome(partial=False), setup.notes)
    announce(setup.notes)
    return estimate


class _Search:
    def __init__(self, setup: Setup, condition: FormulaLike, score: FormulaLike, rel_error: float) -> None:
        self.setup, self.model, self.rel_error = setup, setup.model(), rel_error
        latch = failure_of(setup, self.model, condition, "condition")
        assert latch is not None
        self.event, self.score = node("ever", *latch.args, value=latch.value), None
        if score is not None:
            (self.score,) = setup.resolved({"the score": score})
            if self.score.reads & HISTORY:
                raise ModelError(
                    "score: it reads the present state, and no ever, first, fired or integral; count in a variable"
                )
        self.advance: Callable[[int], object] = lambda count: None
        self.plan: _Plan | None = None
        self.trials, self.pilot_runs, self.plain_misses = Trials(), 0, 0
        self.asked, self.fixed = "importance", list[str]()  # the method; and what importance sampling cannot bias

    def _prepared(self, score: Node | None) -> Prepared:
        counters = list(shocks.counters(self.setup.net._flat))
        build = partial(BiasedProgram, event=self.event, score=score, counters=counters)
        prepared = prepare(
            self.setup.net, self.setup.settings, replace(self.model, measures={"event ": self.event}), build
        )
        self.setup.notes += [note for note in prepared.notes if note not in self.setup.notes]
        return prepared

    def _carry_out(self, prepared: Prepared, jobs: list[Job]) -> list[Any]:
        """One stage of a pilot. A checkpoint would hold much for little gain, so a resumed run repeats its pilots."""
        outcomes: list[Any] = []
        self.setup.runner.stage(prepared, after(jobs), outcomes.append)
        self.advance(sum(len(own.succeeded) for own in outcomes if isinstance(own, Sample)))
        return outcomes

    def run(self, method: str | None) -> None:
        """Find the best plan, and follow it."""
        self.asked = method or self.asked
        plans = [] if method == "splitting" else self._importance()
        is_good = plans and not plans[0].doubt and plans[0].pilot.spread <= _GOOD_SPREAD
        if method == "splitting" or not (method or is_good):
            lost = "importance sampling found a far higher probability, so splitting may have lost a way to the event"
            known = max((plan.pilot.mean for plan in plans), default=0)
            for plan in self._splitting(is_wanted=bool(method)):
                plans.append(plan._replace(doubt=lost) if known > 3 * plan.pilot.mean else plan)
        if plans:
            self.plan = min(plans, key=lambda plan: (bool(plan.doubt), plan.pilot.cost))
            self._follow(self.plan)

    def _importance(self) -> list[_Plan]:
        program, sampler, _ = prepared = self._prepared(None)
        assert isinstance(program, BiasedProgram)
        tuned = Tuner(self.model, program, sampler, partial(self._carry_out, prepared)).run()
        self.pilot_runs, self.fixed = self.pilot_runs + tuned.runs, out_of_reach(self.model, program, sampler)
        self.plain_misses = tuned.plain.count * (tuned.plain.mean == 0)
        doubt = "" if tuned.is_settled else "the tuning of the importance sampler did not settle"
        if tuned.highest > 100 * tuned.trials.mean:  # by chance, one round in a hundred at most
            doubt = "a pilot found a far higher probability, so a way to the event may have been lost"
        method = "plain" if tuned.trials is tuned.plain else "importance"
        return [_Plan(method, prepared, tuned.proposal.trials, tuned.trials, doubt)] * (tuned.trials.mean > 0)

    def _splitting(self, *, is_wanted: bool) -> list[_Plan]:
        settings = self.setup.settings
        typical = typical_factors(FactorSampler(self.model.network, settings.evidence))
        score = self.score or score_for(self.model, self.event.args[0], typical)
        if score is None:
            if is_wanted:
                raise ModelError("splitting needs a score, and the net suggests none: give score=")
            return []
        prepared, stream = self._prepared(score), Stream(settings.seed, ("splitting",))
        (climb,) = self._carry_out(prepared, [partial(find_thresholds, stream.branch("pilot"))])
        assert isinstance(climb, Climb)
        self.pilot_runs += climb.runs
        if not climb.estimate:
            return []
        ladder, pilot = Ladder(stream.branch("trial"), climb.thresholds, climb.efforts), Trials(climb.estimate)
        for part in self._carry_out(prepared, [partial(ladder.trials, climb.estimate, 5 * job, 5) for job in range(2)]):
            pilot.add(part)
        self.pilot_runs += pilot.runs
        doubt = (
            "" if pilot.spread < 2 else "the trials of splitting differ widely, so the score may suit the event badly"
        )
        return [_Plan("splitting", prepared, replace(ladder, stream=stream.branch("final")).trials, pilot, doubt)]

    def _follow(self, plan: _Plan) -> None:
        """Jobs grow slowly, so that little is run beyond the need."""
        each = plan.pilot.runs / plan.pilot.count
        least = _LEAST_TRIALS if plan.method == "splitting" else _LEAST_RUNS
        trials = self.trials = Trials(plan.pilot.mean or plan.pilot.scale)
        most = max(int((self.setup.settings.runs - self.pilot_runs) / each), 2)
        doubted = SimpleNamespace(since=0)  # the count at which the precision was first met

        def jobs() -> Iterator[Job]:
            start = 0
            while start < most:
                count = min(max(least // 8, min(start // 12, int(_LARGEST_JOB / each)), 1), most - start)
                yield partial(plan.job, trials.scale, start, count)
                start += count

        def take(more: Trials) -> None:
            trials.add(more)
            self.advance(more.runs)
            if not doubted.since and trials.count >= least and trials.relative_error <= self.rel_error:
                doubted.since = trials.count

        def is_done() -> bool:
            is_sound = trials.witnesses >= _LEAST_WITNESSES or trials.count >= 8 * doubted.since
            return bool(doubted.since and is_sound and trials.relative_error <= self.rel_error)

        self.setup.runner.stage(plan.prepared, after(jobs()), take, trials, doubted, is_done=is_done)

    def outcome(self, *, partial: bool) -> dict[str, Any]:
        """The estimate's data. Its warnings go among the setup's notes."""
        trials, plan, notes = self.trials, self.plan, self.setup.notes
        found = {
            "method": plan.method if plan else self.asked,
            "runs": self.pilot_runs + trials.runs,
            "partial": partial,
        }
        if plan is None or not trials.mean > 0:
            high = float(clopper_pearson(np.zeros(1), self.plain_misses)[1][0]) if self.plain_misses else 1.0
            notes.append(
                f"none of {found['runs']:,} runs reached the condition, so it may be impossible, or need a score=; the "
                "upper bound is only that of the plain runs among them"
            )
            return found | {"mean": 0.0, "stderr": math.nan, "low": 0.0, "high": high}
        mean, error = trials.mean, trials.relative_error
        low, high = mean * math.exp(-min(error, 50)), mean * math.exp(min(error, 50))  # as the estimate is skewed
        if plan.method == "plain":
            low, high = (float(end[0]) for end in clopper_pearson(np.rint([mean * trials.count]), trials.count))
        doubts = [plan.doubt] * bool(plan.doubt)
        doubts += ["a few runs carry most of the variance"] * (trials.witnesses < _LEAST_WITNESSES)
        if doubts:
            notes.append(
                f"the weights cannot be trusted, as {' and '.join(doubts)}: the estimate may be too low, and its "
                "interval too narrow. Try the other method=, a score=, or a smaller rel_error"
            )
        if self.fixed and plan.method != "plain":
            notes.append(
                f"rare values of {', '.join(self.fixed[:5])}{' and others' * (len(self.fixed) > 5)} cannot be made "
                "likelier, so the estimate lacks any way to the event that needs one"
            )
        if partial or error > self.rel_error:
            why = "it was interrupted" if partial else "runs= allows no more"
            notes.append(f"the relative error is {error:.2g}, where {self.rel_error:g} was asked for, as {why}")
        stderr = mean * math.sqrt(trials.spread / trials.count)
        return found | {"mean": min(mean, 1.0), "stderr": stderr, "low": min(low, 1.0), "high": min(high, 1.0)}
