"""Reads a text file as people save it."""

from __future__ import annotations

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import webencodings  # type: ignore[import-untyped]

LARGEST_FILE = 100 * 2**20
PIECE = re.compile(r".{1,1000000}(?:(?<=\\)\\*+.)?", re.DOTALL)  # it ends in no escape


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
    """A byte-order mark overrules `encoding`, as on the web. Line ends become \\n."""
    name = encoding or "utf-8"
    remedy = "if it is text, save it as UTF-8, or name its encoding, as in --encoding"
    try:
        unmarked = webencodings.Encoding(name, codecs.lookup(name))
        text: str = webencodings.decode(data, unmarked, errors="strict")[0]
    except (LookupError, TypeError):  # Python also has codecs that are not for bytes
        raise ValueError(f"unknown encoding {name!r}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: not valid {name}; {remedy} cp1252") from None
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ValueError(f"{path}, line {line}: it has a zero byte; {remedy} utf-16-le")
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
