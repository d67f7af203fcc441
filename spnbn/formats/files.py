"""`load` and `save`: the content picks the format read, and the suffix the format written."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from spnbn.disk import as_path, read_text, write_whole
from spnbn.errors import FileError, blame, unknown
from spnbn.formats.model_file import model_text, read_model
from spnbn.formats.result_file import KIND, csv_text, json_text, read_result, result_document
from spnbn.formats.shipped import shipped_nets
from spnbn.formats.study_file import KINDS, read_study, study_text
from spnbn.model.net import Net
from spnbn.results.result import Result
from spnbn.studies.study import Study, as_study

if TYPE_CHECKING:
    import pandas as pd

_DEEPEST = 20


def load(path: str | os.PathLike[str], parameters: Mapping[Any, Any] | None = None) -> Any:
    """Open a model file or a shipped net by name, as a checked `Net`; or a saved result or study.

    `parameters` gives parameters new values and pins factors, for every run of this net.

    >>> load("weld").places[:2]
    ['initial', 'micro']
    """
    file = _locate(as_path(path))
    with blame(str(path)):
        text = read_text(file)
        if text.lstrip().startswith("{"):
            if parameters:
                raise FileError("parameters= applies to a model, and this is a saved result")
            return _read_saved(text)
        if text.lstrip().startswith("<"):
            raise FileError("this is XML; spnbn reads TOML models and its own JSON results")
        net = _read_net(text, (file,))
        net._override(parameters or {})
        net._freeze()
    net._origin = str(path)
    return net


def _read_net(text: str, files: tuple[Path, ...]) -> Net:
    """`files` ends with the one that holds the text, after those that include it."""

    def find(name: str) -> Net:
        beside = files[-1].parent / as_path(name)
        file = beside if os.path.exists(beside) else shipped_nets().get(name, beside)
        with blame(name):
            if file.resolve() in map(Path.resolve, files) or len(files) > _DEEPEST:
                raise FileError(f"it includes itself, or nets are nested more than {_DEEPEST} deep")
            return _read_net(read_text(file), (*files, file))

    return read_model(text, files[-1].stem, find)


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
    """Write a net as .toml, a result or a study as .json (whole) or .csv (its table), or any table as .csv.

    The file is replaced in one step, so a failure never leaves it half written.
    """
    if isinstance(thing, str | os.PathLike):
        raise FileError("save(thing, path) takes the net or the result first, and then the path")
    file = as_path(path)
    with blame(str(path)):
        suffix = file.suffix.lower()
        if isinstance(thing, Net):
            writers = {".toml": lambda: model_text(thing)}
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
