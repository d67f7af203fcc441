"""What the readers of other tools' nets share: the choice of a page, the names, and the list of what is left out."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from spnbn.errors import FileError, quoted, unknown
from spnbn.formula.expression import Formula
from spnbn.formula.parser import RESERVED, is_identifier
from spnbn.formula.tree import Node, is_number, node
from spnbn.reading.markup import Tag
from spnbn.reading.notes import note, some


def chosen_page(pages: list[tuple[str, Tag]], page: object) -> tuple[str, Tag]:
    """The net that the user named, or the only one."""
    names = [name for name, _ in pages]
    if not pages:
        raise FileError("the file holds no net")
    if page is None and len(pages) > 1:
        raise FileError(f"it has {len(pages)} nets: choose one with page= (--page), from {quoted(names[:100])}")
    found = [own for own in pages if page is None or own[0] == page] or [
        own for own in pages if own[0].casefold() == str(page).strip().casefold()
    ]
    if len(found) != 1:
        raise FileError(f'page: two are named "{page}"' if found else f"page: {unknown('page', page, names)}")
    return found[0]


def usable_names(names: Iterable[str], parameters: Collection[str] = ()) -> dict[str, str]:
    """Each name as it is; but one that formulas reserve, or that is no name for a parameter, is changed."""
    found = {name: name for name in names}
    taken = set(found)
    for name in found:
        if name in (*RESERVED, "stop_when") or (name in parameters and not is_identifier(name)):
            found[name] = free_name(re.sub(r"\W|^(?=\d)", "_", name), taken)
    if changed := [f'"{old}" is "{new}"' for old, new in found.items() if old != new]:
        note(f"formulas cannot use some of its names, so here {some(changed)}")
    return found


def free_name(wanted: str, taken: set[str]) -> str:
    """A name that is not yet taken, which it then is."""
    name, count = wanted, 1
    while name in taken:
        name, count = f"{wanted}_{count if count > 1 else ''}", len(taken) if count == 1 else count + 1
    taken.add(name)
    return name


def tokens_in(place: str) -> Node:
    """A place in a formula."""
    return node("name" if is_identifier(place) else "tokens", value=place)


def as_value(tree: Node) -> Formula | float:
    """A formula, or a plain number as a model file would hold it."""
    if not is_number(tree):
        return Formula(tree)
    return int(tree.value) if tree.value % 1 == 0 and abs(tree.value) < 1e15 else float(tree.value)


def plain_number(text: str) -> float | None:
    """A number by itself, which may have a decimal comma. 1,500 could be either, and so is none."""
    if re.fullmatch(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*", text):
        raise FileError(
            f'"{text}" may have a decimal comma or a thousands mark; write it with a point, or with neither'
        )
    if not re.fullmatch(r"\s*[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?\s*", text):
        return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def choice(kind: str, text: str, meanings: Mapping[str, Any]) -> Any:
    """What a keyword means, in any letter case."""
    if text.lower() not in meanings:
        raise FileError(unknown(kind, text, meanings))
    return meanings[text.lower()]


class Leftovers:
    """The parts of a file that have no place in the net, for one warning at the end."""

    def __init__(self) -> None:
        self._lines: dict[str, int] = {}

    def add(self, what: str, tag: Tag) -> None:
        """Each kind is named once, with its first line."""
        self._lines.setdefault(what, tag.line)

    def tell(self) -> None:
        """Give the warning, if there is need."""
        if self._lines:
            note(f"left out: {some((f'{what} (line {line})' for what, line in self._lines.items()), 12)}")
