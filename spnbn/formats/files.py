"""`load` and `save`: the content picks the format read, and the suffix the format written."""

import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from spnbn.disk import as_path, read_bytes, write_whole
from spnbn.errors import FileError, unknown
from spnbn.formats.foreign.own_pnml import pnml_text
from spnbn.formats.foreign.pnpro_writer import pnpro_text
from spnbn.formats.model_file import model_text
from spnbn.formats.net_files import Opening
from spnbn.formats.result_file import KIND, csv_text, json_text, read_result, result_document
from spnbn.formats.shipped import shipped_nets
from spnbn.formats.study_file import KINDS, read_study, study_text
from spnbn.model.net import Net
from spnbn.model.settings import read_settings
from spnbn.reading.notes import working_on
from spnbn.reading.table import is_table_file
from spnbn.reading.text import decode
from spnbn.results.result import Result
from spnbn.studies.study import Study, as_study

if TYPE_CHECKING:
    import pandas as pd

NET_WRITERS = {".toml": model_text, ".pnml": pnml_text, ".pnpro": pnpro_text}


def load(
    path: str | os.PathLike[str],
    parameters: Mapping[Any, Any] | None = None,
    *,
    page: str | None = None,
    names: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Open a shipped net, TOML, PNML, PNPRO or a Bayesian network, as a checked `Net`; or a saved result or study.

    parameters: new values for parameters and GreatSPN's templates, and pins for factors, in every run of this net.
    page: which net, in a file with several.
    names: whether the nodes of PNML are named by their "ids" or by their "labels".
    encoding: for a file whose code page is guessed wrongly.

    >>> load("weld").places[:2]
    ['initial', 'micro']
    """
    return open_file(path, Opening(page, names), encoding, parameters)


def open_file(path: object, opening: Opening, encoding: str | None, parameters: Mapping[Any, Any] | None = None) -> Any:
    """As `load`."""
    file = _locate(as_path(path))
    with working_on(path):
        text = decode(read_bytes(file, limited=not _is_saved(file)), encoding)
        if text.lstrip().startswith("{"):
            if parameters:
                raise FileError("parameters= applies to a model, and this is a saved result")
            opening.refuse("a saved result", "page", "names")
            return _read_saved(text)
        if is_table_file(file.name) and not re.search(r"^\s*[\[<]", text, re.MULTILINE):
            raise FileError("this is a table, and no model: read it with sp.read_table")
        given = read_settings({"parameters": parameters or {}})["parameters"]
        opening.templates = {**opening.templates, **given}
        net = opening.read(text, (file,))
        net._override({opening.renamed.get(name, name): value for name, value in given.items()})
        net._freeze(timed=False)
    net._origin = str(path)
    return net


def _is_saved(path: Path) -> bool:
    """What spnbn itself wrote opens at any size."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(20).startswith(b'{\n"kind": "spnbn')
    return False


def _read_saved(text: str) -> Any:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FileError(f"this is not valid JSON: {error}") from None
    if document.get("kind") not in (KIND, *KINDS):
        raise FileError("this JSON is no saved spnbn result or study")
    return read_result(document) if document["kind"] == KIND else read_study(document)


def saved_text(thing: Any) -> str:
    """The JSON of a result or a study."""
    return study_text(thing) if as_study(thing) else json_text(result_document(thing))


def _locate(path: Path) -> Path:
    if os.path.isfile(path):
        return path
    nets = shipped_nets()
    if str(path) in nets:
        return nets[str(path)]
    if not os.path.exists(path) and len(path.parts) == 1:
        raise FileError(f"{path}: no such file, and an {unknown('shipped net', path, nets)}")
    return path


def save(thing: "Net | Result | Study | pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write a net as .toml, .pnml or .pnpro, a result or a study as .json (whole) or .csv, or a table as .csv.

    The file is replaced in one step, so a failure never leaves it half written.
    """
    if isinstance(thing, str | os.PathLike):
        raise FileError("save(thing, path) takes the net or the result first, and then the path")
    file = as_path(path)
    with working_on(path):
        suffix = file.suffix.lower()
        writers: Mapping[str, Callable[[], str]]
        if isinstance(thing, Net):
            writers = {own: partial(write, thing) for own, write in NET_WRITERS.items()}
        elif isinstance(thing, Result) or as_study(thing):
            writers = {".json": lambda: saved_text(thing), ".csv": lambda: csv_text(thing.table())}  # type: ignore[operator]
        elif hasattr(thing, "to_csv") and hasattr(thing, "columns"):
            writers = {".csv": lambda: csv_text(cast("pd.DataFrame", thing))}
        else:
            raise FileError(
                f"save(thing, path) takes a net, a result, a study or a table, got a {type(thing).__name__}"
            )
        if suffix not in writers:
            raise FileError(f'a {type(thing).__name__} is saved as {" or ".join(writers)}, and not as "{file.suffix}"')
        try:
            data = writers[suffix]().encode()
        except UnicodeEncodeError as error:
            raise FileError(f"a name holds {error.object[error.start]!r}, which is no valid character") from None
        write_whole(file, data)
