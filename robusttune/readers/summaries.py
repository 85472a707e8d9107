"""Tells a row of units, or a total, from a run. "mean" may be a parameter's value as well, so the
numbers decide."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from robusttune.readers.numerals import decimal_mark, is_missing, number_in
from robusttune.readers.table import text_of

Cells = list[Any]

MOST_SUMMARIES = 8  # rows
STATISTICS: dict[str, tuple[Callable[..., Any], ...]] = {
    **dict.fromkeys(("total", "sum"), (np.sum,)),
    **dict.fromkeys(("mean", "average", "avg"), (np.mean,)),
    **dict.fromkeys(("min", "minimum"), (np.min,)),
    **dict.fromkeys(("max", "maximum"), (np.max,)),
    **dict.fromkeys(("std", "sd", "stdev", "std dev"), (np.std, partial(np.std, ddof=1))),
    "median": (np.median,),
    "count": (len,),
}
CHOICES = {"average", "avg", "max", "mean", "median", "min", "sum"}  # as of a pooling layer
LABEL = re.compile(rf"(?:grand )?({'|'.join(STATISTICS)})s?:?")


def has_number(cells: Cells) -> bool:
    return any(number_in(text_of(cell), mark) is not None for cell in cells for mark in ".,")


def is_units(rows: list[Cells]) -> bool:
    """Whether the first row has words or only dashes above numbers, and no value of a run."""
    if len(rows) < 3 or has_number(rows[0]):
        return False
    cells = _beside(rows[0], rows[1:])
    words = [(cell, column) for cell, column in cells if _is_filled(cell)]
    above_numbers = (has_number(column[:2]) for cell, column in words or cells if cell != "")
    return any(above_numbers) and not _recurs(words)


def start_of_summaries(rows: list[Cells]) -> int:
    """The length of `rows`, if they end in none."""
    start = len(rows)
    while start > max(len(rows) - MOST_SUMMARIES, 2) and _label_of(rows[start - 1]):
        start -= 1
    return next((row for row in range(start, len(rows)) if _sums_up(rows, row)), len(rows))


def _label_of(row: Cells) -> tuple[int, str] | None:
    """Its place, and the statistic."""
    for place, cell in enumerate(row[:2]):
        if found := LABEL.fullmatch(str(cell).casefold()):
            return place, found[1]
    return None


def _sums_up(rows: list[Cells], index: int) -> bool:
    place, statistic = _label_of(rows[index]) or (0, "")
    if sum(row[place] == rows[index][place] for row in rows) > 1:
        return False
    others = _beside(rows[index], rows[:index])
    _, above = others.pop(place)
    filled = [(cell, column) for cell, column in others if _is_filled(cell)]
    if not filled or not all(has_number([cell]) for cell, _ in filled):
        return False
    has_gap = any(not _is_filled(cell) and all(map(_is_filled, column)) for cell, column in others)
    is_no_choice = statistic not in CHOICES or all(has_number([cell]) for cell in above)
    if (has_gap or is_no_choice) and not _recurs(filled):
        return True
    return all(_is_statistic(statistic, cell, column) for cell, column in filled)


def _is_statistic(statistic: str, cell: Any, column: Cells) -> bool:
    """To the digits that the cell shows."""
    text, texts = text_of(cell), list(map(text_of, column))
    mark = decimal_mark([text, *texts]) or "."
    numbers = [number for each in texts if (number := number_in(each, mark)) is not None]
    if len(numbers) < 2 or (shown := number_in(text, mark)) is None:
        return False
    digits = min(len(re.sub(r"[eE].*|\D", "", text).lstrip("0")), 12)
    with np.errstate(all="ignore"):
        found = [compute(numbers) for compute in STATISTICS[statistic]]
    return f"{shown:.{digits}g}" in (f"{value:.{digits}g}" for value in found)


def _beside(row: Cells, others: list[Cells]) -> list[tuple[Any, Cells]]:
    """Each cell with the rest of its column."""
    return [(cell, [other[place] for other in others]) for place, cell in enumerate(row)]


def _recurs(cells: list[tuple[Any, Cells]]) -> bool:
    return any(_is_filled(cell) and cell in column for cell, column in cells)


def _is_filled(cell: Any) -> bool:
    return not is_missing(text_of(cell))
