"""`check`: find what is wrong with a net without running it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spnbn.engine.preparation import prepare, require_net
from spnbn.errors import blame
from spnbn.factors.streams import Stream
from spnbn.model.net import Net
from spnbn.model.settings import complete


@dataclass(frozen=True)
class Check:
    """What a sound net holds, with the elements that its shocks add, and any warnings."""

    name: str
    places: list[str]
    transitions: list[str]
    variables: list[str]
    factors: list[str]
    measures: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        kinds = ("places", "transitions", "variables", "factors", "measures")
        lines = [f"  {kind} ({len(names)}): {', '.join(names)}" for kind in kinds if (names := getattr(self, kind))]
        return "\n".join([f"{self.name}: no errors", *lines, *(f"warning: {note}" for note in self.warnings)])


def check(net: Net, *, parameters: Mapping[Any, Any] | None = None, evidence: Mapping[Any, Any] | None = None) -> Check:
    """Resolve every name, test every constant, and draw some factors. Raises `ModelError` on the first mistake."""
    defaults = require_net(net)._declared.run
    horizon = (
        {}
        if "until" in defaults or isinstance(defaults.get("times"), list)
        else {"until": 2 * defaults.get("warmup", 0) + 1}
    )
    with blame(net._origin):
        settings = complete({"parameters": parameters, "evidence": evidence, **horizon}, defaults)
    program, sampler, notes = prepare(net, settings)
    with blame(net._origin):
        sampler.draw(Stream(0), 0, 1000)
    model = program.model
    elements = list(model.places), list(model.transitions), list(model.variables), list(net._declared.factors)
    return Check(net.name, *elements, list(model.measures), notes)
