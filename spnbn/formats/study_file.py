"""Studies as JSON, which reads back whole."""

import base64
import binascii
import tomllib
import zlib
from typing import Any

import numpy as np

from spnbn.errors import FileError, blame
from spnbn.formats.document import from_document, require_format, to_document
from spnbn.formats.model_file import document_text
from spnbn.formats.result_file import json_text, reading, result_document, result_parts, strict
from spnbn.model.declarations import plain
from spnbn.results.result import Result
from spnbn.studies.comparison import Sweep
from spnbn.studies.indices import Sensitivity
from spnbn.studies.posterior import Posterior, Update
from spnbn.studies.propagation import Propagation
from spnbn.studies.rare.estimate import RareEstimate
from spnbn.studies.study import Study, as_study

FORMAT = 1
KINDS: dict[str, type[Study]] = {
    f"spnbn {kind._call}": kind for kind in (Propagation, Sensitivity, Sweep, Update, RareEstimate)
}
_TYPES = ("<f8", "<f4", "<i8", "|b1")


def _encoded(value: Any) -> Any:
    """Whatever JSON lacks becomes a dict with one key, which says what it is."""
    if isinstance(value, Result):
        return {"result": strict(result_document(value))}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"states": value.tolist()}
    if isinstance(value, np.ndarray):
        array = np.ascontiguousarray(value, dtype=value.dtype.newbyteorder("<"))
        packed = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
        return {"array": {"type": array.dtype.str, "shape": list(array.shape), "zlib": packed}}
    if isinstance(value, dict):
        return {"pairs": [[key, _encoded(item)] for key, item in value.items()]}
    if isinstance(value, float) and not np.isfinite(value):
        return {"number": str(value)}
    return [_encoded(item) for item in value] if isinstance(value, list) else value


def _decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return [_decoded(item) for item in value] if isinstance(value, list) else value
    ((kind, content),) = value.items()
    if kind == "pairs":
        return {key: _decoded(item) for key, item in content}
    if kind == "result":
        return Result(**result_parts(content))
    if kind == "array":
        return _array(content["type"], content["shape"], content["zlib"])
    return float(content) if kind == "number" else np.array(value["states"], dtype=object)


def _array(kind: str, shape: list[int], packed: str) -> Any:
    if kind not in _TYPES:
        raise ValueError(f"an array has the type {kind!r}")
    try:
        size = int(np.prod(shape)) * np.dtype(kind).itemsize
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(base64.b64decode(packed), size + 1)
    except (zlib.error, binascii.Error) as error:
        raise ValueError(f"an array cannot be unpacked ({error})") from None
    if not unpacker.eof:
        raise ValueError("an array is cut short, or too long")
    return np.frombuffer(data, dtype=kind).reshape(shape).copy()


def study_text(thing: Any) -> str:
    """The JSON of a study, a table of indices or a posterior. `summary` is for other programs, and is not read back."""
    study = as_study(thing)
    assert study is not None
    document = {
        "kind": f"spnbn {study._call}",
        "format": FORMAT,
        "version": study.version,
        "seed": study.seed,
        "warnings": study.warnings,
        "summary": study._summary().reset_index().to_dict("records"),
        "model": document_text(to_document(study._net)),
        "settings": _encoded(plain(study._keywords)),
        "result": result_document(thing) if isinstance(thing, Result) else None,
        "data": _encoded(study._data),
    }
    return json_text(document)


def read_study(document: dict[str, Any]) -> Any:
    """What the study's own call returned."""
    require_format(document.get("format"), FORMAT)
    with reading("study"):
        with blame("model"):
            net = from_document(tomllib.loads(document["model"]), "net")
        parts = _decoded(document["settings"]), _decoded(document["data"]), list(document["warnings"])
        study = KINDS[document["kind"]](net, *parts, str(document["version"]))
        found: Any = study
        if isinstance(study, Update):
            found = Posterior(study, **result_parts(document["result"]))
        elif isinstance(study, Sensitivity):
            from spnbn.studies.index_frame import IndexFrame

            found = IndexFrame.of(study)
        if not str(study) or not str(found):  # printing reads nearly all of it, so damage shows now and not later
            raise FileError("the saved study is empty")
        return found
