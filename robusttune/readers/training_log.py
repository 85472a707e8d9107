"""Finds the score in what a program prints. Only the last value counts, even an unreadable one."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from robusttune.readers.printed_value import (
    NOTHING,
    NUMBER,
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
        self.later_number = ""  # a line with a digit, after that of the last value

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
            passed = ""
            for line in reversed(lines):
                if reading := find(line):
                    self._found[place], self.later_number = reading, ""
                    break
                if not passed and re.search(r"\d", line):
                    passed = line[-SHOWN:]
            self.later_number = passed or self.later_number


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


def _cleaned(line: str) -> str:
    return CONTROL_CODE.sub("", line).replace("\u2212", "-").strip()


def _bare(line: str) -> Reading | None:
    if len(line) > 2 * SHOWN or not BARE_VALUE.fullmatch(line):
        return None
    return Reading(read_value(line), line)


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
