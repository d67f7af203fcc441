"""A net as plain dicts and lists, in the shape of the model file. Model files and saved results both hold one."""

from collections.abc import Callable, Mapping
from typing import Any

from spnbn.errors import FileError, ModelError, blame, refuse_unknown_keys, unknown
from spnbn.formula.expression import Formula, tree_of
from spnbn.formula.tree import walk
from spnbn.model.declarations import MAIN_KEY, READERS, Element, plain, read_position
from spnbn.model.frozen import ARC_KINDS
from spnbn.model.net import Net
from spnbn.model.systems.readers import SYSTEM_READERS, read_system_element

FORMAT = 1
SECTIONS = (
    "parameters", "factors", "lives", "places", "variables", "transitions", "shocks", "components", "blocks",
    "measures",
)  # fmt: skip
Finder = Callable[[str], Net]  # opens the net that a component names
_HEADINGS = ("name", "time_unit", "description")


def require_format(found: object, newest: int) -> None:
    """Refuse a version of a stored format that this release does not know."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise FileError(f"format: expected a whole number from 1 up, got {found!r}")
    if found > newest:
        raise FileError(f"it has format {found}, and this spnbn reads formats up to {newest}: upgrade spnbn")


def to_document(net: Net) -> dict[str, Any]:
    """Each element in its shortest form."""
    declared = net._declared
    document: dict[str, Any] = {"format": FORMAT}
    document |= {key: getattr(net, key) for key in _HEADINGS if getattr(net, key) is not None}
    if stops := [_short("stops", stop) for stop in declared.stops]:
        document["stop_when"] = stops[0] if len(stops) == 1 else stops
    for section in SECTIONS:
        if elements := getattr(declared, section):
            document[section] = {name: _short(section, element) for name, element in elements.items()}
    if declared.system:
        document["system"] = plain(declared.system)
    if declared.positions:
        document["positions"] = plain(declared.positions)
    if declared.run:
        document["run"] = plain(declared.run)
    return document


def _short(section: str, element: Element) -> Any:
    if "sampler" in element:  # all that can be said of a Python object, as for sp.function
        return f"python('{type(element['sampler'].model).__name__}.simulate')"
    keys = plain(element)
    if "net" in keys:
        keys["net"] = {key: value for key, value in to_document(keys["net"]).items() if key != "format"}
    if list(keys) == [MAIN_KEY.get(section)]:
        return keys[MAIN_KEY[section]]
    for kind in ARC_KINDS:
        if kind in keys and all(weight == 1 for weight in keys[kind].values()):
            keys[kind] = next(iter(keys[kind])) if len(keys[kind]) == 1 else list(keys[kind])
    return keys


def python_parts(net: Net) -> list[str]:
    """What the net holds that is code, and so cannot go into a file."""
    found = []
    pending: list[Any] = list(vars(net._declared).values())
    while pending:
        item = pending.pop()
        if isinstance(item, Formula):
            for part in walk(tree_of(item)):
                if part.op == "python":
                    found.append(f'the Python function "{part.value.name}"')
                elif part.op == "scipy" and not isinstance(part.value[0], str):
                    found.append("a scipy distribution of your own making")
        elif isinstance(item, dict | list):
            pending.extend(item.values() if isinstance(item, dict) else item)
        elif isinstance(item, Net):
            pending.extend(vars(item._declared).values())
        elif hasattr(item, "model"):
            found.append(f"the sampler of a {type(item.model).__name__}")
    return sorted(set(found))


def from_document(document: Mapping[str, Any], default_name: str, find: Finder | None = None) -> Net:
    """The net that a document describes. Its names are resolved later, as for a net built in Python."""
    require_format(document.get("format", FORMAT), FORMAT)
    refuse_unknown_keys(document, ("format", *_HEADINGS, "stop_when", *SECTIONS, "system", "positions", "run"))
    net = Net(document.get("name", default_name), document.get("time_unit"), description=document.get("description"))
    readers = READERS | SYSTEM_READERS
    for section in SECTIONS:
        for name, given in _table(document, section).items():
            if not isinstance(given, Mapping) and section not in MAIN_KEY:
                raise ModelError(
                    f"{section}.{name}: expected a table of keys, such as [{section}.{name}], got {given!r}"
                )
            if isinstance(given, Mapping) and given and {*readers[section], "stop_when"}.isdisjoint(given):
                kind, first = section.removesuffix("s"), next(iter(given))
                raise ModelError(
                    f'{kind} "{name}": {unknown("key", first, readers[section])}; a name with a dot needs quotes, as '
                    f'in "{name}.{first}"'
                )
            defaults = {MAIN_KEY[section]: 0} if section in ("places", "variables") else {}
            keys = defaults | _keys(section, given)
            if section == "components" and "net" in keys:
                with blame(f'component "{name}": net'):
                    keys["net"] = _inner(keys["net"], name, find)
            net._add(section, name, keys)
    if "system" in document:
        with blame("system"):
            net._declared.system = read_system_element("system", _table(document, "system"))
    stops = document.get("stop_when", [])
    for stop in stops if isinstance(stops, list) else [stops]:
        keys = _keys("stops", stop)
        with blame("stop_when"):
            refuse_unknown_keys(keys, ("condition", "instants"))
        net.stop_when(keys.pop("condition", None), **keys)
    for name, position in _table(document, "positions").items():
        with blame(f'position of "{name}"'):
            net._declared.positions[name] = read_position(position)
    net._set_defaults(_table(document, "run"))
    return net


def _inner(given: Any, name: str, find: Finder | None) -> Net:
    if isinstance(given, Mapping):
        return from_document(given, name, find)
    if not isinstance(given, str) or find is None:
        raise ModelError(f"expected a file's name, a shipped net, or a table that holds a model, got {given!r:.60}")
    return find(given)


def _table(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, Mapping):
        raise ModelError(f"{key}: expected a table, written [{key}], got {table!r:.60}")
    return table


def _keys(section: str, given: Any) -> dict[str, Any]:
    return dict(given) if isinstance(given, Mapping) else {MAIN_KEY[section]: given}
