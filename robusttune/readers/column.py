"""One column of a table, with what its own cells show."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from functools import cached_property
from itertools import compress

import numpy as np

from robusttune.readers.numerals import is_missing
from robusttune.readers.table import Table, key_of
from robusttune.readers.vocabulary import words_of

ENOUGH_ROWS = 8  # for a pattern in the values to be no chance
STAMP = re.compile(
    r".*\d{4}-\d\d-\d\d.*|.*\d:\d\d:\d\d.*|\d+[/.]\d+[/.]\d{4}.*"  # a date, a time
    r"|(.*[\W_])?(?=[a-f]*\d)[\da-f]{8,}([\W_].*)?|.*[/\\].*[/\\].*|.*\.(ckpt|pth?|h5|pkl|json|log)"
)
LEADING_NUMBER = re.compile(r"[\[( ]*+(-?\d++\.?\d*+)")  # of 12.5 GB, 0.81 ± 0.02 or [0.8, 0.9]
ROUND_DIGITS = re.compile(r"\d|[1-7]5|125|9+5?")


class Column:
    """`codes` and `numbers` are by row: a number for each different cell, and the cell's value."""

    def __init__(self, table: Table, name: str, short_name: str | None = None) -> None:
        self.key, self.words = key_of(short_name or name), words_of(short_name or name)
        cells = table.columns[name]
        self.blanks = np.array(list(map(is_missing, cells)))
        self.cells = list(compress(cells, ~self.blanks))
        self.distinct = len(set(self.cells))
        codes: dict[str, int] = {}
        self.codes = np.array([codes.setdefault(cell, len(codes)) for cell in cells])
        self.levels = len(codes)  # blanks too
        self.numbers = np.array(_numbers_if_clear(table, name), dtype=float)
        self.is_text = 2 * np.isfinite(self.numbers).sum() <= len(self.cells)
        self.is_numeric = not self.is_text or all(map(LEADING_NUMBER.match, self.cells))
        if self.is_text and self.is_numeric:
            found = map(LEADING_NUMBER.match, cells)
            self.numbers = np.array([float(one[1]) if one else math.nan for one in found])
        self.values = np.unique(self.numbers[np.isfinite(self.numbers)])
        self.is_whole = not self.is_text and bool((self.values == self.values.round()).all())
        self.is_unique = self.distinct == len(self.cells) > 1
        # A measurement seldom repeats; a setting in a grid does.
        self.is_varied = self.is_unique or self.distinct > max(3, 0.6 * len(self.cells))

    @property
    def is_stamp(self) -> bool:
        """Whether nearly every row has another time, hash or path."""
        if self.is_text:
            return self.is_varied and all(STAMP.fullmatch(cell[:300]) for cell in self.cells)
        seconds = (self.numbers > 1.4e9) & (self.numbers < 2.2e9)
        return self.is_varied and bool(seconds.sum() == len(self.cells))

    @property
    def counts_rows(self) -> bool:
        return (
            self.is_whole
            and self.distinct > 3
            and bool((self.numbers[1:] == self.numbers[:-1] + 1).all())
        )

    @cached_property
    def is_round(self) -> bool:
        """Whether a person seems to have chosen most of its values, as 0.001, 250 or 768."""
        if self.is_text or not 0 < len(self.values) <= 50:
            return False
        return sum(map(_is_round, self._decimals())) >= 0.8 * len(self.values)

    @cached_property
    def round_values(self) -> int:
        """How many round values have digits to spare. Any value of a single digit is round."""
        if not self.is_round:
            return 0
        exact = self._decimals()
        unit = Decimal(10) ** min(0, *(int(value.as_tuple().exponent) for value in exact))
        return sum(_is_round(value) and value >= 10 * unit for value in exact)

    def _decimals(self) -> list[Decimal]:
        return [Decimal(f"{abs(value):.12g}").normalize() for value in self.values]


def _is_round(value: Decimal) -> bool:
    whole = int(value)
    is_binary = whole == value > 0 and whole // (whole & -whole) in (1, 3)  # such as 128 and 96
    return is_binary or bool(ROUND_DIGITS.fullmatch("".join(map(str, value.as_tuple().digits))))


def _numbers_if_clear(table: Table, name: str) -> list[float]:
    """An unclear comma is refused later, and only if the column is used."""
    try:
        return [math.nan if number is None else number for number in table.numbers(name)]
    except ValueError:
        return [math.nan] * len(table.lines)
