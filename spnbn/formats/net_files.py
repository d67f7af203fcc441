"""Open a net in whichever format its text has."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spnbn.errors import FileError
from spnbn.factors.files import XML_ROOTS, is_network, read_network
from spnbn.formats.foreign.pnml import read_pnml
from spnbn.formats.foreign.pnpro import read_pnpro
from spnbn.formats.model_file import read_model
from spnbn.formats.references import Surroundings
from spnbn.formats.shipped import shipped_nets
from spnbn.limits import INCLUDED_FILES, INCLUSION_DEPTH
from spnbn.model.net import Net
from spnbn.reading.markup import is_xml, parse_xml
from spnbn.reading.notes import working_on
from spnbn.reading.text import read_text

_OTHER_TOOLS = {
    "tpn-editor": "ORIS",
    "net": "TimeNET",
    "workspaceelements": "CPN Tools, a coloured net",
    "snoopy": "Snoopy",
}


@dataclass
class Opening:
    """One call of `load`. `templates` may have values for more than a PNPRO file's templates."""

    page: object = None
    names: object = None
    templates: Mapping[str, Any] = field(default_factory=dict)
    renamed: Mapping[str, str] = field(default_factory=dict)  # the file's names that had to change
    included: list[Path] = field(default_factory=list)

    def refuse(self, kind: str, *options: str) -> None:
        """No option is ignored."""
        for option in options:
            if getattr(self, option) is not None:
                raise FileError(f"{option}= does not apply to {kind}")

    def read(self, text: str, files: tuple[Path, ...]) -> Net:
        """`files` ends with the one that holds the text, after those that include it."""
        root, name = parse_xml(text) if is_xml(text) else None, files[-1].stem
        if root and root.name == "pnml":
            return read_pnml(root, self.page, self.names, name)
        if root and root.name == "project" and (root.children or root.get("version")):
            self.refuse("PNPRO", "names")
            net, self.renamed = read_pnpro(root, self.page, self.templates)
            return net
        if root.name in XML_ROOTS if root else is_network(text):
            self.refuse("a Bayesian network", "page", "names")
            net = Net(name)
            net._add_factors(read_network(root or text))
            return net
        if root or text.startswith("|0|"):
            tool = (
                _OTHER_TOOLS.get(root.name, f"an unknown tool, with the root <{root.name}>")
                if root
                else "GreatSPN's old editor"
            )
            raise FileError(f"this file is from {tool}; spnbn reads nets as TOML, PNML (ISO, PIPE, pm4py) and PNPRO")
        self.refuse("a TOML model", "page", "names")

        def find(given: str) -> Net:
            beside = around.path(given)
            file = beside if os.path.exists(beside) else shipped_nets().get(given, beside)
            self.included.append(file)
            with working_on(given):
                if os.path.isfile(file) and (
                    file.resolve() in map(Path.resolve, files) or len(files) > INCLUSION_DEPTH
                ):
                    raise FileError(f"it includes itself, or nets are nested more than {INCLUSION_DEPTH} deep")
                if len(self.included) > INCLUDED_FILES:
                    raise FileError(f"the model includes files more than {INCLUDED_FILES:,} times; use count=")
                return Opening(included=self.included).read(read_text(file), (*files, file))

        around = Surroundings(files[-1].parent, find)
        return read_model(text, name, around)
