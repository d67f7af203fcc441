"""`report`: one self-contained HTML page."""

import os
from typing import Any

from spnbn.disk import as_path, require_writable, write_whole
from spnbn.errors import FileError, ModelError, blame
from spnbn.render.page import whole_page
from spnbn.render.result_sections import result_sections
from spnbn.render.study_sections import study_sections
from spnbn.results.result import Result
from spnbn.studies.study import as_study

PAGES = (".html", ".htm")


def report(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a page on a result or a study: estimates, warnings, pictures, assumptions, and all that repeats it.

    It needs no other file and no network, and holds no script.
    """
    study = as_study(result)
    if not (study or isinstance(result, Result)):
        raise ModelError(f"report takes a result or a study, got {type(result).__name__}; get one from sp.simulate")
    file = as_path(path)
    with blame(str(path)):
        if file.suffix.lower() not in PAGES:
            raise FileError(f'a report is saved as .html, and not as "{file.suffix}"')
        require_writable(file)
    net = (study or result)._net
    page = whole_page(net.name, net.description or "", study_sections(result) if study else result_sections(result))
    with blame(str(path)):
        write_whole(file, page.encode())
