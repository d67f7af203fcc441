"""The nodes and tables in a BIF, NET, XMLBIF or XDSL file, each with its line, before they are checked."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from spnbn.errors import FileError, blame
from spnbn.reading.markup import Tag

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?(?:\*/|\Z)|(?<![^\s;{})])%[^\n]*)|"(?P<text>(?:[^"\\]|\\.)*)"|(?P<sign>[][{}()|;=,])"""
    r"""|(?P<word>(?:[^][{}()|;=,"\s/]|/(?![/*]))+|")""",
    re.DOTALL,
)


class Variable(NamedTuple):
    """A node and its states."""

    line: int
    name: str
    states: list[str]


@dataclass
class Table:
    """A node's probabilities, in one of four layouts. Of the parents, the last changes fastest."""

    line: int
    name: str
    parents: list[str]
    by_case: list[str] = field(default_factory=list)  # all its states for one case of the parents, then the next case
    by_state: list[str] = field(default_factory=list)  # all cases for one of its states, then the next state
    rows: list[tuple[int, list[str] | None, list[str]]] = field(default_factory=list)  # line, case or default, numbers
    outcomes: list[str] = field(default_factory=list)  # the certain state in each case


Found = tuple[list[Variable], list[Table]]


class _Token(NamedTuple):
    line: int
    text: str
    is_sign: bool


def _blocks(text: str) -> Iterator[tuple[list[_Token], list[list[_Token]]]]:
    """Each `heading { statement; ... }`."""
    head: list[_Token] = []
    statements: list[list[_Token]] = [[]]
    depth, line, counted = 0, 1, 0
    for match in _TOKEN.finditer(text):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        if match.lastgroup == "comment":
            continue
        token, sign = _Token(line, match[str(match.lastgroup)].strip(), match.lastgroup == "sign"), match["sign"]
        depth += (sign == "{") - (sign == "}")
        if depth < 0 or (sign == "{" and depth == 1 and not head):
            raise FileError(f'line {line}: "{sign}" is out of place')
        if sign == "}" and depth == 0:
            yield head, [own for own in statements if own]
            head, statements = [], [[]]
        elif sign == ";":
            statements.append([])
        elif not (sign == "{" and depth == 1):
            (statements[-1] if depth else head).append(token)
    if head:
        raise FileError(
            f'line {head[0].line}: "{head[0].text:.40}" begins a block that never ends; is the file cut short?'
        )


def _words(tokens: list[_Token]) -> list[str]:
    return [token.text for token in tokens if not token.is_sign]


def _items(tokens: list[_Token]) -> list[str]:
    """Between commas, where an item may have spaces; or with no commas, the words."""
    if not any(token.is_sign and token.text == "," for token in tokens):
        return _words(tokens)
    joined = "".join("\0" if token.text == "," else "" if token.is_sign else f" {token.text}" for token in tokens)
    return [item.strip() for item in joined.split("\0") if item.strip()]


def _cut(tokens: list[_Token], sign: str) -> tuple[list[_Token], list[_Token]]:
    at = next((index for index, token in enumerate(tokens) if token.is_sign and token.text == sign), len(tokens))
    return tokens[:at], tokens[at + 1 :]


def _family(head: list[_Token]) -> Table:
    child, parents = _cut(head[1:], "|")
    has_bar = len(child) < len(head) - 1
    names = [" ".join(_words(child)), *_items(parents)] if has_bar else _items(child)
    return Table(head[0].line, names[0] if names else "", names[1:])


def _other_kind(line: int, name: str, kind: str) -> FileError:
    return FileError(
        f'line {line}: node "{name}" is of the kind "{kind}"; change it to a chance node with a full table'
    )


