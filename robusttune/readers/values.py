"""The values of a parameter's column. Those of a typed source stay as they are, and text becomes
a number only where it can be nothing else."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from robusttune.readers.numerals import LIST, is_missing, number_in
from robusttune.readers.table import BLANK, Table, is_blank

PADDED = re.compile(r"0\d+")  # a code, such as 007
VERSION = re.compile(r"[1-9]\d*+\.[1-9]\d*0")  # such as 3.10, beside 3.9
SHORT_VERSION = re.compile(r"\d++\.\d")


class Values:
    """By row: `shown` is the value, or BLANK, and `numbers` its place on a scale if it has one."""

    def __init__(self, table: Table, column: str, others: Collection[str], by_hand: bool) -> None:
        self._table, self._column = table, column
        self.warnings: list[str] = []
        self.numbers = self._numbers()
        if column in table.typed:
            self.shown = self._typed(others)
        else:
            self.shown = self._from_text(others, by_hand)
        # 1 and 1.0 may mean different things, and two long integers may round to one float.
        kinds = defaultdict(set)
        for number, value in zip(self.numbers, self.shown, strict=True):
            kinds[number].add(identity_of(value))
        self.numbers = [None if len(kinds[number]) > 1 else number for number in self.numbers]

    def _numbers(self) -> list[float | None]:
        table, column = self._table, self._column
        numbers, texts = table.numbers(column), table.texts(column)
        if any(map(PADDED.fullmatch, texts)) or (
            column not in table.typed and self._is_text(texts)
        ):
            return [None] * len(numbers)
        return [n if n is not None and math.isfinite(n) else None for n in numbers]

    def _is_text(self, texts: set[str]) -> bool:
        """Whether what looks like numbers is, or may be, lists or versions."""
        table = self._table
        parted = sorted(text for text in texts if re.match(r"-?[\d.]++[, ]", text))
        if parted and all(map(LIST.fullmatch, parted)):
            marks = [m for m in ",." if all(number_in(text, m) is not None for text in parted)]
            is_settled = table.is_decimal_given or (table.decimal == "," and "," in parted[0])
            if is_settled or not marks:
                return table.decimal not in marks
            return self._doubt(f"{parted[0]!r:.60} may be a list", marks)
        versions = sorted(filter(VERSION.fullmatch, texts))
        if versions and any(map(SHORT_VERSION.fullmatch, texts)) and not table.is_decimal_given:
            return self._doubt(f"{versions[0]!r:.60} may be a version", ["."])
        return False

    def _doubt(self, reason: str, marks: list[str]) -> bool:
        """Another mark than the file's own would change the numbers in other columns."""
        mark = self._table.decimal or marks[0]
        flag = f"give --decimal '{mark}', which holds for all columns"
        remedy = flag if mark in marks else "write them as the scores are"
        self.warnings.append(
            f"{self._column} is read as text, since {reason}. If it holds numbers, {remedy}."
        )
        return True

    def _typed(self, others: Collection[str]) -> list[Any]:
        values = [BLANK if is_blank(value) else value for value in self._table.values[self._column]]
        has_gaps = any(value is BLANK for value in values)
        if not has_gaps and self._is_inactive([value is None for value in values], others):
            values, has_gaps = [BLANK if value is None else value for value in values], True
        filled = [value for value in values if value is not BLANK]
        # pandas turns whole numbers into floats where their column has a gap.
        if has_gaps and all(type(value) is float and _is_whole(value) for value in filled):
            return [value if value is BLANK else int(value) for value in values]
        return values

    def _is_inactive(self, nones: list[bool], others: Collection[str]) -> bool:
        """A null or an NA may be a choice too. Only an inactive parameter's follows another's."""
        for other in others if any(nones) and not all(nones) else ():
            cells = self._table.columns[other]
            choices = len(set(cells))
            is_parent = other != self._column and 2 * choices <= len(cells)
            if is_parent and len(set(zip(cells, nones, strict=True))) == choices:
                return True
        return False

    def _from_text(self, others: Collection[str], by_hand: bool) -> list[Any]:
        cells, originals = self._table.columns[self._column], self._table.values[self._column]
        is_whole = all(_is_whole(number) for number in self.numbers if number is not None)
        words = [cell for cell, number in zip(cells, self.numbers, strict=True) if number is None]
        gaps = list(map(is_missing, cells))
        # Among numbers, NA can only be a gap. Among words, it may be a choice.
        is_gap = all(map(is_missing, words)) or self._is_inactive(gaps, others)
        words = [word for word in words if word and not (is_gap and is_missing(word))]
        spellings = self._spellings(words, by_hand)

        def value(cell: str, original: Any, number: float | None) -> Any:
            if number is None:
                is_more = isinstance(original, bool | list | tuple)
                return original if is_more else spellings.get(cell, BLANK)
            if abs(number) >= 2**53 and re.fullmatch(r"-?\d+", cell):
                return int(cell)
            return int(number) if is_whole else number

        return list(map(value, cells, originals, self.numbers))

    def _spellings(self, cells: list[str], by_hand: bool) -> dict[str, str]:
        """The word that each cell stands for. A person may write one in several letter cases."""
        firsts: dict[str, str] = {}
        words = {
            cell: firsts.setdefault(cell.casefold(), cell) if by_hand else cell
            for cell in dict.fromkeys(cells)
        }
        changes = [f"{cell!r} as {word!r}" for cell, word in words.items() if cell != word]
        if changes:
            self.warnings.append(
                f"In {self._column}, these are read as others: {', '.join(changes):.200}. "
                "If one is a choice of its own, rename it."
            )
        return words


def identity_of(value: Any) -> tuple[type, str]:
    """Equal for the same value of the same type, also where that is a list."""
    return type(value), repr(value)


def _is_whole(number: float) -> bool:
    return number.is_integer() and abs(number) < 2**53
