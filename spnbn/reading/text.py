"""Bytes to text, whatever the encoding, the line ends and the form of accents."""

import codecs
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from spnbn.disk import read_bytes
from spnbn.errors import FileError
from spnbn.reading.notes import note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY = {
    b"PK\x03\x04": "a zip archive or an Office file",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file, such as .xls; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"{\\rtf": "rich text; save it as plain text",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950, 850, 866)] + ["gb18030", "mac_roman"]
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.:-]+)""", re.IGNORECASE)
# Western text has no long runs of accented letters, and no signs inside its words.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|[A-Za-z][^\x00-\x7fÀ-ÿŠšŽžŒœµ°²³·’–—\xa0][A-Za-z]|[^\x00-\x7f]{2}[^\x00-\x7f\w\xa0]|[†‡ƒ„¤¦¨¯¸]"
)
_FENCED = re.compile(r"\s*```\w*\n(.*)\n```\s*", re.DOTALL)


def read_text(path: Path, encoding: str | None = None) -> str:
    """A file's text; see `decode`."""
    return decode(read_bytes(path), encoding)


def decode(data: bytes, encoding: str | None = None) -> str:
    """The text, with plain newlines and composed accents. With no `encoding`, the bytes say which it is."""
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise FileError(f"this is no text file: it is {kind}")
    marked = _marked(data)
    text = _decoded(data, encoding or marked or "") if encoding is not None or marked else _unmarked(data)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        raise FileError(f"line {line_at(text, text.index(chr(0)))} holds a NUL byte: this is no text file, or damaged")
    if fenced := _FENCED.fullmatch(text):
        text = "\n" + fenced[1]
    return unicodedata.normalize("NFC", text)


def line_at(text: str, position: int) -> int:
    """The number of the line that holds a character."""
    return text.count("\n", 0, position) + 1


def _marked(data: bytes) -> str | None:
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-32" if data.startswith(codecs.BOM_UTF32_BE) else "utf-16-be" if data[0] == 0 else "utf-16-le"
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(encoding, errors="replace")
        raise FileError(
            f"line {line_at(before, len(before))} is not {encoding.upper()} text (byte {data[error.start]:#x}); "
            "save the file as UTF-8, or give its encoding="
        ) from None
    except (LookupError, TypeError, ValueError):
        raise FileError(f'unknown encoding {encoding!r}; expected a name such as "utf-8" or "cp1252"') from None


def _unmarked(data: bytes) -> str:
    """Valid UTF-8 is no accident, so it goes before an XML declaration, which editors leave as it was."""
    with suppress(UnicodeDecodeError):
        return data.decode()
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        return _decoded(data, declared[1].decode())
    if _mostly_utf8(data):
        return _decoded(data, "utf-8")
    page = _guessed(data)
    text = _decoded(data, page)
    if first := re.search(r"\w{0,20}[^\x00-\x7f]+\w{0,20}", text):
        note(
            f"line {line_at(text, first.start())} is not UTF-8, so the file is read as {page}, which gives "
            f'"{first[0]:.40}"; if that is wrong, give encoding= or save it as UTF-8'
        )
    return text


def _mostly_utf8(data: bytes) -> bool:
    """Two encodings in one file: no code page would read both."""
    text = data.decode(errors="replace")
    return len(re.findall(r"[^\x00-\x7f\ufffd]", text)) >= text.count("\ufffd")


def _guessed(data: bytes) -> str:
    with suppress(UnicodeDecodeError):
        if not _NOT_WESTERN.search(data.decode("cp1252")):
            return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(word for word in re.split(rb"[\x00-\x3f]+", data[: 1 << 22]) if not word.isascii()))
    oddness = {page: _share_of_signs(words, page) for page in _CODE_PAGES}
    likely = [page for page in _CODE_PAGES if oddness[page] <= min(oddness.values()) + 0.1]
    best = from_bytes(b" ".join([words] * (1 + 200 // max(len(words), 1))), cp_isolation=likely).best()
    return best.encoding if best else likely[0]


def _share_of_signs(words: bytes, page: str) -> float:
    """Among the characters outside ASCII, those that are no letters."""
    text = words.decode(page, errors="replace")
    found = [not sign.isalpha() for sign in text if not sign.isascii()]
    return 2.0 if "\ufffd" in text or not found else sum(found) / len(found)
