"""Read a Bayesian network file with pgmpy, and guard against what its readers drop."""

import re
import warnings
from pathlib import Path
from typing import Any

from spnbn.disk import read_text
from spnbn.errors import FileError


def read_network(path: Path) -> Any:
    """A pgmpy model from a BIF, XMLBIF, NET or XDSL file. The content picks the format."""
    text = read_text(path)
    if re.search(r"<!ENTITY", text):
        raise FileError("XML entities are not read; write their text out")
    if re.search(r"<smile\b", text):
        reader = "XDSLReader"
        if other := re.search(r'<(deterministic|noisymax|noisyadder|equation|decision|utility)\s+id="([^"]*)"', text):
            raise FileError(
                f'node "{other[2]}" is of the kind "{other[1]}"; change it to a chance node with a full table'
            )
    elif re.search(r"<BIF\b", text):
        reader = "XMLBIFReader"
    elif re.search(r"\bpotential\s*\(", text):
        reader = "NETReader"
    elif re.search(r"\bprobability\s*\(", text):
        reader = "BIFReader"
        if re.search(r"[{;]\s*default\s+[\d.]", text):
            raise FileError('a table has a "default" row, which pgmpy cannot read; write out each row')
    else:
        raise FileError("this is no BIF, XMLBIF, NET or XDSL file")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pgmpy.readwrite

        try:
            # The declared encoding no longer applies. BIF loses a table that a space follows, or no newline.
            lines = re.sub(r"^\s*<\?xml.*?\?>", "", text).strip().split("\n")
            source = "".join(f"{line.rstrip()}\n" for line in lines)
            model = getattr(pgmpy.readwrite, reader)(string=source).get_model()
        except Exception as error:  # the readers fail in many ways
            raise FileError(f"pgmpy cannot read it as {reader.removesuffix('Reader')}: {error}") from error
    if not model.nodes:
        raise FileError("pgmpy finds no node in it")
    return model
