"""`Net`: the model as a user builds it."""

import copy
import math
import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from spnbn import errors
from spnbn.disk import as_path
from spnbn.display import as_svg
from spnbn.errors import ModelError, blame, quoted, refuse_unknown_keys
from spnbn.factors import pgmpy_models
from spnbn.factors.files import read_network
from spnbn.factors.foreign import ForeignSampler
from spnbn.factors.network import frame
from spnbn.factors.records import learned, resampled
from spnbn.factors.sampler import FactorSampler
from spnbn.factors.streams import Stream
from spnbn.formula.expression import FormulaLike, Handle
from spnbn.formula.parser import RESERVED, is_identifier
from spnbn.model import shocks
from spnbn.model.declarations import (
    Declarations,
    law_text,
    name_of,
    plain,
    read_arrows,
    read_element,
    read_names,
    read_position,
)
from spnbn.model.freeze import freeze
from spnbn.model.frozen import Model
from spnbn.model.graph import Graph, to_graph, transition_key
from spnbn.model.settings import complete, read_settings
from spnbn.model.systems.flatten import flatten
from spnbn.model.systems.methods import SystemMethods
from spnbn.model.systems.readers import SYSTEM_READERS, read_system_element
from spnbn.reading.notes import some, working_on
from spnbn.reading.table import as_table
from spnbn.reading.text import read_text

if TYPE_CHECKING:
    import pandas as pd

Name: TypeAlias = str | Handle
Names: TypeAlias = Name | Iterable[Name]
Records: TypeAlias = "pd.DataFrame | str | os.PathLike[str]"  # a table, or a CSV or xlsx file
Arcs: TypeAlias = Names | Mapping[Any, FormulaLike]


