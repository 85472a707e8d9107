"""Reads a text file as people save it."""

from __future__ import annotations

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

LARGEST_FILE = 100 * 2**20
PIECE = re.compile(r".{1,1000000}(?:(?<=\\)\\*+.)?", re.DOTALL)  # it ends in no escape

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip file",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook",
    b"PAR1": "a Parquet file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x1f\x8b": "compressed",
    b"SQLite format 3": "a database",
}


def read_text(path: Path, encoding: str | None) -> str:
    return decode_text(path, read_bytes(path), encoding)


def read_bytes(path: Path) -> bytes:
    """`-` is standard input."""
    try:
        with open(sys.stdin.fileno() if str(path) == "-" else path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise ValueError(f"{path} is above the limit of {LARGEST_FILE // 2**20} MiB")
    return data


def decode_text(path: Path, data: bytes, encoding: str | None) -> str:
    """Line ends become \\n."""
    for start, kind in NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"{path} is {kind}, not text; save it as plain text (CSV for a table)")
    encoding = _marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: not valid {encoding}; save the file as UTF-8, or name its "
            "encoding, as in --encoding cp1252"
        ) from None
    for old, new in ("\ufeff", ""), ("\r\n", "\n"), ("\r", "\n"):
        text = text.replace(old, new)  # one at a time, since each copy may take 400 MB
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))


def outside_quotes(text: str, escapes: Sequence[str] = ()) -> Iterator[str]:
    """In pieces, to count a table's cells far sooner than a parser could."""
    is_quoted = False
    for found in PIECE.finditer(text):
        piece = found[0]
        for escape in escapes:
            piece = piece.replace(escape, "")
        parts = piece.split('"')
        yield "".join(parts[is_quoted::2])
        is_quoted ^= len(parts) % 2 == 0


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    if 4 * start.count(0) > len(start):  # UTF-16 with no mark: every other byte of ASCII is 0
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None
