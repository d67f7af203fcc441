"""Turn shock sources into ordinary places, variables and transitions.

An arrival puts a token in NAME.struck, and an immediate transition, NAME.fatal or NAME.cumulative, takes it.
"""

import copy
from collections.abc import Mapping

from spnbn.errors import ModelError, blame, unknown
from spnbn.formula.expression import Formula, Handle, as_formula, tree_of, written
from spnbn.formula.functions import t, where
from spnbn.formula.tree import AGE, Node, is_number, node, substitute, walk
from spnbn.model.declarations import Declarations, Element

_PRIORITY = as_formula(1_000_000)  # a shock is settled before the user's own immediate transitions
_ZERO, _ONE = as_formula(0), as_formula(1)
_LOCALS = ("count", "residence", "severity", "damage")


def expand(declared: Declarations) -> Declarations:
    """The same net with no shock source, and the elements that do their work."""
    if not declared.shocks:
        return declared
    net = copy.deepcopy(declared)
    net.shocks = {}
    sources = [_Source(name, declared.shocks[name], net) for name in declared.shocks]
    stages = (_Source.add_elements, _Source.accelerate, _Source.follow_state, lambda own: own.restart(sources))
    for stage in stages:
        for source in sources:
            with blame(f'shocks "{source.name}"'):
                stage(source)
    return net


