"""PNML as spnbn writes it: a plain P/T net for any tool, and the whole model beside it.

The file also lists the plain net as it was written. So what another tool has since changed in it can be told, and is
carried into the model.
"""

import json
import re
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree as ET

from spnbn.errors import FileError, blame
from spnbn.formats.document import require_format
from spnbn.formats.foreign.draft import free_name
from spnbn.formats.foreign.layout import points
from spnbn.formats.model_file import model_text, read_model
from spnbn.formats.result_file import reading
from spnbn.formula.tree import is_number
from spnbn.model import shocks
from spnbn.model.declarations import plain as plain_value
from spnbn.model.declarations import read_element
from spnbn.model.frozen import ARC_KINDS
from spnbn.model.graph import transition_key
from spnbn.model.net import Net
from spnbn.reading.markup import Tag
from spnbn.reading.notes import note, some

FORMAT = 1
_GRAMMAR = "http://www.pnml.org/version-2009/grammar"
_TYPES = {"reads": ("test", "read"), "inhibitors": ("inhibitor", "inhibitor"), "clears": ("reset", "reset")}
_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
Plain = dict[str, dict[str, Any]]  # by id: its name and position, and its tokens or its arcs


def xml_text(root: ET.Element) -> str:
    """A file's text."""
    ET.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ET.tostring(root, encoding="unicode")}\n'