class Net(SystemMethods):
    """A stochastic Petri net with its uncertain factors and its measures.

    Declarations may come in any order; names are resolved when the net is checked or run. Wherever a number may
    stand, a formula may. `time_unit` is a label for tables and plots: all rates and delays must be in that unit.

    >>> net = Net("lamp", time_unit="h")
    >>> lit = net.place("lit", 1)
    >>> _ = net.transition("burn_out", inputs=lit, delay="weibull(shape=2, scale=1000)")
    """

    def __init__(
        self, name: str = "net", time_unit: str | None = None, *, description: str | None = None, **unknown: Any
    ) -> None:
        refuse_unknown_keys(unknown, ("name", "time_unit", "description"))
        for key, text in (("name", name), ("time_unit", time_unit or ""), ("description", description or "")):
            if not isinstance(text, str):
                raise ModelError(f"{key}: expected a text, got {text!r}")
        self.name, self.time_unit, self.description = name, time_unit, description
        self._declared = Declarations()
        self._flattened: Declarations | None = None
        self._origin: str | None = None  # the file it came from, for messages

    def place(self, name: str, tokens: FormulaLike = 0, capacity: FormulaLike = None, **unknown: Any) -> Handle:
        """Add a place with its initial tokens. No firing may leave it with more than `capacity`."""
        return self._add("places", name, {"tokens": tokens, "capacity": capacity, **unknown})

    def parameter(self, name: str, value: FormulaLike, **unknown: Any) -> Handle:
        """Name a number or a formula. A run can override it with `parameters=`."""
        return self._add("parameters", name, {"value": value, **unknown})

    def variable(
        self,
        name: str,
        initial: FormulaLike = 0,
        flow: FormulaLike = None,
        *,
        gamma: Mapping[str, FormulaLike] | None = None,
        wiener: Mapping[str, FormulaLike] | None = None,
        tolerance: FormulaLike = None,
        scale: FormulaLike = None,
        **unknown: Any,
    ) -> Handle:
        """Add real-valued state, which transitions change with `set`. Between firings it may move in one of three ways.

        flow: its derivative in time. Each step keeps to a relative `tolerance` (1e-7), which is absolute below `scale`.
        gamma: `{"shape": ..., "scale": ...}`, for a gamma process with that shape for each unit of time.
        wiener: `{"drift": ..., "sigma": ...}`, for a Wiener process.
        """
        keys = {
            "initial": initial,
            "flow": flow,
            "gamma": gamma,
            "wiener": wiener,
            "tolerance": tolerance,
            "scale": scale,
        }
        return self._add("variables", name, keys | unknown)

    def factor(
        self,
        name: str,
        distribution: FormulaLike = None,
        *,
        states: Iterable[str | float] | None = None,
        table: Any = None,
        parents: Names | None = None,
        **unknown: Any,
    ) -> Handle:
        """Add a node of the Bayesian network: continuous with a `distribution`, or discrete with `states`.

        A `table` lists the states' probabilities; with `parents` it maps each parent's state to such a list.
        """
        keys = {"distribution": distribution, "states": states, "table": table, "parents": parents}
        return self._add("factors", name, keys | unknown)

    def factors_from(self, model_or_path: Any, *, encoding: str | None = None) -> dict[str, Handle]:
        """Take all nodes of a pgmpy network, or of a BIF, XMLBIF, NET or XDSL file. Returns their handles by name."""
        if isinstance(model_or_path, str | os.PathLike):
            with working_on(model_or_path):
                return self._add_factors(read_network(read_text(as_path(model_or_path), encoding)))
        with blame("factors_from"):
            if hasattr(model_or_path, "columns"):
                raise ModelError("for a table of records, use learn_factors or resample_factors")
            if encoding is not None:
                raise ModelError("encoding= applies to a file")
            return self._add_factors(pgmpy_models.declarations(model_or_path))

    def learn_factors(
        self, records: Records, parents: Any = None, *, discrete: Names = (), prior: float = 0, **unknown: Any
    ) -> dict[str, Handle]:
        """Add a factor for each column of some records, with its law fitted by pgmpy. Returns their handles by name.

        `parents` gives the arrows: `{child: parents}`, a list of (parent, child), or a pgmpy or networkx graph.
        Columns of text, and those in `discrete`, get tables; `prior` adds that many records to each cell. Each other
        column is normal around a line in its continuous parents, fitted for each case of its discrete ones.
        """
        with blame("learn_factors"):
            refuse_unknown_keys(unknown, ("parents", "discrete", "prior"))
            if isinstance(prior, bool) or not isinstance(prior, int | float) or not 0 <= prior < math.inf:
                raise ModelError(f"prior: expected a count of 0 or more, got {prior!r}")
            return self._add_factors(learned(as_table(records), read_arrows(parents), read_names(discrete), prior))

    def resample_factors(self, records: Records, name: str = "record") -> dict[str, Handle]:
        """Add a factor for each column, so that each replication takes them all from one row, picked by `name`."""
        with blame("resample_factors"):
            return self._add_factors(resampled(as_table(records), name_of(name)))

    def transition(
        self,
        name: str,
        inputs: Arcs | None = None,
        outputs: Arcs | None = None,
        *,
        reads: Arcs | None = None,
        inhibitors: Arcs | None = None,
        clears: Names | None = None,
        guard: FormulaLike = None,
        rate: FormulaLike = None,
        delay: FormulaLike = None,
        weight: FormulaLike = None,
        priority: FormulaLike = None,
        servers: FormulaLike = None,
        memory: str | None = None,
        speed: FormulaLike = None,
        restarts: Names | None = None,
        set: Mapping[Any, FormulaLike] | None = None,
        **unknown: Any,
    ) -> Handle:
        """Add a transition with a `rate` (a hazard, always live) or a `delay` (drawn when its clock starts).

        Arcs are a place, a list of places or `{place: weight}`. `delay=0` is immediate. A tie goes to the higher
        `priority` (default 0), and then at random by `weight` (default 1). `servers` is 1, a number or "inf".
        While disabled, its clock is dropped, paused or runs on: `memory` is "restart", "resume" or "continue".
        `speed` scales its clock. Firing empties `clears`, applies `set`, and starts the clocks of `restarts` anew.
        """
        keys = {
            "inputs": inputs, "outputs": outputs, "reads": reads, "inhibitors": inhibitors, "clears": clears,
            "guard": guard, "rate": rate, "delay": delay, "weight": weight, "priority": priority,
            "servers": servers, "memory": memory, "speed": speed, "restarts": restarts, "set": set,
        }  # fmt: skip
        return self._add("transitions", name, keys | unknown)

    def timing(
        self,
        transitions: Names,
        *,
        rate: FormulaLike = None,
        delay: FormulaLike = None,
        weight: FormulaLike = None,
        priority: FormulaLike = None,
        servers: FormulaLike = None,
        memory: str | None = None,
        speed: FormulaLike = None,
        **unknown: Any,
    ) -> None:
        """Give one or more transitions, such as `net.untimed`, a `rate` or a `delay`. All these keys are set anew."""
        keys = {
            "rate": rate, "delay": delay, "weight": weight, "priority": priority, "servers": servers, "memory": memory,
            "speed": speed,
        }  # fmt: skip
        declared, changed = self._declared.transitions, {}
        with blame("timing"):
            refuse_unknown_keys(unknown, keys)
            for name in read_names(transitions):
                if name not in declared:
                    raise ModelError(errors.unknown("transition", name, declared))
                with blame(f'transition "{name}"'):
                    changed[name] = read_element("transitions", {**declared[name], "untimed": None, **keys})
        declared.update(changed)
        self._changed()

    def shocks(
        self,
        name: str,
        *,
        rate: FormulaLike = None,
        delay: FormulaLike = None,
        exposed: Names | None = None,
        severity: FormulaLike = None,
        fatal: FormulaLike = None,
        fatal_to: Name | None = None,
        accelerates: Mapping[Any, FormulaLike] | None = None,
        set: Mapping[Any, FormulaLike] | None = None,
        restart_residence: bool = False,
        reset_count: bool = False,
        **unknown: Any,
    ) -> None:
        """Add a source of shocks, which arrive at a `rate` or with a `delay` between them.

        A shock strikes while one of the `exposed` places is marked. With the chance `fatal` it moves their tokens to
        `fatal_to`. Otherwise it adds to the count, and `accelerates` multiplies each named transition's rate, or its
        delay's speed, and `set` changes variables. These formulas may read `count`, `residence`, `severity` and
        `damage` (the summed severity).
        """
        keys = {
            "rate": rate, "delay": delay, "exposed": exposed, "severity": severity, "fatal": fatal,
            "fatal_to": fatal_to, "accelerates": accelerates, "restart_residence": restart_residence,
            "reset_count": reset_count, "set": set,
        }  # fmt: skip
        self._add("shocks", name, keys | unknown)

    def measure(self, name: str, formula: FormulaLike, **unknown: Any) -> Handle:
        """Report the mean of `formula` over the replications, at each output time."""
        return self._add("measures", name, {"formula": formula, **unknown})

    def stop_when(self, condition: FormulaLike, *, instants: bool = False, **unknown: Any) -> None:
        """End a replication once `condition` holds. It keeps its last state until the horizon."""
        self._changed()
        with blame("stop_when"):
            self._declared.stops.append(
                read_element("stops", {"condition": condition, "instants": instants, **unknown})
            )

    def position(self, element: Name, x: float, y: float) -> None:
        """Fix where `draw` puts a node, which may be a folded source of shocks. y grows upwards.

        The unit is free: positions keep their proportions, and are scaled so that the labels have room.
        """
        with blame(f'position of "{name_of(element)}"'):
            key = name_of(element)
            if isinstance(element, Handle) and element._kind == "transition":
                key = transition_key(key, self._declared)
            self._declared.positions[key] = read_position((x, y))
        self._changed()

    def defaults(self, **settings: Any) -> None:
        """Set defaults for `simulate`, such as `until` and `runs`: the model file's [run] table."""
        self._set_defaults(settings)

    @property
    def places(self) -> list[str]:
        """The names of the places, with those that shocks add."""
        return list(shocks.expand(self._flat).places)

    @property
    def variables(self) -> list[str]:
        """The names of the variables, with those that shocks add."""
        return list(shocks.expand(self._flat).variables)

    @property
    def transitions(self) -> list[str]:
        """The names of the transitions, with those that shocks add."""
        return list(shocks.expand(self._flat).transitions)

    @property
    def untimed(self) -> list[str]:
        """The transitions that came from a file without a rate or a delay. `timing` gives them one."""
        return [name for name, keys in self._flat.transitions.items() if "untimed" in keys]

    def bayesian_network(self) -> Any:
        """The factors as a pgmpy model: discrete or linear Gaussian where they all are, or else a hybrid DAG."""
        texts = {name: law_text(keys) for name, keys in self._flat.factors.items()}
        model = pgmpy_models.to_pgmpy(self._freeze(timed=False).network, texts)
        if not any(keys.get("sampler") and keys["sampler"].model is model for keys in self._flat.factors.values()):
            model._repr_svg_ = partial(as_svg, model)  # pgmpy's own classes do not show themselves
        if hasattr(model, "_network"):
            model._source = self.copy()
        return model

    def to_networkx(self) -> "Graph":
        """The places, transitions, variables and factors as a `networkx.MultiDiGraph`, with shocks as what they add.

        A node has a `kind` and a `name`, and the keys that it was declared with. An edge's `kind` is input, output,
        read, inhibitor or reset, with a `weight` or a `formula`; parent or influence, from a factor; or use or set,
        at a variable.
        """
        return to_graph(self._flat, self._freeze(timed=False))

    def sample_factors(
        self,
        runs: int,
        *,
        seed: int | None = None,
        parameters: Mapping[Any, Any] | None = None,
        evidence: Mapping[Any, Any] | None = None,
    ) -> "pd.DataFrame":
        """The factors of the first `runs` replications, just as `simulate` draws them with this seed."""
        given = {"until": 0, "runs": runs, "seed": seed, "parameters": parameters, "evidence": evidence}
        settings = complete(given, {key: value for key, value in self._declared.run.items() if key in given})
        network = self._freeze(settings.parameters, timed=False).network
        with blame(self._origin):
            draws = FactorSampler(network, settings.evidence).draw(Stream(settings.seed), 0, settings.runs)
        return frame(network, {name: draws[name] for name in self._flat.factors})

    def copy(self) -> "Net":
        """An independent net with the same declarations."""
        return copy.deepcopy(self, {id(self._flattened): self._flattened})  # which is never changed, only dropped

    def __eq__(self, other: object) -> bool:
        def content(net: Net) -> object:
            return net.name, net.time_unit, net.description, plain(vars(net._declared))

        return isinstance(other, Net) and content(self) == content(other)

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        sections = ("components", "blocks", "places", "transitions", "shocks", "variables", "factors", "measures")
        counts = [f"{section}: {len(found)}" for section in sections if (found := getattr(self._declared, section))]
        return f'<Net "{self.name}"{"".join(f", {count}" for count in counts)}>'

    def _repr_svg_(self) -> str | None:
        return as_svg(self)

    @property
    def _flat(self) -> Declarations:
        """The declarations, with components, blocks, lives and the system written out."""
        if self._flattened is not None:
            return self._flattened
        with blame(self._origin):
            flat = flatten(self._declared, self.time_unit)
        self._flattened = None if flat is self._declared else flat
        return flat

    def _changed(self) -> None:
        self._flattened = None

    def _add(self, section: str, name: Any, keys: Mapping[str, Any]) -> Handle:
        kind = {"shocks": "shocks", "lives": "life"}.get(section) or section.removesuffix("s")
        with blame(kind):
            name = name_of(name)
        with blame(f'{kind} "{name}"'):
            if name in RESERVED and section != "transitions":
                raise ModelError("formulas reserve this name; choose another")
            if "stop_when" in (name, *keys):
                raise ModelError("stop_when belongs to the whole net: in a file, put it above the first [table]")
            if section in ("parameters", "variables", "shocks", *SYSTEM_READERS) and not is_identifier(name):
                raise ModelError("a formula could not spell this name: use letters, digits and _, and no digit first")
            foreign = section == "factors" and isinstance(keys.get("sampler"), ForeignSampler)
            read = read_system_element if section in SYSTEM_READERS else read_element
            self._declared.add(section, name, dict(keys) if foreign else read(section, keys))
        self._changed()
        return Handle(kind, name)

    def _add_factors(self, factors: Mapping[str, Mapping[str, Any]]) -> dict[str, Handle]:
        draft = self.copy()  # so that an error leaves the net as it was
        handles = {name: draft._add("factors", name, keys) for name, keys in factors.items()}
        self._declared = draft._declared
        self._changed()
        return handles

    def _set_defaults(self, settings: Mapping[str, Any]) -> None:
        self._changed()
        with blame("run"):
            self._declared.run.update(read_settings(settings))

    def _override(self, parameters: Mapping[Any, Any]) -> None:
        """Give parameters new values for good; a pinned factor goes among the defaults of a run."""
        self._changed()
        declared = self._declared
        for name, value in read_settings({"parameters": parameters})["parameters"].items():
            pins = declared.run.get("parameters", {})
            if name in declared.parameters and name not in pins:
                with blame(f'parameters: "{name}"'):
                    declared.parameters[name] = read_element("parameters", {"value": value})
            else:
                declared.run["parameters"] = {**pins, name: value}

    def _freeze(self, overrides: Mapping[str, Any] | None = None, *, timed: bool = True) -> Model:
        """With no `overrides`, those among the defaults of a run apply. Only what ignores timing may not be `timed`."""
        if overrides is None:
            overrides = self._declared.run.get("parameters", {})
        flat = self._flat
        with blame(self._origin):
            if timed and (lacking := self.untimed):
                raise ModelError(
                    f"no timing is given for {some(quoted([name]) for name in lacking)}: give each a rate or a "
                    'delay with net.timing(...), or convert the net to .toml and replace "untimed = true"'
                )
            return freeze(self.name, self.time_unit, flat, overrides)
