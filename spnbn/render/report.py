"""`report`: one self-contained HTML page."""

import os

from spnbn.disk import as_path, require_writable, write_whole
from spnbn.errors import FileError, ModelError, blame
from spnbn.render.page import whole_page
from spnbn.render.result_sections import result_sections
from spnbn.results.result import Result

PAGES = (".html", ".htm")


def report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a page with the estimates, warnings, pictures, assumptions and factors, and all that repeats the run.

    It needs no other file and no network, and holds no script.
    """
    if not isinstance(result, Result):
        raise ModelError(f"report takes a result, got {type(result).__name__}; get one from sp.simulate")
    file = as_path(path)
    with blame(str(path)):
        if file.suffix.lower() not in PAGES:
            raise FileError(f'a report is saved as .html, and not as "{file.suffix}"')
        require_writable(file)
    page = whole_page(result._net.name, result._net.description or "", result_sections(result))
    with blame(str(path)):
        write_whole(file, page.encode())