def in_braces(text: str) -> Found:
    """From BIF, or Hugin's NET."""
    variables, tables = [], []
    for head, statements in _blocks(text):
        line, (kind, *rest) = head[0].line, _words(head) or [""]
        keys = {own[0].text.lower(): own for own in statements}
        if (kind := kind.lower()) in ("variable", "node") or (kind == "discrete" and rest[:1] == ["node"]):
            name = " ".join(rest[kind == "discrete" :])
            if "states" in keys:
                variables.append(Variable(line, name, _hugin_states(keys)))
                continue
            size, states = _cut(keys.get("type", []), "{")
            if [word.lower() for word in _words(size)[1:]] != ["discrete", str(len(_items(states)))]:
                raise FileError(f'line {line}: node "{name}" needs a list of discrete states, as many as it says')
            variables.append(Variable(line, name, _items(states)))
        elif kind == "probability":
            tables.append(_bif_table(_family(head), statements))
        elif kind == "potential":
            tables.append(_family(head))
            if "model_data" in keys and "data" not in keys:
                raise _other_kind(line, tables[-1].name, "expression")
            tables[-1].by_case = _words(keys.get("data", []))[1:]
        elif kind in ("continuous", "decision", "utility", "function", "discrete", "instance", "class", "temporal"):
            raise _other_kind(line, (rest or [""])[-1], kind)
        elif kind not in ("net", "network"):
            raise FileError(f'line {line}: "{kind:.40}" begins no block of a BIF or NET file')
    return variables, tables


def _hugin_states(keys: dict[str, list[_Token]]) -> list[str]:
    """A numbered node has empty labels, and its numbers apart."""
    labels, values = (_words(keys.get(key, []))[1:] for key in ("states", "state_values"))
    return values if not any(labels) and len(values) == len(labels) else labels


def _bif_table(table: Table, statements: list[list[_Token]]) -> Table:
    for statement in statements:
        line, first = statement[0].line, statement[0].text.lower()
        if first == "(":
            case, numbers = _cut(statement, ")")
            labels = [" ".join(_words(case))] if len(table.parents) == 1 else _items(case)
            table.rows.append((line, labels, _words(numbers)))
        elif first == "default":
            table.rows.append((line, None, _words(statement[1:])))
        elif first == "table":
            table.by_state += _words(statement[1:])
        elif first != "property":
            raise FileError(f'line {line}: expected a row of probabilities, found "{first:.40}"')
    return table


def _texts(tag: Tag, *names: str) -> list[str]:
    return [" ".join(child.text.split()) for child in tag.children if child.name in names]


def in_xmlbif(root: Tag) -> Found:
    """From XMLBIF 0.3."""
    variables, tables = [], []
    for tag in (root.one("network") or root).children:
        name = " ".join(_texts(tag, "name", "for"))
        if tag.name == "variable":
            if tag.get("type", "nature").lower() not in ("nature", "discrete", "chance"):
                raise _other_kind(tag.line, name, tag.get("type"))
            variables.append(Variable(tag.line, name, _texts(tag, "outcome", "value")))
        elif tag.name == "definition":
            tables.append(Table(tag.line, name, _texts(tag, "given"), " ".join(_texts(tag, "table")).split()))
        elif tag.name == "probability":
            raise FileError(f"line {tag.line}: this is XMLBIF 0.2, whose tables have another order; save it as 0.3")
    return variables, tables


def in_xdsl(root: Tag) -> Found:
    """From GeNIe's XDSL."""
    variables, tables = [], []
    if dynamic := root.one("dynamic"):
        raise FileError(f"line {dynamic.line}: this is a dynamic network; unroll it in GeNIe first")
    for tag in (root.one("nodes") or root).children:
        name = tag.require("id")
        if tag.name not in ("cpt", "deterministic"):
            raise _other_kind(tag.line, name, tag.name)
        with blame(f'node "{name}"'):
            variables.append(Variable(tag.line, name, [state.require("id") for state in tag.all("state")]))
        parents, numbers, outcomes = (
            " ".join(_texts(tag, key)).split() for key in ("parents", "probabilities", "resultingstates")
        )
        tables.append(Table(tag.line, name, parents, numbers, outcomes=outcomes))
    return variables, tables
