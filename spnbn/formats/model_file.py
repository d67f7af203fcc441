"""The TOML model file."""

import tomllib
from typing import Any

import tomli_w

from spnbn.errors import FileError
from spnbn.formats.document import Finder, from_document, python_parts, to_document
from spnbn.model.net import Net

_OWN_TABLES = ("lives", "transitions", "shocks", "components")  # one [section.name] table for each element


def read_model(text: str, default_name: str, find: Finder) -> Net:
    """The net in a file's text."""
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        hint = ""
        if "overwrite" in str(error) or "twice" in str(error):
            hint = "; that is a duplicate name or key"
        elif "Invalid value" in str(error) or "Expected newline" in str(error):
            hint = '; a name or a formula needs quotes, as in rate = "2 * k"'
        elif "Invalid statement" in str(error) or "after a key" in str(error):
            hint = '; a key with other signs than A-Z, 0-9, _ and - needs quotes, as in "λ" = 0.1'
        raise FileError(f"this is not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise FileError("its lists or tables are nested too deeply") from None
    if not document:
        raise FileError("the file holds no model")
    return from_document(document, default_name, find)


def model_text(net: Net) -> str:
    """The file's text for a net."""
    if parts := python_parts(net):
        raise FileError(f"a model file holds no code, and this net has {' and '.join(parts)}; keep the net as a script")
    return document_text(to_document(net))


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
