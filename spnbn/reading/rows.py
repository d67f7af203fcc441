"""The rows of a CSV file or of a sheet, as they stand, without the empty ones."""

import csv
import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from spnbn.errors import FileError, SpnbnError, quoted, unknown
from spnbn.limits import TABLE_CELLS, require_file_size

_SEPARATORS = ("\t", ";", "|", ",")


class Row(NamedTuple):
    """Each cell is stripped text, which may be empty, or a sheet's own number. The last is not empty."""

    line: int
    cells: list[Any]


def _kept(numbered: Iterable[tuple[int, list[Any]]]) -> list[Row]:
    rows, count = [], 0
    for line, cells in numbered:
        if (count := count + len(cells) + 1) > TABLE_CELLS:
            raise FileError(f"the table is too large: the limit is {TABLE_CELLS:,} cells")
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise FileError(f"line {line}: a cell is too long; is a quote never closed?") from None


def _separator(text: str) -> str:
    """The first that cuts most lines into equally many cells. A comma comes last, as it may be a decimal mark."""
    shares = {}
    for separator in _SEPARATORS:
        sample = [cells for _, cells in itertools.islice(_split(text[:100_000], separator), 300) if any(cells)]
        widths = Counter(len(cells) for cells in sample if len(cells) > 1)
        shares[separator] = widths.total() / max(len(sample), 1)
        if shares[separator] >= 0.5 and (separator != "\t" or not _is_padding(sample)):
            return separator if separator != "," or not _is_one_column(sample) else ";"
    return max(shares, key=shares.__getitem__) if any(shares.values()) and shares[","] == 0 else ","


def _is_padding(sample: list[list[str]]) -> bool:
    """Tabs that only line up the cells of another separator."""
    return all(sum(map(bool, cells)) == 1 or cells[0][-1:] in ",;" for cells in sample) and any(
        re.search("[,;]", cells[0]) for cells in sample[:1]
    )


def _is_one_column(sample: list[list[str]]) -> bool:
    """One heading above numbers with decimal commas."""
    numbers = [bool(re.fullmatch(r"[-+]?[\d. ]+(,\d+)?([eE][-+]?\d+)?", ",".join(cells))) for cells in sample]
    start = numbers.index(True) if any(numbers) else 0
    return start > 0 and len(sample[start - 1]) == 1 and all(numbers[start:])


def csv_rows(text: str) -> tuple[list[Row], str]:
    """The rows, and the separator."""
    if hint := re.match(r'\s*"?sep=(.)"?\1*\n', text, re.IGNORECASE):
        text = "\n" * hint[0].count("\n") + text[hint.end() :]
    separator = hint[1] if hint and hint[1] != '"' else _separator(text)
    rows = _kept(_split(text, separator))
    if rows and text.count('"') % 2 and "\n" in rows[-1].cells[-1]:
        raise FileError(f"line {rows[-1].line}: a quote is never closed")
    return rows, separator


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.datetime | datetime.date | datetime.time | datetime.timedelta):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, str | bool):
        return unicodedata.normalize("NFC", str(value).strip())
    return "" if value is None else value


def _is_note(cells: list[Any]) -> bool:
    return len(cells) <= 1 and all(isinstance(cell, str) for cell in cells)


def sheet_rows(data: bytes, sheet: str | None) -> list[Row]:
    """From an xlsx file: the named sheet, or the only one that is shown and holds more than notes."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            require_file_size(sum(member.file_size for member in archive.infolist()), "unpacked, the file")
            if "xl/workbook.xml" not in archive.namelist():
                raise FileError("this archive is no Excel workbook; save the table as .xlsx or CSV")
            for name in archive.namelist():
                if b"<!ENTITY" in archive.read(name).replace(b"\0", b""):
                    raise FileError("XML entities are not read")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            return _workbook_rows(data, sheet)
    except SpnbnError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise FileError(f"the workbook is damaged: {error}") from None


def _workbook_rows(data: bytes, sheet: str | None) -> list[Row]:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=own) for own in (True, False)
    )

    def cells_of(book: Any, name: str, values_only: bool) -> Any:
        book[name].reset_dimensions()  # some writers state a wrong size
        return book[name].iter_rows(values_only=values_only)

    def rows_of(name: str) -> Iterator[tuple[int, list[Any]]]:
        both = zip(cells_of(values, name, False), cells_of(formulas, name, False), strict=True)
        for line, (shown, typed) in enumerate(both, start=1):
            for cell, source in zip(shown, typed, strict=True):
                if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                    raise FileError(
                        f"line {line}: cell {source.coordinate} has a formula that was never worked out; open and "
                        "save the file in a spreadsheet program"
                    )
            yield line, [_cell(cell.value) for cell in shown]

    names = {own.title.strip().casefold(): own.title for own in values.worksheets}
    if sheet is not None:
        if str(sheet).strip().casefold() not in names:
            raise FileError(f"sheet: {unknown('sheet', sheet, names.values())}")
        return _kept(rows_of(names[str(sheet).strip().casefold()]))
    tops = {
        own.title: [
            [cell for cell in row if cell is not None]
            for row in itertools.islice(cells_of(formulas, own.title, True), 1000)
        ]
        for own in values.worksheets
        if own.sheet_state == "visible"
    }
    filled = [name for name, rows in tops.items() if any(rows)]
    filled = [name for name in filled if not all(map(_is_note, tops[name]))] or filled
    if len(filled) > 1:
        raise FileError(f"it has the sheets {quoted(filled)}: choose one with sheet=")
    return _kept(rows_of(filled[0])) if filled else []
