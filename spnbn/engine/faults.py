"""Read the state in which the kernel stopped, and say in the user's terms what went wrong there."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from spnbn.engine import layout
from spnbn.engine.cache import kernel
from spnbn.engine.formula_layout import NONE
from spnbn.engine.graph_layout import BOUND_PATH
from spnbn.engine.image import Image
from spnbn.engine.lowering import inputs
from spnbn.engine.motion_faults import motion_fault
from spnbn.engine.program import Program
from spnbn.errors import SimulationError
from spnbn.factors.forward import describe
from spnbn.factors.network import known
from spnbn.formula.evaluate import evaluate
from spnbn.formula.explain import why_nan
from spnbn.formula.printer import to_text
from spnbn.formula.tree import AGE_NOW, HISTORY, RANDOM, Node, T
from spnbn.model.freeze import DEMANDS
from spnbn.model.frozen import Transition

_KEYS = {
    layout.BAD_ENABLING: ("guard", "inputs", "reads", "inhibitors", "outputs", "servers"),
    layout.BAD_RATE: ("rate", "speed"),
    layout.BAD_DELAY: ("delay",),
    layout.BAD_SPEED: ("speed",),
    layout.BAD_CHOICE: ("weight", "priority"),
    layout.BAD_EFFECT: ("outputs", "set"),
}


class Scene:
    """A replication at the moment when the kernel returned."""

    def __init__(
        self, program: Program, image: Image, factors: dict[str, float], firings: NDArray[np.int64], replayable: bool
    ) -> None:
        self.replayable = replayable
        self.program, self.image, self.factors, self.firings = program, image, factors, firings
        self.run: int = self._sim("run")
        self.now: float = self._sim("now") if self._sim("now") > 1e-290 else 0.0  # a fault waits for the least step
        self.events: int = self._sim("events")
        self.last_fired: int = self._sim("last_fired")

    def _sim(self, name: str) -> int:
        return self.image.get(self.program.sim, name)  # type: ignore[no-any-return]

    @cached_property
    def state(self) -> dict[Node, float]:
        """The value of each place and variable."""
        slots = self.program.lowering.slots
        found = {
            leaf: self.image.get(slot, "value") for leaf, slot in slots.items() if leaf.op in ("place", "variable")
        }
        return found | {leaf: self._moving(formula) for leaf, formula in self.program.motions.now.items()}

    def _moving(self, formula: Node) -> float:
        slots, time = self.program.lowering.slots, self._sim("watch_time")
        if formula.op != "path":
            values = {leaf: self.image.get(slots[leaf], "value") for leaf in inputs(formula)}
            return float(evaluate(formula, values | {T: time}))
        path = slots[formula.args[0]]
        self.image.set(path, start=time, stop=time)
        kernel()(BOUND_PATH, self.image.address_of(path))
        return float(self.image.get(path, "low"))

    def error(self, problem: str, advice: str = "") -> SimulationError:
        """A problem, with where it arose and how to see it again."""
        model = self.program.model
        factors = f" ({describe(model.network, self.factors)})" if self.factors else ""
        return SimulationError(
            f"{problem} at t = {self.now:.6g} in run {self.run}{factors}{advice and '; '}{advice}"
            + f"; replay it with seed={self.program.settings.seed}, run={self.run}" * self.replayable
        )

    def too_many_clocks(self, limit: int) -> SimulationError:
        """The error for a degree that grows without end."""
        name = self.program.transitions[self._sim("fault_subject")].name
        return self.error(
            f'transition "{name}": more than {limit:,} clocks run at once', "limit its servers or its inputs"
        )

    def fault(self) -> SimulationError:
        """The error for the fault that the kernel reported."""
        fault, subject, value = self._sim("fault"), self._sim("fault_subject"), self._sim("fault_value")
        if fault in (layout.BAD_CONDITION, layout.BAD_INTEGRAND):
            formula = self.program.motions.as_written(self.program.histories.sources[subject])
            what = "condition" if fault == layout.BAD_CONDITION else "integrand"
            problem = "is NaN" if math.isnan(value) else "varies too fast to integrate"
            return self.error(f'the {what} "{to_text(formula)}" {problem}', self._cause(formula))
        if fault >= layout.CHATTER:
            return self.error(*motion_fault(self.program, fault, subject, value, self._values()))
        if subject == NONE:
            return self._bad_start()
        transition = self.program.transitions[subject]
        if fault == layout.BAD_TIE:
            problem = "it ties with others, and all have weight 0"
            return self.error(f'transition "{transition.name}": {problem}', "give one a positive weight")
        if fault == layout.TOO_ROUGH:
            return self.error(f'transition "{transition.name}": its rate or speed varies too fast to integrate')
        problem, advice = self._bad_value(transition, fault, value)
        return self.error(f'transition "{transition.name}": {problem}', advice)

    def _values(self, later: float = 0.0) -> dict[Node, float]:
        age = self._sim("fault_age")
        return {
            **self.state,
            **known(self.factors),
            T: self.now * (1 + later) + later,
            AGE_NOW: age * (1 + later) + later,
        }

    def _cause(self, formula: Node) -> str:
        """A formula that goes bad as time passes may still be sound at the very point."""
        return why_nan(formula, self._values()) or why_nan(formula, self._values(1e-9)) or ""

    def _bad_value(self, transition: Transition, fault: int, value: float) -> tuple[str, str]:
        is_markovian = self.program.records[self._sim("fault_subject")].kind == layout.MARKOVIAN
        keys = _KEYS[fault] + _KEYS[layout.BAD_ENABLING] * (fault == layout.BAD_RATE and is_markovian)
        formulas = [(key, formula) for key, formula in transition.formulas() if key.split(":")[0] in keys]
        moving = fault in (layout.BAD_RATE, layout.BAD_SPEED) and not is_markovian
        if moving or fault == layout.BAD_DELAY:
            key, formula = formulas[0]
            if math.isnan(value):
                return f"the {key} is NaN", self._cause(formula)
            if (
                -1e-9 < value <= 0
                and key != "delay"
                and (value == 0 or (value < 0 and evaluate(formula, self._values(1e-6)) < 1e3 * value))
            ):
                return f"the {key} turns negative", self._advice(transition, key, "0 or more, as max(..., 0) is")
            return (
                f"the {key} is {value:.6g}",
                "truncate its law with low=0"
                if formula.reads & RANDOM
                else self._advice(transition, key, DEMANDS[key][1]),
            )
        for later in (0.0, 1e-15, 1e-9):
            for key, formula in formulas:
                holds, expected = DEMANDS[key.split(":")[0]]
                cause = why_nan(formula, self._values(later)) or ""
                if formula.reads & (RANDOM | HISTORY) and not cause:
                    continue
                found = math.nan if cause else float(evaluate(formula, self._values(later)))
                if not holds(found):
                    what = f"{key}: the value is" if ":" in key else f"the {key} is"
                    return f"{what} {found:.6g}".replace("nan", "NaN"), cause or self._advice(transition, key, expected)
        drawn = [key for key, formula in formulas if formula.reads & RANDOM]
        if drawn:
            return f"{' or '.join(drawn)}: a drawn value is NaN, or no whole number of tokens", ""
        return "its enabling degree or its total rate is infinite", "give it an input arc of positive weight"

    @staticmethod
    def _advice(transition: Transition, key: str, expected: str) -> str:
        if key in ("weight", "rate") and transition.name.endswith((".fatal", ".cumulative")):
            return "the chance that a shock is fatal must lie between 0 and 1, and its rate must not be negative"
        return f"it must be {expected}"

    def _bad_start(self) -> SimulationError:
        model, values = self.program.model, known(self.factors)
        for name, place in model.places.items():
            tokens = float(evaluate(place.tokens, values))
            capacity = float(evaluate(place.capacity, values)) if place.capacity else math.inf
            for key, found in (("tokens", tokens), ("capacity", capacity)):
                if not DEMANDS[key][0](found):
                    return self.error(
                        f'place "{name}": {key}: the value is {found:.6g}', f"it must be {DEMANDS[key][1]}"
                    )
            if tokens > capacity:
                return self.error(f'place "{name}": its {tokens:g} tokens exceed its capacity of {capacity:g}')
        name, initial = next((name, tree) for name, tree in model.variables.items() if np.isnan(evaluate(tree, values)))
        return self.error(f'variable "{name}": the initial value is NaN', self._cause(initial))
