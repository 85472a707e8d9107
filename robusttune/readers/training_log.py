"""Finds the score in what a program prints. Only the last value counts, even an unreadable one."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from robusttune.readers.printed_value import (
    NOTHING,
    NUMBER,
    OPENING,
    VALUE_START,
    WRAPPER,
    Value,
    read_value,
)

LONGEST_LINE, SHOWN = 2**20, 200  # characters
OVERLAP = 1000  # of a longer line, which is read in pieces
CONTROL_CODE = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\ufeff")
LINE_END = re.compile(r"[\n\r\x08]+")  # progress bars redraw with the last two

# `aux/loss`, `val-loss`, `loss@5` and `--loss` are other names than `loss`.
WHOLE_LABEL = r"(?:(?!\w)|(?<!\w)(?<!\w[-/.@])(?<!--))(?:{})(?:(?<!\w)|(?![\w@]|[-/.]\w))"
# After a sign like `:` a value is due. Without one, the label may just be a word in a sentence.
BEFORE_VALUE = (
    rf"(?:[\"']?\s*+(?:[-=]>|[:=|│┃])[\s:=]*|(?<=[:=])\s*+|[\"']?\s*+(?:is\s++)?(?={VALUE_START}))"
)
XGBOOST = r"^\[\d+\]\s.*\w-"  # it prints [9] validation_0-rmse:0.31 for the metric rmse
BARE_VALUE = re.compile(
    rf"(?:{NUMBER}|[-+]?[\d.]*\d,\d+) ?%?|{NOTHING}|(?:{WRAPPER}).*[)>]|\[\s*+{NUMBER}\s*+\]"
)
# A number of its own, which is no part of a path, a date or a time of day.
MENTION = re.compile(
    rf"(?:(?<!\w)(?P<label>[^\W\d]\w*+)[\"')]?\s*+[:=]\s*+|(?<![\w./:-])){OPENING}"
    rf"(?P<number>{NUMBER})"
)
BEFORE_DURATION = re.compile(r"(?i)(?:time|elapsed|took|duration|seconds)\W*$")
AFTER_DURATION = re.compile(r" (?:second|minute|hour)s?\b(?!\s*[:=])")


class Mention(NamedTuple):
    """A number anywhere in a line."""

    number: float
    last_digit: float  # its place value, such as 0.01 for 3.14; 0 for a whole number
    is_result: bool  # It has a label or a fraction, and is no time or size.
    line: str

    def shows(self, value: object) -> bool:
        """Whether it is that value, as far as its digits go."""
        if not isinstance(value, int | float):
            return False
        return abs(value - self.number) <= self.last_digit / 2


class Reading(NamedTuple):
    value: Value | None  # None: it is no single number
    line: str


Finder = Callable[[str], Reading | None]


def finders_for(metric: str | None) -> list[Finder]:
    """In order of precedence: a label that is there to the letter is not taken for a pattern."""
    if metric is None:
        return [_bare]
    if not metric.strip():
        raise ValueError("--metric is empty")
    try:
        pattern = re.compile(metric)
        as_pattern = partial(_captured, pattern) if pattern.groups else _labelled(metric)
    except re.error as error:
        raise ValueError(f"--metric is not a valid regular expression: {error}") from None
    return [_labelled(re.escape(metric)), as_pattern, _labelled(XGBOOST + re.escape(metric))]


class LogReader:
    """Takes the output piece by piece, and keeps only what the score needs."""

    def __init__(self, finders: list[Finder]) -> None:
        self._finders = finders
        self._found: list[Reading | None] = [None] * len(finders)
        self._decode = codecs.getincrementaldecoder("utf-8")("replace").decode
        self._unended = ""

    def feed(self, data: bytes) -> None:
        *lines, self._unended = LINE_END.split(self._unended + self._decode(data))
        if len(self._unended) > LONGEST_LINE:
            lines.append(self._unended)
            self._unended = "… " + re.sub(r"^[\w/.@-]*", "", self._unended[-OVERLAP:])
        self._read(lines)

    def last(self) -> Reading | None:
        self._read([self._unended])
        return next(filter(None, self._found), None)

    def _read(self, raw_lines: list[str]) -> None:
        lines = list(map(_cleaned, raw_lines))
        for place, find in enumerate(self._finders):
            self._found[place] = next(filter(None, map(find, reversed(lines))), self._found[place])


class StepReader:
    """Gives one value for each line that has one. A line that is redrawn counts as it ends."""

    def __init__(self, finders: list[Finder]) -> None:
        self._finders = finders
        self._decode = codecs.getincrementaldecoder("utf-8")("replace").decode
        self._unended = ""

    def feed(self, data: bytes) -> list[Reading]:
        *lines, unended = (self._unended + self._decode(data)).split("\n")
        self._unended = unended
        if len(unended) > LONGEST_LINE:  # a progress bar, of which only the end matters
            self._unended = "… " + re.sub(r"^[\w/.@-]*", "", unended[-LONGEST_LINE // 2 :])
        return list(filter(None, map(self._read, lines)))

    def _read(self, line: str) -> Reading | None:
        states = list(map(_cleaned, reversed(LINE_END.split(line))))
        for place, find in enumerate(self._finders):
            if reading := next(filter(None, map(find, states)), None):
                self._finders = self._finders[: place + 1]
                return reading
        return None


def lines_of(output: str) -> list[str]:
    return list(map(_cleaned, LINE_END.split(output)))


def is_bare(line: str) -> bool:
    """Whether the line is a value and nothing else."""
    return len(line) <= 2 * SHOWN and bool(BARE_VALUE.fullmatch(line))


def mentions(lines: list[str]) -> list[Mention]:
    """Every finite number in the lines, in their order."""
    matches = (found for line in lines for found in MENTION.finditer(line))
    return list(filter(None, map(_mention, matches)))


def _mention(found: re.Match[str]) -> Mention | None:
    line, start, digits = found.string, found.start("number"), found["number"].replace(",", "")
    value = read_value(line, start)
    if not value or not math.isfinite(value.number):
        return None
    is_cost = (
        value.unit not in ("", "%")
        or BEFORE_DURATION.search(line[:start][-SHOWN:])
        or AFTER_DURATION.match(line, value.end)
    )
    return Mention(
        number=value.number,
        last_digit=float(f"1e{Decimal(digits).as_tuple().exponent}") if value.number % 1 else 0,
        is_result=bool(found["label"] or not digits.lstrip("+-").isdigit()) and not is_cost,
        line=_around(found),
    )


def _cleaned(line: str) -> str:
    return CONTROL_CODE.sub("", line).replace("\u2212", "-").strip()


def _bare(line: str) -> Reading | None:
    return Reading(read_value(line), line) if is_bare(line) else None


def _labelled(label: str) -> Finder:
    pattern = re.compile(WHOLE_LABEL.format(label) + BEFORE_VALUE)

    def find(line: str) -> Reading | None:
        found = _last_match(pattern, line)
        return Reading(read_value(line, found.end()), _around(found)) if found else None

    return find


def _captured(pattern: re.Pattern[str], line: str) -> Reading | None:
    if not (found := _last_match(pattern, line)):
        return None
    text = next((group for group in found.groups() if group is not None), "").strip()
    value = read_value(text)
    whole = value and not re.search(r"^\s*+\w", text[value.end :])
    return Reading(value if whole else None, _around(found))


def _last_match(pattern: re.Pattern[str], line: str) -> re.Match[str] | None:
    return [None, *pattern.finditer(line)][-1]


def _around(found: re.Match[str]) -> str:
    return found.string[max(found.start() - SHOWN, 0) : found.start() + SHOWN]
