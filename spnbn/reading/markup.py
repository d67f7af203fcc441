"""XML as a plain tree with line numbers. No entity is expanded, and nothing outside the file is opened."""

import math
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any
from xml.parsers.expat import ErrorString

from spnbn.errors import FileError, blame
from spnbn.limits import XML_DEPTH


class Tag:
    """One element. Its `name` and its attributes' keys are in lower case and have no namespace; texts are stripped."""

    __slots__ = ("attributes", "children", "line", "name", "text")

    def __init__(self, name: str, attributes: dict[str, str], line: int) -> None:
        self.name, self.attributes, self.line = name, attributes, line
        self.children: list[Tag] = []
        self.text = ""

    def get(self, key: str, default: str = "") -> str:
        """An attribute. An empty one counts as absent."""
        return self.attributes.get(key) or default

    def require(self, key: str) -> str:
        """An attribute that must be there."""
        if not self.get(key):
            raise FileError(f'line {self.line}: <{self.name}> has no "{key}"')
        return self.get(key)

    def all(self, *path: str) -> Iterator["Tag"]:
        """The children of a name; or theirs, along a path of names."""
        for child in self.children:
            if child.name == path[0]:
                yield from child.all(*path[1:]) if path[1:] else (child,)

    def one(self, *path: str) -> "Tag | None":
        """The child of a name, of which there must not be two."""
        found = list(self.all(*path))
        if len(found) > 1:
            raise FileError(f"line {found[1].line}: <{self.name}> has a second <{path[-1]}>")
        return found[0] if found else None

    def point(self) -> list[float] | None:
        """Its x and y, with y turned to grow upwards."""
        try:
            x, y = (float(self.get(key).replace(",", ".")) for key in "xy")
        except ValueError:
            return None
        return [x, 0.0 - y] if math.hypot(x, y) < 1e12 else None

    def blamed(self, name: str = "") -> AbstractContextManager[None]:
        """Errors from inside name this element and its line."""
        return blame(f"line {self.line}: {self.name}" + f' "{name}"' * bool(name))


def _local(name: str) -> str:
    return name.rpartition("}")[2].lower()


class _Builder:
    def __init__(self) -> None:
        self.open: list[tuple[Tag, list[str]]] = [(Tag("", {}, 0), [])]
        self.expat: Any = None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = Tag(
            _local(name), {_local(key): own.strip() for key, own in attributes.items()}, self.expat.CurrentLineNumber
        )
        if len(self.open) > XML_DEPTH:
            raise FileError(f"line {tag.line}: its elements are nested more than {XML_DEPTH} deep")
        if len(tag.attributes) < len(attributes):
            raise FileError(f"line {tag.line}: <{tag.name}> has an attribute twice")
        self.open[-1][0].children.append(tag)
        self.open.append((tag, []))

    def data(self, text: str) -> None:
        self.open[-1][1].append(text)

    def end(self, name: str) -> None:
        tag, texts = self.open.pop()
        tag.text = "".join(texts).strip()

    def close(self) -> Tag:
        return self.open[0][0].children[0]


def is_xml(text: str) -> bool:
    """Whether a text sets out to be XML."""
    return re.match(r"\s*<", text) is not None


def parse_xml(text: str) -> Tag:
    """The root element."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser, ParseError

    # The declaration's encoding no longer applies, and it would be refused after an empty line.
    text = re.sub(r"\A\s*(<\?xml\s[^>]*>)?", lambda head: "\n" * head[0].count("\n"), text, flags=re.IGNORECASE)
    builder = _Builder()
    parser = DefusedXMLParser(target=builder)
    builder.expat = parser.parser
    try:
        parser.feed(text.rstrip())
        parser.close()
    except DefusedXmlException:
        raise FileError(
            f"line {builder.expat.CurrentLineNumber}: XML entities are not read; write their text out"
        ) from None
    except ParseError as error:
        line, column = error.position
        shown = (text.split("\n", line)[line - 1 : line] or [""])[0][max(column - 30, 0) : column + 30].strip()
        hint = "; write & as &amp; and < as &lt; in a text" * (error.code == 4 and ("&" in shown or " < " in shown))
        raise FileError(
            f"line {line}: this is not valid XML: {ErrorString(error.code)}, near {shown!r}{hint}"
        ) from None
    return builder.close()
