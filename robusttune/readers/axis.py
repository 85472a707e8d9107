"""A parameter's column as part of a space."""

from __future__ import annotations

import math
import re
import statistics
from typing import Any

from robusttune.parameters import Categorical, Float, Int
from robusttune.readers.numerals import is_missing
from robusttune.readers.table import Table

MOST_CHOICES = 1000
SIZES = re.compile(r"[1-9]\d*(, ?[1-9]\d*)+")  # of layers, as in 64,32


class Axis:
    """One column as parameters. Where it mixes numbers with words or blanks, such as a depth of
    None, a choice of word comes first and the number is conditional on it."""

    def __init__(self, table: Table, column: str) -> None:
        self._word_name, self.number_name = f"word:{column}", f"number:{column}"
        numbers, self._originals = _numbers(table, column), table.values[column]
        known = [number for number in numbers if number is not None]
        whole = all(number.is_integer() and abs(number) < 2**53 for number in known)
        spellings: dict[str, str] = {}
        self.values: list[Any] = [
            (int(number) if whole else number) if number is not None
            else None if is_missing(cell)
            else spellings.setdefault(cell.casefold(), cell)
            for cell, number in zip(table.columns[column], numbers, strict=True)
        ]  # fmt: skip
        words = list(dict.fromkeys(map(_word, self.values)))
        if len(words) > MOST_CHOICES:
            raise ValueError(
                f"column {column!r} has {len(words)} different words, "
                f"above the limit of {MOST_CHOICES}; --ignore it"
            )
        self.space: dict[str, Any] = {}
        parts = []
        if spellings:
            parts.append(f"one of {', '.join(spellings.values()):.200}")
        if words != [0]:
            self.space[self._word_name] = Categorical(words)
        if known:
            low, high = min(known), max(known)
            log = low > 0 and high / low >= 20 and statistics.median(set(known)) < (low + high) / 3
            kind: Any = Int if whole else Float
            when = {self._word_name: [0]} if self.space else None
            self.space[self.number_name] = kind(low, high, log=log, when=when)
            parts.append(
                f"{'whole ' * whole}numbers from {low:g} to {high:g}{', on a log scale' * log}"
            )
        self.note = f"parameter: {'; '.join([*parts, *['blank where inactive'] * (None in words)])}"

    def shown(self, row: int) -> Any:
        """As the source had it, where that was more than text: True, or a list."""
        value, original = self.values[row], self._originals[row]
        is_more = isinstance(value, str) and isinstance(original, bool | list | tuple)
        return original if is_more else value

    def params(self, row: int) -> dict[str, Any]:
        value = self.values[row]
        both = {self._word_name: _word(value)} | (
            {self.number_name: value} if _word(value) == 0 else {}
        )
        return {name: item for name, item in both.items() if name in self.space}


def _word(value: Any) -> str | int | None:
    """0 stands for any number."""
    return value if value is None or isinstance(value, str) else 0


def _numbers(table: Table, column: str) -> list[float | None]:
    """Where the decimal mark is a point, 64,32 shows that the column's commas make lists."""
    cells = table.columns[column]
    if table.decimal == "." and any(
        SIZES.fullmatch(cell) and not re.fullmatch(r"\d{1,3}(,\d{3})+", cell) for cell in cells
    ):
        return [None] * len(cells)
    return [n if n is not None and math.isfinite(n) else None for n in table.numbers(column)]