def as_xml(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return _NOT_XML.sub("\ufffd", text)


def _plain_net(net: Net) -> Plain:
    """A count that is no constant stands as 1 on an arc, and as 0 in a place."""
    model, taken, found = net._freeze(timed=False), {"net", "page"}, {}
    where = points(model, shocks.expand(net._flat), 90)
    ids = {key: free_name(re.sub(r"[^A-Za-z0-9_.-]|^(?=[\d.-])", "_", key[1]), taken) for key in sorted(where)}
    for name, place in model.places.items():
        tokens = int(place.tokens.value) if is_number(place.tokens) else 0
        found[ids["place", name]] = {"name": name, "at": where["place", name], "tokens": tokens}
    for name, own in model.transitions.items():
        arcs = {"clears": {ids["place", place]: 1 for place in own.clears}}
        for kind in ARC_KINDS:
            weights = {place: int(tree.value) if is_number(tree) else 1 for place, tree in getattr(own, kind).items()}
            arcs[kind] = {ids["place", place]: weight for place, weight in weights.items() if weight}
        arcs = {kind: weights for kind, weights in arcs.items() if weights}
        found[ids["transition", name]] = {"name": name, "at": where["transition", name], "arcs": arcs}
    return found


def _label(parent: ET.Element, name: str, text: object) -> None:
    ET.SubElement(ET.SubElement(parent, name), "text").text = as_xml(str(text))


def pnml_text(net: Net) -> str:
    """The file's text for a net."""
    model, plain = model_text(net), _plain_net(net)
    root = ET.Element("pnml", xmlns=f"{_GRAMMAR}/pnml")
    tag = ET.SubElement(root, "net", id="net", type=f"{_GRAMMAR}/ptnet")
    _label(tag, "name", net.name)
    page, taken = ET.SubElement(tag, "page", id="page"), {*plain}
    for key, own in plain.items():
        node = ET.SubElement(page, "place" if "tokens" in own else "transition", id=key)
        _label(node, "name", own["name"])
        ET.SubElement(ET.SubElement(node, "graphics"), "position", x=str(own["at"][0]), y=str(own["at"][1]))
        if own.get("tokens"):
            _label(node, "initialMarking", own["tokens"])
    for key, own in plain.items():
        for kind, weights in own.get("arcs", {}).items():
            for place, weight in weights.items():
                source, target = (key, place) if kind == "outputs" else (place, key)
                arc = ET.SubElement(page, "arc", id=free_name(f"arc{len(taken)}", taken), source=source, target=target)
                if weight != 1:
                    _label(arc, "inscription", weight)
                if kind in _TYPES:  # tools know one spelling or the other
                    ET.SubElement(arc, "type", value=_TYPES[kind][0])
                    _label(arc, "arctype", _TYPES[kind][1])
    ours = ET.SubElement(tag, "toolspecific", tool="spnbn", version=str(FORMAT))
    ET.SubElement(ours, "model").text = "\n" + _NOT_XML.sub(lambda sign: f"\\u{ord(sign[0]):04x}", model)
    ET.SubElement(ours, "written").text = json.dumps(plain, separators=(",", ":"))
    return xml_text(root)


def own_part(net: Tag) -> Tag | None:
    """What spnbn put in a <net>."""
    return next((own for own in net.all("toolspecific") if own.get("tool").lower() == "spnbn"), None)


def restored(ours: Tag, plain: Net, labels: Mapping[str, str]) -> Net:
    """The model in a file, with any changes that the file's `plain` net shows. That has ids for names."""
    with ours.blamed("spnbn"), reading("model"):
        version = ours.get("version")
        require_format(int(version) if version.isdecimal() else version, FORMAT)
        parts = {child.name: child.text for child in ours.children}
        with blame("model"):
            net = read_model(parts["model"], "net", None)
        if changed := _carry_over(net, json.loads(parts["written"]), plain, labels):
            note(f"another tool has changed the net since spnbn wrote it, and the model follows: {some(changed)}")
    return net


def _carry_over(net: Net, written: Plain, plain: Net, labels: Mapping[str, str]) -> list[str]:
    declared, seen, changed = net._declared, plain_value(vars(plain._declared)), []
    names = {key: own or key for key, own in labels.items()} | {key: own["name"] for key, own in written.items()}
    present = {key: section for section in ("places", "transitions") for key in seen[section]}
    if written and not written.keys() & present.keys():
        raise FileError("another tool has changed all ids; delete this part to read the plain net, without its timing")

    def element(key: str, section: str) -> dict[str, Any]:
        if names[key] not in getattr(declared, section):
            raise FileError(
                f'another tool has changed "{names[key]}", which belongs to a component or to shocks; make that change '
                "in the model, or delete this part to read the plain net"
            )
        changed.append(f'"{names[key]}"')
        return dict(getattr(declared, section)[names[key]])

    for key, own in written.items():
        if present.get(key) != (section := "places" if "tokens" in own else "transitions"):
            element(key, section)
            declared.positions.pop(names[key] if "tokens" in own else transition_key(names[key], declared), None)
            del getattr(declared, section)[names[key]]
    for key, section in present.items():
        keys, old = seen[section][key], written.get(key, {})
        if ("tokens" if section == "places" else "arcs") not in old:
            net._add(section, names[key], {"tokens": 0} if section == "places" else {"untimed": True})
            changed.append(f'"{names[key]}"')
        if section == "places":
            edits = {"tokens": keys["tokens"]} if keys["tokens"] != old.get("tokens", 0) else {}
            edits |= {"capacity": keys["capacity"]} if "capacity" in keys else {}
        else:
            edits = _arc_edits(declared.transitions.get(names[key], {}), old.get("arcs", {}), keys, names)
            edits |= {} if "untimed" in keys else {"untimed": None, "rate": None, "delay": None}
            edits |= {own: value for own, value in keys.items() if own not in (*ARC_KINDS, "clears", "untimed")}
        if edits:
            getattr(declared, section)[names[key]] = read_element(section, element(key, section) | edits)
    at = {key: [own["at"][0], -own["at"][1]] for key, own in written.items()}
    if any(point != at.get(key) for key, point in seen["positions"].items()):
        for key, point in seen["positions"].items():
            if names[key] in getattr(declared, present[key]):
                net.position(names[key] if present[key] == "places" else transition_key(names[key], declared), *point)
    net._changed()
    return changed


def _arc_edits(own: Mapping[str, Any], old: Plain, seen: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """The kinds of arc that differ. An arc that was left alone keeps its formula."""
    edits: dict[str, Any] = {}
    for kind in (*ARC_KINDS, "clears"):
        before, after = old.get(kind, {}), seen.get(kind, {})
        after = dict.fromkeys(after, 1) if kind == "clears" else after
        if before != after:
            weights = dict.fromkeys(own.get(kind, ()), 1) if kind == "clears" else dict(own.get(kind, {}))
            weights |= {names[place]: weight for place, weight in after.items() if weight != before.get(place)}
            gone = {names[place] for place in before.keys() - after.keys()}
            weights = {place: weight for place, weight in weights.items() if place not in gone}
            edits[kind] = list(weights) if kind == "clears" else weights
    return edits
