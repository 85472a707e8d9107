"""One number as programs print it: 0.31, 93.2%, 12,345.6, tensor(0.31), "0.31" or [0.31]."""

from __future__ import annotations

import re
from typing import NamedTuple

NUMBER = (
    r"[-+]?(?:[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?:,\d{3}){2,}(?!\d))"
    r"|(?:\d+(?:\.\d+|\.(?![\w.])|\.(?=[eE][-+]?\d))?|\.\d+)(?:[eE][-+]?\d+)?"
    r"|(?i:nan|inf(?:inity)?)\b)"
)
WRAPPER = (
    r"(?:\w+\.)*(?i:tensor|(?:device)?array|b?float\d*|u?int\d*|decimal)\("
    r"|<tf\.Tensor: shape=\(\), dtype=\w+, numpy="
)
OPENING = rf"(?:(?:{WRAPPER}|[\[(\"'])\s*+){{0,6}}"
NOTHING = r"(?:None|null|NULL|nil|NA|N/A|undefined)\b"
VALUE_START = rf"{OPENING}(?:{NUMBER}|{NOTHING})|{WRAPPER}"

VALUE = re.compile(rf"(?P<opening>{OPENING})(?P<number>(?>{NUMBER}))")
UNIT = re.compile(r" ?(%|(?:[nµum]?s|secs?|min|h|[KMGT]i?B|kB)\b)|([^\W\d_]+)")
# What follows shows that the digits so far are not the whole value.
GOES_ON = re.compile(
    r"[,:/'_-]\d|\.\w|[^\W\d_]+\d|[kKMGBT]\b|\s*+(?:[×x*]\s*+10|(?:/|->|=>|→)\s*+[-+.]?\d)"
)
SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[ \u00a0\u202f]\d{3}(?![\d/])")
MORE_ITEMS = re.compile(rf"[\"']?\s*+[,;]?\s*+{OPENING}{NUMBER}")


class Value(NamedTuple):
    number: float
    unit: str
    end: int


def read_value(text: str, start: int = 0) -> Value | None:
    """None if no single, whole number starts there."""
    found = VALUE.match(text, start)
    if not found or GOES_ON.match(text, found.end()):
        return None
    if SPACED_THOUSANDS.match(text, found.start("number")):
        return None
    if found["opening"].strip("\"' ") and MORE_ITEMS.match(text, found.end()):
        return None
    number, unit = float(found["number"].replace(",", "")), UNIT.match(text, found.end())
    return Value(number, unit[0].strip(), unit.end()) if unit else Value(number, "", found.end())
