"""Which factors are uncertain in their own right, and which of them depend on each other."""

from collections.abc import Collection, Iterable

from spnbn.factors.network import Continuous, Discrete, Factor, Network, Sampled
from spnbn.formula.tree import RANDOM


def is_random(factor: Factor) -> bool:
    """Whether it has chance of its own, and is not pinned or settled by its parents."""
    if isinstance(factor, Discrete):
        return bool(((factor.table > 0).sum(axis=-1) > 1).any())
    return not isinstance(factor, Continuous) or bool(factor.law.reads & RANDOM)


def with_ancestors(network: Network, names: Iterable[str]) -> set[str]:
    """Some nodes, and all that is drawn before or together with them."""
    found, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) in network and name not in found:
            found.add(name)
            factor = network[name]
            pending += [*factor.parents, *(factor.sampler.states if isinstance(factor, Sampled) else ())]
    return found


def informed_parts(network: Network, seen: Iterable[str]) -> list[Network]:
    """Some observed nodes and their ancestors, split into parts that are independent of each other."""
    parts: list[set[str]] = []
    for name in sorted(seen):
        part = with_ancestors(network, [name])
        touching = [other for other in parts if other & part]
        parts = [other for other in parts if not other & part] + [part.union(*touching)]
    return [{name: factor for name, factor in network.items() if name in part} for part in parts]


def sources(network: Network, names: Iterable[str], observed: Collection[str], fixed: Collection[str]) -> set[str]:
    """The random nodes whose draws bear on some nodes, given evidence. The `fixed` ones are known exactly."""
    found = with_ancestors(network, names)
    for part in informed_parts(network, observed):
        if any(name in found and name not in fixed and is_random(part[name]) for name in part):
            found |= set(part)
    return {name for name in found if name not in fixed and is_random(network[name])}
