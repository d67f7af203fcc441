"""The TOML model file."""

import re
import tomllib
import unicodedata
from typing import Any

import tomli_w

from spnbn.errors import FileError
from spnbn.formats.document import from_document, python_parts, to_document
from spnbn.formats.references import Surroundings
from spnbn.formats.spelling import mended
from spnbn.model.net import Net

_OWN_TABLES = ("lives", "transitions", "shocks", "components")  # one [section.name] table for each element


def read_model(text: str, default_name: str, around: Surroundings | None) -> Net:
    """The net in a file's text."""
    try:
        try:
            document = tomllib.loads(text)
        except ValueError:
            document = _parsed(mended(text))
        if not document:
            raise FileError("the file holds no model")
        return from_document(document, default_name, around)
    except RecursionError:
        raise FileError("its lists or tables are nested too deeply") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        line, hint = text.split("\n")[int(at[1]) - 1 if at else -1], ""
        if "overwrite" in str(error) or "twice" in str(error):
            hint = "; that is a duplicate name or key"
        elif re.search(r"=\s*[-+]?\d+,\d", line):
            hint = "; the decimal mark is a point, and thousands have no mark"
        elif "Invalid value" in str(error) or "Expected newline" in str(error):
            hint = '; a name or a formula needs quotes, as in rate = "2 * k"'
        elif "Invalid statement" in str(error) or "after a key" in str(error):
            hint = '; a title needs a # before it, and a key with spaces or signs needs quotes, as in "pump 1" = 0'
        elif "escape" in str(error).lower() or "hex" in str(error):
            hint = "; write a path with / or in 'single quotes'"
        raise FileError(f"this is not valid TOML: {error}{hint}") from None


def model_text(net: Net) -> str:
    """The file's text for a net."""
    if parts := python_parts(net):
        raise FileError(f"a model file holds no code, and this net has {' and '.join(parts)}; keep the net as a script")
    text = document_text(to_document(net))
    if unicodedata.is_normalized("NFC", text):
        return text
    return re.sub(r"[^\x00-\x7f]", lambda sign: f"\\U{ord(sign[0]):08x}", text)  # or reading would compose its accents


def document_text(document: dict[str, Any], path: str = "") -> str:
    """A document as TOML, laid out as a person would. `path` leads to it, if it is an included net."""

    def block(heading: str, keys: dict[str, Any]) -> str:
        return heading + "".join(f"{_key(key)} = {_value(value)}\n" for key, value in keys.items())

    tables = {key: value for key, value in document.items() if isinstance(value, dict) and key != "stop_when"}
    blocks = [
        block(f"[{path[:-1]}]\n" * bool(path), {key: value for key, value in document.items() if key not in tables})
    ]
    for section, table in tables.items():
        for name, keys in table.items() if section in _OWN_TABLES else ():
            own = f"{path}{section}.{_key(name)}"
            blocks.append(block(f"[{own}]\n", {key: value for key, value in keys.items() if key != "net"}))
            blocks += [document_text(keys["net"], f"{own}.net.")] if "net" in keys else []
        if section not in _OWN_TABLES:
            blocks.append(block(f"[{path}{section}]\n", table))
    return "\n".join(blocks)


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _value(value: Any) -> str:
    """On one line; tomli-w spells each name, number and text."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
