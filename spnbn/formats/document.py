"""A net as plain dicts and lists, in the shape of the model file. Model files and saved results both hold one."""

from collections.abc import Collection, Mapping
from typing import Any

from spnbn.errors import FileError, ModelError, blame, refuse_unknown_keys, unknown
from spnbn.formats.references import Surroundings, names_table, require_surroundings, with_tables
from spnbn.formats.spelling import folded
from spnbn.formula.expression import Formula, tree_of
from spnbn.formula.tree import walk
from spnbn.limits import require_net_size
from spnbn.model.declarations import MAIN_KEY, PROCESSES, READERS, Element, plain, read_position
from spnbn.model.frozen import ARC_KINDS
from spnbn.model.net import Net
from spnbn.model.settings import Settings
from spnbn.model.systems.readers import SYSTEM_READERS, read_system_element

FORMAT = 1
SECTIONS = (
    "parameters", "factors", "lives", "places", "variables", "transitions", "shocks", "components", "blocks",
    "measures",
)  # fmt: skip
_SOURCES = ("factors_from", "learn_factors", "resample_factors")  # of factors, which then stand in the net itself
_WORDS = ("memory", "redraw", "law", "path", "since")  # keys whose value is one of our words
_INNER_KEYS = {**PROCESSES, "shocks": ("rate", "delay", "severity", "fatal", "accelerates", "performance")}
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


def from_document(document: Mapping[str, Any], default_name: str, around: Surroundings | None = None) -> Net:
    """The net that a document describes. Its names are resolved later, as for a net built in Python."""
    known = ("format", *_HEADINGS, "stop_when", *_SOURCES, *SECTIONS, "system", "positions", "run")
    document = folded(document, known)
    version = document.get("format", FORMAT)
    require_format(int(version) if isinstance(version, str) and version.strip().isdecimal() else version, FORMAT)
    refuse_unknown_keys(document, known)
    require_net_size(len(_table(document, "places")) + len(_table(document, "transitions")))
    net = Net(document.get("name", default_name), document.get("time_unit"), description=document.get("description"))
    for source in _SOURCES:
        with blame(source):
            for given in _listed(document.get(source, [])):
                _take_factors(net, source, given, require_surroundings(around))
    for section in SECTIONS:
        for name, given in _table(document, section).items():
            net._add(section, name, _element(section, name, given, around))
    if "system" in document:
        with blame("system"):
            keys = _spelled(_table(document, "system"), SYSTEM_READERS["system"])
            net._declared.system = read_system_element("system", keys)
    for stop in _listed(document.get("stop_when", [])):
        with blame("stop_when"):
            keys = _spelled(stop, READERS["stops"]) if isinstance(stop, Mapping) else {"condition": stop}
            refuse_unknown_keys(keys, READERS["stops"])
        net.stop_when(keys.pop("condition", None), **keys)
    for name, position in _table(document, "positions").items():
        with blame(f'position of "{name}"'):
            net._declared.positions[name] = read_position(position)
    net._set_defaults(_spelled(_table(document, "run"), Settings.__annotations__))
    _trim_references(net)
    return net


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _spelled(given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """With our keys and our words in any letter case."""
    keys = folded(given, known)
    for key, value in keys.items():
        if isinstance(value, str) and (key in _WORDS or (key == "servers" and value.strip().lower() == "inf")):
            keys[key] = value.strip().lower()
        elif isinstance(value, Mapping) and key in _INNER_KEYS:
            keys[key] = folded(value, _INNER_KEYS[key])
    return keys


def _element(section: str, name: str, given: Any, around: Surroundings | None) -> dict[str, Any]:
    kind, readers = section.removesuffix("s"), (READERS | SYSTEM_READERS)[section]
    if not isinstance(given, Mapping) and section not in MAIN_KEY:
        raise ModelError(f"{section}.{name}: expected a table of keys, such as [{section}.{name}], got {given!r:.60}")
    with blame(f'{"life" if section == "lives" else kind} "{name}"'):
        is_short = not isinstance(given, Mapping) or (section == "parameters" and names_table(given))
        keys = {MAIN_KEY[section]: given} if is_short else _spelled(given, readers)
        if keys and {*readers, "stop_when"}.isdisjoint(keys):
            first = next(iter(keys))
            raise ModelError(
                f'{unknown("key", first, readers)}; a name with a dot needs quotes, as in "{name}.{first}"'
            )
        if section == "components" and "net" in keys:
            with blame("net"):
                keys["net"] = _inner(keys["net"], name, around)
        return ({MAIN_KEY[section]: 0} if section in ("places", "variables") else {}) | with_tables(keys, around)


def _take_factors(net: Net, source: str, given: Any, around: Surroundings) -> None:
    known = {
        "factors_from": ("file", "encoding"),
        "learn_factors": ("records", "parents", "discrete", "prior"),
        "resample_factors": ("records", "name"),
    }[source]
    keys = folded(given, known) if isinstance(given, Mapping) else {known[0]: given}
    refuse_unknown_keys(keys, known)
    if known[0] not in keys:
        raise ModelError(f'"{known[0]}" is missing')
    if source == "factors_from":
        net.factors_from(around.path(keys.pop("file")), **keys)
    else:
        getattr(net, source)(**with_tables(keys, around))


def _trim_references(net: Net) -> None:
    """An arc to "up " leads to the place "up", unless there is one with that very name."""
    declared = net._declared

    def trimmed(name: str) -> str:
        return name.strip() if name not in declared.places and name.strip() in declared.places else name

    for keys in declared.transitions.values():
        for kind in keys.keys() & ARC_KINDS:
            if len(weights := {trimmed(place): weight for place, weight in keys[kind].items()}) == len(keys[kind]):
                keys[kind] = weights


def _inner(given: Any, name: str, around: Surroundings | None) -> Net:
    if isinstance(given, Mapping):
        return from_document(given, name, around)
    if not isinstance(given, str):
        raise ModelError(f"expected a file's name, a shipped net, or a table that holds a model, got {given!r:.60}")
    return require_surroundings(around).find(given)


def _table(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, Mapping):
        raise ModelError(f"{key}: expected a table, written [{key}], got {table!r:.60}")
    return table
