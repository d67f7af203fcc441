"""Read a Bayesian network file into pgmpy.

pgmpy's readers lose a last table, a default row or a deterministic node, and split a state at a space. So a file is
first checked and brought into one clean form, with plain names, and pgmpy reads that.
"""

import itertools
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spnbn.errors import FileError, blame, unknown
from spnbn.factors.dialects import Found, Table, Variable, in_braces, in_xdsl, in_xmlbif
from spnbn.factors.network import in_order
from spnbn.factors.pgmpy_models import table_keys
from spnbn.limits import NETWORK_ENTRIES, NETWORK_NODES
from spnbn.reading.markup import Tag, is_xml, parse_xml

XML_ROOTS = {"bif": in_xmlbif, "smile": in_xdsl}
_FIRST_BLOCK = re.compile(
    r"(?:\s|//[^\n]*+|%[^\n]*+|/\*.*?\*/)*+(net|network|variable|node|discrete|class)\b[^=\n{]*+\s*\{", re.I | re.S
)


def is_network(text: str) -> bool:
    """Whether a text sets out to be BIF or NET."""
    return _FIRST_BLOCK.match(text) is not None


def read_network(source: str | Tag) -> dict[str, dict[str, Any]]:
    """For each node of a BIF, XMLBIF, NET or XDSL file, the keywords of `net.factor`. The content picks the format."""
    source = parse_xml(source) if isinstance(source, str) and is_xml(source) else source
    if isinstance(source, Tag) and source.name in XML_ROOTS:
        return _through_pgmpy(XML_ROOTS[source.name](source))
    if isinstance(source, Tag) or not re.search(r"\b(potential|probability|variable|node)\b", source, re.IGNORECASE):
        raise FileError("this is no BIF, XMLBIF, NET or XDSL file")
    return _through_pgmpy(in_braces(source))


def _named(kind: str, name: str, known: Sequence[str] | Mapping[str, Any]) -> str:
    alike = [name] if name in known else [own for own in known if own.casefold() == name.casefold()]
    if len(alike) != 1:
        raise FileError(unknown(kind, name, known))
    return alike[0]


def _numbers(words: list[str], count: int) -> NDArray[np.float64]:
    if len(words) != count:
        raise FileError(f"expected {count:,} probabilities, got {len(words):,}")
    try:
        return np.array([float(word.replace(",", ".")) for word in words])
    except ValueError as error:
        raise FileError(f"expected a probability, got {str(error).partition(': ')[2]:.40}") from None


def _by_case(table: Table, own: list[str], parents: list[list[str]]) -> NDArray[np.float64]:
    """A row for each case of the parents."""
    cases = math.prod(map(len, parents))
    if table.outcomes:
        if len(table.outcomes) != cases:
            raise FileError(f"expected {cases:,} resulting states, got {len(table.outcomes):,}")
        return np.equal.outer([_named("state", word, own) for word in table.outcomes], own).astype(float)
    if table.by_state and table.rows:
        raise FileError('it has both a "table" and rows')
    if table.by_state:
        return _numbers(table.by_state, cases * len(own)).reshape(len(own), cases).T
    if not table.rows:
        return _numbers(table.by_case, cases * len(own)).reshape(cases, len(own))
    rows: dict[tuple[str, ...] | None, NDArray[np.float64]] = {}
    for line, labels, words in table.rows:
        with blame(f"the row in line {line}"):
            if labels is not None and len(labels) != len(parents):
                raise FileError(f"expected a state for each of its {len(parents)} parents, got {len(labels)}")
            case = None if labels is None else tuple(map(_named, itertools.repeat("state"), labels, parents))
            if case in rows:
                raise FileError("it is given twice")
            rows[case] = _numbers(words, len(own))
    for case in itertools.product(*parents) if None not in rows else ():
        if case not in rows:
            raise FileError(f"the row ({', '.join(case)}) is missing")
    return np.array([rows[case if case in rows else None] for case in itertools.product(*parents)])


def _checked(found: Found) -> tuple[dict[str, Variable], dict[str, tuple[list[str], NDArray[np.float64]]]]:
    variables: dict[str, Variable] = {}
    if not 0 < len(found[0]) <= NETWORK_NODES:
        raise FileError(f"it has {len(found[0]):,} nodes, and a network has from 1 to {NETWORK_NODES:,}")
    for variable in found[0]:
        if variables.setdefault(variable.name, variable) is not variable or not variable.name:
            raise FileError(f'line {variable.line}: node "{variable.name}" needs a name of its own')
        if not all(variable.states) or len({*variable.states}) < max(len(variable.states), 1):
            raise FileError(f'line {variable.line}: node "{variable.name}" needs states, each with a name of its own')
    tables, entries = {}, 0
    for table in found[1]:
        with blame(f'line {table.line}: the table of "{table.name}"'):
            name, *parents = family = [_named("node", own, variables) for own in (table.name, *table.parents)]
            if name in tables or len({*family}) < len(family):
                raise FileError("it is given twice" if name in tables else "it names a node twice")
            entries += math.prod(len(variables[own].states) for own in family)
            if entries > NETWORK_ENTRIES or len(family) > 30:
                raise FileError(f"the tables are too large: the limit is {NETWORK_ENTRIES:,} entries and 29 parents")
            values = _by_case(table, variables[name].states, [variables[own].states for own in parents])
            if len(wrong := np.flatnonzero(~((values >= 0) & (values <= 1.01)).all(axis=1))):
                raise FileError(f"a probability must lie between 0 and 1, got {values[wrong[0]].tolist()}")
            tables[name] = parents, values
    for name, variable in variables.items():
        if name not in tables:
            raise FileError(f'line {variable.line}: node "{name}" has no table')
    in_order({name: parents for name, (parents, _) in tables.items()}, "factors")
    return variables, tables


def _through_pgmpy(found: Found) -> dict[str, dict[str, Any]]:
    variables, tables = _checked(found)
    alias = {name: f"n{index}" for index, name in enumerate(variables)}
    parts = ["<BIF><NETWORK><NAME>factors</NAME>"]
    for name, (parents, values) in tables.items():
        outcomes = "".join(f"<OUTCOME>{index}</OUTCOME>" for index in range(values.shape[1]))
        given = "".join(f"<GIVEN>{alias[parent]}</GIVEN>" for parent in parents)
        numbers = " ".join(map(repr, values.ravel().tolist()))
        parts.append(f"<VARIABLE><NAME>{alias[name]}</NAME>{outcomes}</VARIABLE>")
        parts.append(f"<DEFINITION><FOR>{alias[name]}</FOR>{given}<TABLE>{numbers}</TABLE></DEFINITION>")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from pgmpy.readwrite import XMLBIFReader

        model = XMLBIFReader(string="".join([*parts, "</NETWORK></BIF>"])).get_model()
    cpds = {cpd.variable: cpd for cpd in model.cpds}
    for name, (parents, _) in tables.items():
        cpd = cpds[alias[name]]
        cpd.variable, cpd.variables = name, [name, *parents]
        cpd.state_names = {own: variables[own].states for own in cpd.variables}
    return {name: table_keys(cpds[alias[name]], {}) for name in variables}
