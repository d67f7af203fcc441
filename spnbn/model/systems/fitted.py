"""A life law that is fitted to data in the model, as parameters or as factors."""

from spnbn.errors import ModelError
from spnbn.fitting.degradation import fit_degradation
from spnbn.fitting.lives import LifeFit, fit_life
from spnbn.formula.expression import Formula, as_formula, tree_of
from spnbn.formula.functions import log, lognormal, normal
from spnbn.formula.tree import node, substitute
from spnbn.formula.vocabulary import call
from spnbn.model.declarations import Declarations, Element
from spnbn.model.systems.parts import add, named

_OF_PATHS = ("time", "unit", "value", "limit", "path", "since")


def _fit(keys: Element) -> LifeFit:
    law = keys.get("law", "weibull")
    if "times" in keys and keys.keys().isdisjoint(("measurements", *_OF_PATHS)):
        return fit_life(keys["times"], keys.get("censored"), law=law)
    if not ({"measurements", "limit"} <= keys.keys() and keys.keys().isdisjoint(("times", "censored"))):
        raise ModelError("give either times= (and censored=), or measurements= and limit=")
    return fit_degradation(keys["measurements"], **{key: keys[key] for key in _OF_PATHS if key in keys}).fit_life(law)


def add_life(name: str, keys: Element, flat: Declarations) -> Formula:
    """Add NAME.shape and the like, and return the law. Uncertain ones have the estimates' joint normal law, in logs."""
    fit = _fit(keys)
    own = [f"{name}.{parameter}" for parameter in fit._law.parameters]
    if not keys.get("uncertain"):
        for key, value in zip(own, fit._natural(fit._free).tolist(), strict=True):
            add(flat, "parameters", key, value=as_formula(value))
    else:
        score = as_formula(0)
        for index, (key, centre, row) in enumerate(zip(own, fit._free.tolist(), fit._root.tolist(), strict=True)):
            is_plain, mean = key.endswith(".mu"), centre + row[0] * score if index else as_formula(centre)
            law = normal(mean, row[index]) if is_plain else lognormal(mean, row[index])
            add(flat, "factors", key, distribution=law)
            score = ((named(key) if is_plain else log(named(key))) - centre) / row[index]
    return Formula(call(fit.law, [tree_of(named(key)) for key in own], {}))


def use_lives(laws: dict[str, Formula], flat: Declarations) -> None:
    """Put each law in place of its name, in the delays."""
    replacements = {node("name", value=name): tree_of(law) for name, law in laws.items()}
    for element in (*flat.transitions.values(), *flat.shocks.values()) if laws else ():
        if "delay" in element and (tree := substitute(tree_of(element["delay"]), replacements)) is not tree_of(
            element["delay"]
        ):
            element["delay"] = Formula(tree)
