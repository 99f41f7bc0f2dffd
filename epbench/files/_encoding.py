"""A text file, in whatever encoding, into UTF-8."""

import codecs
import mmap
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from epbench._errors import InputError
from epbench.files._reading import Notes
from epbench.files._source import check_size

Text: TypeAlias = bytes | mmap.mmap  # UTF-8, which may start with its byte-order mark

_LINE = re.compile(rb"(?:\A(?:\xef\xbb\xbf)++)?+([^\n]*\n|[^\n]+)")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][³¹¼½¾£¥¯¿‡†][a-z]|[a-z][ŽŠŒŸ–—˜][a-z]")
_NAME_IT = "Name it with --encoding (encoding=), such as cp1250, cp1251 or shift_jis, or save it as UTF-8."
_NOT_TEXT = (
    "this is not a text file, nor one from Excel, OpenDocument, R, SAS, SPSS or Stata, nor Parquet or "
    "Feather. Save it as CSV."
)
_PIECE = 2**16  # bytes decoded at a time: a whole file as a str may take four times its size
_LEAST_MAPPED = 2**22  # bytes from which a file is mapped: copying it in would take a seventh of all the time


def read_text(path: Path) -> str:
    return read_bytes(path).decode()


def read_bytes(path: Path) -> bytes:
    """As UTF-8, without a byte-order mark."""
    text = read_utf8(path, None, Notes())
    return text[line_start(text, 1) :]


def lines_from(text: Text, first: int) -> Iterator[str]:
    """Line ``first``, counted from 1, and those after it."""
    return (line[1].decode() for line in _LINE.finditer(text, line_start(text, first)))


def line_start(text: Text, number: int) -> int:
    return next((line.start(1) for line in islice(_LINE.finditer(text), number - 1, None)), len(text))


def read_utf8(path: Path, encoding: str | None, notes: Notes) -> Text:
    check_size(size := path.stat().st_size)
    with path.open("rb") as file:
        raw = file.read() if size < _LEAST_MAPPED else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if encoding is None and np.frombuffer(raw, np.int8).min(initial=1) > 0 and raw[-1:] != b"\x1a":
        return raw  # ASCII without NUL, as most files are
    encoding = encoding or _evident(raw[:4000])
    try:
        raw = _recoded(raw, encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}. {_NAME_IT}") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"the file is not valid {encoding}. {_NAME_IT}") from None
        raw = _as_western(raw[:])
        notes.add(
            "The file is not UTF-8 and was read as Windows-1252. If accents look wrong, give --encoding."
        )
    if raw[-1:] in (b"\x1a", b"\0"):  # padding, or the end-of-file mark of DOS
        raw = raw[:].rstrip(b"\x1a\0")
    if (first := raw.find(b"\0")) >= 0:
        line = raw[:first].count(b"\n") + 1
        is_stray = 100 * raw[:].count(b"\0") < len(raw) and line > 1
        raise InputError(
            f"line {line} has a NUL byte, which is not text. Mend it." if is_stray else _NOT_TEXT
        )
    return raw


def _evident(head: bytes) -> str | None:
    """From a byte-order mark, or from the zeros that UTF-16 has in every other byte."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if marked is None and max(even, odd) > max(len(head) / 8, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return marked


def _pieces(raw: Text) -> Iterator[bytes]:
    return (raw[start : start + _PIECE] for start in range(0, len(raw), _PIECE))


def _recoded(raw: Text, encoding: str) -> Text:
    "".encode(encoding)  # refuses the codecs that are not for text, such as zlib
    if codecs.lookup(encoding).name != "utf-8":
        return b"".join(text.encode() for text in codecs.iterdecode(_pieces(raw), encoding))
    for _ in codecs.iterdecode(_pieces(raw), encoding):  # only to check it
        pass
    return raw


def _as_western(raw: bytes) -> Text:
    if b"\0" in raw.rstrip(b"\0"):
        raise InputError(_NOT_TEXT)
    sample = b"".join(islice((piece for piece in _pieces(raw) if not piece.isascii()), 4))
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > as_utf8.count("\ufffd"):
        try:
            raw.decode()
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"the file is UTF-8 except for a stray byte in line {line}. Mend that line."
            ) from None
    try:
        if not _NOT_WESTERN.search(sample.decode("cp1252")):
            return _recoded(raw, "cp1252")
    except UnicodeError:
        pass
    raise InputError(f"the encoding is neither UTF-8 nor Western European. {_NAME_IT}")
