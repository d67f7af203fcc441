"""What a report gives its reader to repeat the work: the model file, and the command or the call."""

import math
import shlex
from typing import Any

from spnbn.formats.document import python_parts, to_document
from spnbn.formats.model_file import document_text
from spnbn.model.declarations import plain
from spnbn.model.net import Net
from spnbn.model.settings import complete
from spnbn.render.page import Block, Code, Paragraph
from spnbn.results.result import Result


def _brief(settings: dict[str, Any]) -> dict[str, Any]:
    """Even output times, as their count."""
    times, until = settings.get("times", ()), settings["until"]
    even = len(times) > 12 and until < math.inf and complete({"until": until, "times": len(times)}, {}).times == times
    return settings | ({"times": len(times)} if even else {})


def model_file(net: Net, version: str, run: dict[str, Any] | None) -> list[Block]:
    """The net's text, with `run` in place of its own defaults."""
    text = document_text(to_document(net) | ({} if run is None else {"run": run}))
    blocks: list[Block] = [Paragraph(f"With spnbn {version}, this gives the same numbers on any count of cores.")]
    if code := python_parts(net) or (["Python code"] if "python('" in text else []):
        message = f"The model holds {' and '.join(code)}, which a file cannot; keep its script with this report."
        blocks.append(Paragraph(message, "warning"))
    return [*blocks, Code("model.toml", text)]


def repeat_run(result: Result) -> list[Block]:
    """The model file carries the run's settings."""
    settings, options = plain(result.settings), result._solved.options if result._solved else {}
    command = ["spnbn", "solve" if result._solved else "run", "model.toml"]
    command += [part for key in options for part in (f"--{key.replace('_', '-')}", str(settings.pop(key)))]
    usual = vars(complete({"until": settings["until"]}, {})) | {"until": None, "runs": None, "seed": None}
    run = _brief({key: value for key, value in settings.items() if value != usual[key]})
    return [Code("Command", shlex.join(command)), *model_file(result._net, result.version, run)]


def python_call(function: str, settings: dict[str, Any]) -> str:
    """A script that calls a study."""
    arguments = "".join(f"    {key}={value!r},\n" for key, value in _brief(plain(settings)).items())
    imports = "from math import inf\n\n" * ("inf" in arguments)
    return f'{imports}import spnbn as sp\n\nstudy = sp.{function}(\n    sp.load("model.toml"),\n{arguments})\n'
