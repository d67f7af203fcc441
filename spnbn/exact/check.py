"""`check`: find the mistakes in a net without running it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spnbn.engine.preparation import prepare, require_net
from spnbn.errors import blame, quoted
from spnbn.factors.network import Draws, known
from spnbn.factors.streams import Stream
from spnbn.formula.evaluate import evaluate
from spnbn.formula.tree import FACTOR, VARYING
from spnbn.model import shocks
from spnbn.model.freeze import DEMANDS
from spnbn.model.frozen import Model
from spnbn.model.net import Net
from spnbn.model.settings import complete, whole_number
from spnbn.model.usage import unused

_MOST_SHOWN, _DRAWS = 12, 1000


@dataclass(frozen=True)
class Check:
    """What a net holds, with the elements that its shocks add, and what its structure says.

    An invariant is `{name: weight}`. `bounds` gives each place's most tokens: inf if it keeps growing, None if not
    known. `markings` is None if they could not all be listed. `warnings` has all that looks like a mistake, in words.
    """

    name: str
    places: list[str]
    transitions: list[str]
    variables: list[str]
    factors: list[str]
    measures: list[str]
    place_invariants: list[dict[str, int]] | None
    transition_invariants: list[dict[str, int]] | None
    bounds: dict[str, float | None]
    markings: int | None
    dead_markings: list[dict[str, int]]
    never_fire: list[str]
    unused: list[str]
    ties: list[list[str]]
    notes: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        def listed(items: list[str], separator: str) -> str:
            return separator.join(
                items[:_MOST_SHOWN] + [f"and {len(items) - _MOST_SHOWN} more"] * (len(items) > _MOST_SHOWN)
            )

        def sums(rows: list[dict[str, int]]) -> list[str]:
            return [
                " + ".join(name if count == 1 else f"{count} {name}" for name, count in row.items()) or "empty"
                for row in rows
            ]

        verdict = f"{len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}" if self.warnings else "no errors"
        lines = [f"{self.name}: {verdict}"]
        for kind in ("places", "transitions", "variables", "factors", "measures"):
            if names := getattr(self, kind):
                lines.append(f"  {kind} ({len(names)}): {listed(names, ', ')}")
        words = {None: "unknown", math.inf: "keeps growing"}
        lines.append(
            f"  bounds: {listed([f'{name} {words.get(bound, bound)}' for name, bound in self.bounds.items()], ', ')}"
        )
        for kind in ("place_invariants", "transition_invariants", "dead_markings"):
            rows, indent = getattr(self, kind), "\n    "
            found = " too many to list" if rows is None else indent + listed(sums(rows), indent) if rows else " none"
            lines.append(f"  {kind.replace('_', ' ')}:{found}")
        lines += [f"  reachable markings: {self.markings:,}"] if self.markings else []
        return "\n".join(
            [*lines, *(f"note: {note}" for note in self.notes), *(f"warning: {note}" for note in self.warnings)]
        )

    __repr__ = __str__


def _out_of_range(model: Model, draws: Draws) -> list[str]:
    """Keys that read factors alone, and that some draws give a value that would stop a run."""
    found = []
    for name, transition in model.transitions.items():
        for key, formula in transition.formulas():
            if formula.reads & VARYING == FACTOR:
                holds, expected = DEMANDS[key.split(":")[0]]
                values = np.broadcast_to(evaluate(formula, known(draws)), _DRAWS).tolist()
                if bad := [value for value in values if not holds(value)]:
                    found.append(
                        f'transition "{name}": {key}: it must be {expected}, and is not in {len(bad):,} of '
                        f"{_DRAWS:,} draws of the factors, such as {bad[0]:.6g}"
                    )
    return found


def check(
    net: Net,
    *,
    parameters: Mapping[Any, Any] | None = None,
    evidence: Mapping[Any, Any] | None = None,
    max_states: int | None = None,
) -> Check:
    """Raise `ModelError` on what would stop a run; and report invariants, bounds, and what looks like a mistake.

    Timing is left out, and a guard on time, a variable or a factor may go either way. So a transition that never fires
    here never does in a run, but a run may not reach every marking that is found here.
    """
    from spnbn.exact.structure import analyse

    defaults = require_net(net)._declared.run
    has_horizon = "until" in defaults or isinstance(defaults.get("times"), list)
    horizon = {} if has_horizon else {"until": 2 * defaults.get("warmup", 0) + 1}
    with blame("max_states"):
        usual = min(100_000, 10_000_000 // max(len(net._flat.places), 1))  # so that a wide net is quick too
        max_states = usual if max_states is None else whole_number(1)(max_states)
    with blame(net._origin):
        settings = complete({"parameters": parameters, "evidence": evidence, **horizon}, defaults)
    program, sampler, warnings = prepare(net, settings, net._freeze(settings.parameters, timed=False))
    model, declared = program.model, shocks.expand(net._flat)
    with blame(net._origin):
        warnings += _out_of_range(model, sampler.draw(Stream(0), 0, _DRAWS))
        weighted = {name for name, keys in declared.transitions.items() if "weight" in keys}
        found = analyse(model, shocks.counters(net._flat), weighted, max_states)

    idle = unused(net._flat, settings.evidence)
    warnings += found.traps
    built = {name for name, role in net._flat.roles.items() if role in ("bookkeeping", "switch")}  # for any case
    warnings += [f'transition "{name}" can never fire' for name in found.never_fire if name not in built]
    warnings += [f'{kind} "{name}" is not used' for name, kind in idle.items()]
    warnings += [
        f"the immediate transitions {quoted(pair)} compete with default weights: give them weight= or priority="
        for pair in found.ties
    ]
    notes = [f"not all markings were listed, as {found.unexplored}"] if found.unexplored else []
    notes += [f"{len(net.untimed):,} transitions have no timing yet, so it cannot be run"] if net.untimed else []
    return Check(
        net.name, list(model.places), list(model.transitions), list(model.variables), list(net._flat.factors),
        list(model.measures), found.place_invariants, found.transition_invariants, found.bounds, found.markings,
        found.dead_markings, found.never_fire, list(idle), found.ties, notes, warnings,
    )  # fmt: skip
