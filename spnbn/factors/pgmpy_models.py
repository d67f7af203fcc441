"""To and from pgmpy's models. pgmpy takes seconds to import, so each function imports what it needs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spnbn.errors import ModelError, blame
from spnbn.factors.foreign import ForeignSampler, node_name, plain_state
from spnbn.factors.gaussian import as_linear
from spnbn.factors.network import Discrete, Network, Sampled
from spnbn.factors.quiet_import import import_pgmpy
from spnbn.formula.expression import Handle, as_formula
from spnbn.formula.functions import normal


def declarations(model: Any) -> dict[str, dict[str, Any]]:
    """For each node of a pgmpy model, the keywords of `net.factor`, or else {"sampler": ...}."""
    import_pgmpy()
    from pgmpy.models import DiscreteBayesianNetwork, LinearGaussianBayesianNetwork

    sampler = getattr(type(model), "simulate", None)
    if sampler is None:
        raise ModelError(f"expected a path, or a pgmpy model with a simulate method, got a {type(model).__name__}")
    if sampler not in (DiscreteBayesianNetwork.simulate, LinearGaussianBayesianNetwork.simulate):
        foreign = ForeignSampler(model)
        return {name: {"sampler": foreign} for name in foreign.states}
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    found = {}
    for variable in model.nodes:
        with blame(f'node "{variable}"'):
            if variable not in cpds:
                raise ModelError("it has no CPD; give it one with add_cpds")
            cpd, arrows = cpds[variable], list(model.predecessors(variable))
            if set(cpd.variables[1:]) != set(arrows):
                raise ModelError(
                    f"its CPD has the parents {list(cpd.variables[1:])}, but its arrows come from {arrows}"
                )
            found[node_name(variable)] = table_keys(cpd, cpds) if hasattr(cpd, "state_names") else line_keys(cpd)
    return found


def table_keys(cpd: Any, cpds: Mapping[Any, Any]) -> dict[str, Any]:
    """The keywords of `net.factor` for a TabularCPD, given those of its parents."""
    parents = cpd.variables[1:]

    def labels(parent: Any) -> list[Any]:
        listed = list(cpd.state_names[parent])
        own = list(cpds[parent].state_names[parent]) if parent in cpds else listed
        if listed == list(range(len(own))) and set(listed) != set(own):
            raise ModelError(f'its CPD does not name the states of "{parent}": give state_names={{"{parent}": {own}}}')
        return listed

    def nested(values: Any, depth: int) -> Any:
        if depth == len(parents):
            return values.tolist()
        return {
            plain_state(label): nested(row, depth + 1)
            for label, row in zip(labels(parents[depth]), values, strict=True)
        }

    return {
        "states": [plain_state(state) for state in cpd.state_names[cpd.variable]],
        "parents": [node_name(parent) for parent in parents],
        "table": nested(np.moveaxis(np.asarray(cpd.values, dtype=float), 0, -1), 0),
    }


def line_keys(cpd: Any) -> dict[str, Any]:
    """The keywords of `net.factor` for a LinearGaussianCPD."""
    intercept, *slopes = np.ravel(cpd.beta).tolist()
    if len(slopes) != len(cpd.evidence):
        raise ModelError(f"beta has {len(slopes) + 1} entries; it needs an intercept and one for each parent")
    mean = as_formula(intercept)
    for slope, parent in zip(slopes, cpd.evidence, strict=True):
        mean = mean + slope * Handle("factor", node_name(parent))
    return {"distribution": mean if cpd.std == 0 else normal(mean, cpd.std)}


def to_pgmpy(network: Network, written: Mapping[str, str]) -> Any:
    """The network as pgmpy's own class where one fits. `written` has the text of each continuous node."""
    import_pgmpy()
    from pgmpy.factors.continuous import LinearGaussianCPD
    from pgmpy.models import DiscreteBayesianNetwork, LinearGaussianBayesianNetwork

    from spnbn.factors.hybrid import FormulaCPD, HybridBayesianNetwork

    samplers = {factor.sampler if isinstance(factor, Sampled) else None for factor in network.values()}
    if len(samplers) == 1 and (only := samplers.pop()):
        return only.model
    tables = {name: _tabular(factor, network) for name, factor in network.items() if isinstance(factor, Discrete)}
    lines = {name: line for name, factor in network.items() if (line := as_linear(factor))}
    if len(tables) == len(network):
        model, cpds = DiscreteBayesianNetwork(), list(tables.values())
    elif len(lines) == len(network):
        model = LinearGaussianBayesianNetwork()
        cpds = [
            LinearGaussianCPD(name, [line.intercept, *line.slopes.values()], line.sd, list(line.slopes))
            for name, line in lines.items()
        ]
    else:
        model, cpds = HybridBayesianNetwork(), []
        model._network = network
        model.cpds = [
            tables.get(name) or FormulaCPD(name, list(factor.parents), written[name])
            for name, factor in network.items()
        ]
    model.add_nodes_from(network)
    model.add_edges_from([(parent, name) for name, factor in network.items() for parent in factor.parents])
    if cpds:
        model.add_cpds(*cpds)
    return model


def _tabular(factor: Discrete, network: Network) -> Any:
    from pgmpy.factors.discrete import TabularCPD

    labels = {name: list(states.labels) for name in (factor.name, *factor.parents) if (states := network[name].states)}
    return TabularCPD(
        factor.name,
        len(factor.states),
        factor.table.reshape(-1, len(factor.states)).T,
        evidence=list(factor.parents) or None,
        evidence_card=list(factor.table.shape[:-1]) or None,
        state_names=labels,
    )
