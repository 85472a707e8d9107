"""Numbers in a table's cells, with either decimal mark."""

from __future__ import annotations

import re
from collections.abc import Iterable

MISSING = {"", "nan", "nat", "na", "n/a", "null", "<na>", "-", "--", "–", "—"} | {
    "#n/a", "#div/0!", "#num!", "#value!"
}  # fmt: skip
PLAIN_NUMBER = re.compile(
    r"[-+]?((\d++\.?\d*+|\.\d++)(e[-+]?\d++)?|inf|infinity)", re.IGNORECASE | re.ASCII
)
GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
LIST = re.compile(r"(0|-?[1-9]\d*+)((, ?| )(0|-?[1-9]\d*+))++")  # as layers' sizes: 64,128
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})
TYPOGRAPHY |= {ord(sign) + 0xFEE0: sign for sign in "0123456789.+-%"}  # their full-width forms


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def number_in(cell: str, decimal: str) -> float | None:
    if (decimal == "." or "." not in cell) and PLAIN_NUMBER.fullmatch(cell):
        return float(cell)  # most are, and the rest is slow
    text = cell.translate(TYPOGRAPHY)
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+\d{decimal}]", "", text)
    elif ",."[decimal == ","] in text:
        return None
    text = text.replace(",", ".")
    if not PLAIN_NUMBER.fullmatch(text):
        return None
    return float(f"{float(text) / 100:.15g}") if percent else float(text)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of most of the numbers that can be read in one way only."""
    votes = {".": 0, ",": 0}
    for cell in {cell for cell in cells if "." in cell or "," in cell}:
        readable = [mark for mark in votes if number_in(cell, mark) is not None]
        if len(readable) == 1:
            votes[readable[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
