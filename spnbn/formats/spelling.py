"""What people type in a model file that TOML itself refuses, though its meaning is plain."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from spnbn.errors import ModelError

_PIECE = re.compile(
    r"""(?P<kept>#[^\n]*|\"\"\"(?:[^\\]|\\.)*?\"\"\"|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
    r"""|[“„”](?P<curly>[^“„”"\n]*+)[“”]|[‘’](?P<single>[^‘’"\n]*+)[‘’]"""
    r"""|(?P<space>[^\S\n]|[\u200b\ufeff])|(?P<word>[^\s"'#=,.\[\]{}“„”‘’\u200b\ufeff]++)(?P<after>(?=[^\S\n]*[=.\]]))?""",
    re.DOTALL,
)


def mended(text: str) -> str:
    """With plain spaces and quotes, true and false in lower case, and quotes round keys that are not ASCII."""

    def mend(match: re.Match[str]) -> str:
        if (quoted := match["curly"] or match["single"]) is not None:
            return f'"{quoted}"'
        if (word := match["word"]) is None:
            return " " if match["space"] else match[0]
        if (
            word.lower() in ("true", "false", "inf")
            and not text.startswith("=", match.end() + 1)
            and text[match.end() : match.end() + 1] != "="
        ):
            return word.lower()
        if re.fullmatch(r"[-+−]?[\d_]+([eE][-+−]?\d+)?", word):
            return word.replace("−", "-")
        return f'"{word}"' if not word.isascii() and match["after"] is not None else word

    return _PIECE.sub(mend, text)


def folded(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """With each known key as we spell it, whatever its letter case and the spaces round it."""
    found = {}
    for key, value in given.items():
        own = key if key in known or key.strip().lower() not in known else key.strip().lower()
        if own in found:
            raise ModelError(f'the key "{own}" is given twice')
        found[own] = value
    return found