class _Source:
    def __init__(self, name: str, keys: Element, net: Declarations) -> None:
        self.name, self.keys, self.net = name, keys, net
        self.user_places, self.user_transitions = list(net.places), list(net.transitions)
        self.exposed: list[str] = keys.get("exposed", [])
        self.states = set(self.exposed or net.places)
        self.count, self.struck, self.since = (self._own(part) for part in ("count", "struck", "since"))

    def _own(self, part: str) -> Handle:
        return Handle("variable", f"{self.name}.{part}")

    def _add(self, section: str, part: str, element: Element) -> None:
        with blame(f'it adds "{self.name}.{part}"'):
            self.net.add(section, f"{self.name}.{part}", element)

    def _local(self, formula: Formula) -> Formula:
        """Spell out the short names that a source's formulas may use."""
        meanings = {part: self._own(part) for part in _LOCALS} | {"residence": t - self.since}
        replacements: dict[Node, Node] = {}
        for part in walk(tree_of(formula)):
            if part.op == "name" and part.value in meanings:
                if any(
                    part.value in getattr(self.net, kind) for kind in ("places", "variables", "parameters", "factors")
                ):
                    raise ModelError(f'"{part.value}" is both a name of yours and a word of shocks; rename yours')
                if part.value in ("severity", "damage") and "severity" not in self.keys:
                    raise ModelError(f'"{part.value}" needs severity=, the law of one shock\'s severity')
                replacements[part] = tree_of(meanings[part.value])
        return Formula(substitute(tree_of(formula), replacements)) if replacements else formula

    def _check(self) -> None:
        keys = self.keys
        for key, places in (("exposed", self.exposed), ("fatal_to", [keys["fatal_to"]] if "fatal_to" in keys else [])):
            for place in places:
                if place not in self.user_places:
                    raise ModelError(f"{key}: {unknown('place', place, self.user_places)}")
        if ("fatal" in keys) != ("fatal_to" in keys) or ("fatal" in keys and not self.exposed):
            raise ModelError(
                "a fatal shock needs all of fatal= (its chance), exposed= (the places it empties) and fatal_to= "
                "(the place it fills)"
            )
        if "fatal" in keys and is_number(chance := tree_of(keys["fatal"])) and not 0 <= chance.value <= 1:
            raise ModelError(f"fatal: a probability must lie between 0 and 1, got {written(keys['fatal'])}")

    def add_elements(self) -> None:
        self._check()
        keys = self.keys
        self._add("places", "struck", {})
        self._add("places", "count", {})
        self._add("variables", "since", {})
        present = (
            sum((Handle("place", place) for place in self.exposed[1:]), Handle("place", self.exposed[0]))
            if self.exposed
            else _ONE
        )
        timing = {key: self._local(keys[key]) for key in ("rate", "delay") if key in keys}
        arrives: Element = {**timing, "outputs": {self.struck.name: _ONE}, "set": {}}
        settles: Element = {"inputs": {self.struck.name: _ONE}, "delay": _ZERO, "priority": _PRIORITY}
        cumulative: Element = {**settles, "outputs": {self.count.name: _ONE}, "set": {}}
        self._add("transitions", "arrives", arrives)
        self._add("transitions", "cumulative", cumulative)

        if self.exposed and "rate" in timing and not self._reads_age(tree_of(timing["rate"])):
            arrives["guard"] = present > 0  # Poisson arrivals have no memory, so those that miss can be left out
        elif self.exposed:
            settles["guard"] = cumulative["guard"] = present > 0
            self._add("transitions", "misses", {**settles, "guard": present == 0})
        if "severity" in keys:
            self._add("variables", "severity", {})
            self._add("variables", "damage", {})
            self._add("variables", "load", {})
            # The draw waits in NAME.load, so that a shock that misses leaves the last severity as it was.
            arrives["set"][self._own("load").name] = self._local(keys["severity"])
            cumulative["set"][self._own("severity").name] = self._own("load")
            cumulative["set"][self._own("damage").name] = self._own("damage") + self._own("load")
        if "fatal" in keys:
            chance = self._chance(arrives)
            cumulative["weight"] = 1 - chance
            fatal = {"weight": chance, "clears": list(self.exposed), "outputs": {keys["fatal_to"]: present}}
            self._add("transitions", "fatal", {**settles, **fatal})

    def _reads_age(self, tree: Node) -> bool:
        pending, seen = [tree], set[str]()
        while pending:
            if (current := pending.pop()).reads & AGE:
                return True
            used = {part.value for part in walk(current) if part.op == "name"} & self.net.parameters.keys() - seen
            seen |= used
            pending += [tree_of(self.net.parameters[name]["value"]) for name in used]
        return False

    def _chance(self, arrives: Element) -> Formula:
        """The chance that the shock in hand is fatal."""
        chance = self._local(self.keys["fatal"])
        if self._reads_age(tree_of(chance)):
            raise ModelError('fatal: write "residence" for the time in the present state, and not "age"')
        if "severity" in self.keys:
            severity, load = (node("name", value=self._own(part).name) for part in ("severity", "load"))
            return Formula(substitute(tree_of(chance), {severity: load}))
        # Without a severity it is known on arrival, and then one evaluation serves both outcomes.
        self._add("variables", "chance", {})
        arrives["set"][self._own("chance").name] = chance
        return self._own("chance")

    def accelerate(self) -> None:
        for name, factor in self.keys.get("accelerates", {}).items():
            with blame("accelerates"):
                if name not in self.net.transitions:
                    raise ModelError(unknown("transition", name, self.net.transitions))
                transition = self.net.transitions[name]
                if "delay" in transition and written(transition["delay"]) == 0:
                    raise ModelError(f'"{name}" is immediate, so it cannot be faster')
                key = "rate" if "rate" in transition else "speed"
                gain = where(self.count > 0, self._local(factor), 1)
                transition[key] = transition[key] * gain if key in transition else gain

    def follow_state(self) -> None:
        """Each change of state starts the residence time anew, and may reset the count."""
        for transition in self.net.transitions.values():
            if _changes(transition, self.states):
                sets = transition["set"] = {self.since.name: t, **transition.get("set", {})}
                if self.keys.get("reset_count"):
                    transition["clears"] = list(dict.fromkeys([*transition.get("clears", []), self.count.name]))
                    if "severity" in self.keys:
                        sets.setdefault(self._own("damage").name, _ZERO)

    def restart(self, sources: list["_Source"]) -> None:
        if self.keys.get("restart_residence"):
            cumulative = self.net.transitions[f"{self.name}.cumulative"]
            cumulative["set"] |= {other.since.name: t for other in sources if other.states & self.states}
            cumulative["restarts"] = [
                name
                for name in self.user_transitions
                if self.states & self.net.transitions[name].get("inputs", {}).keys()
                and written(self.net.transitions[name].get("delay", _ONE)) != 0
            ]


def _changes(transition: Mapping[str, Element], places: set[str]) -> bool:
    inputs, outputs = transition.get("inputs", {}), transition.get("outputs", {})
    return any(place in places for place in transition.get("clears", ())) or any(
        tree_of(inputs.get(place, _ZERO)) is not tree_of(outputs.get(place, _ZERO))
        for place in places & {*inputs, *outputs}
    )
