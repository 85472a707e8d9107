"""A table out of rows of cells, where title rows, units and totals may surround the results."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from robusttune.readers.numerals import number_in
from robusttune.readers.table import NESTS, Table, key_of, names_column, text_of

Row = tuple[int, list[Any]]  # its line in the file, and its cells

TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|median|min|max|std):?", re.IGNORECASE)
HEADER_WITHIN = 50  # rows


def tidy_row(cells: Iterable[Any]) -> list[Any]:
    """Empty if the row is blank or a comment."""
    row = [_unguard(c.strip()) if isinstance(c, str) else "" if c is None else c for c in cells]
    filled = [cell for cell in row if cell != ""]
    return row if filled and not (len(filled) == 1 and str(row[0]).startswith("#")) else []


def header_fit(row: Row, score: str) -> tuple[int, int, int]:
    """Highest for the widest row that names the score, since a title may name it too. The first
    part is 0 if the row cannot be the header."""
    line, names = row[0], list(map(text_of, row[1]))
    named = 2 * any(names_column(score, name) for name in names)
    return named or any(key_of(name) in NESTS for name in names), sum(map(bool, names)), -line


def table_below(source: str, header_row: Row, rows: Iterable[Row], unit: str = "line") -> Table:
    header_line, header = header_row[0], list(map(text_of, header_row[1]))
    body = [(line, row) for line, row in rows if line > header_line and row != header_row[1]]
    width = max(place for place, name in enumerate(header) if name) + 1
    for line, row in body:
        if len(row) < width or any(cell != "" for cell in row[len(header) :]):
            raise ValueError(
                f"{source}, {unit} {line}: {len(row)} cells, but the header has {width}"
            )
    body = _without_summaries(body)
    columns: dict[str, list[Any]] = {}
    for place, name in enumerate(header[:width]):
        if name in columns:
            raise ValueError(f"{source}, {unit} {header_line}: two columns are named {name!r}")
        if name:  # pandas leaves its index unnamed
            columns[name] = [row[place] for _, row in body]
    return Table(source, columns, [line for line, _ in body], unit)


def _without_summaries(rows: list[Row]) -> list[Row]:
    """Drops a row of units below the header, and totals at the end."""

    def has_number(row: Row) -> bool:
        return any(number_in(text_of(c), mark) is not None for c in row[1] for mark in ".,")

    def is_total(row: Row) -> bool:
        labelled = any(TOTAL.fullmatch(str(cell)) for cell in row[1][:2])
        # "mean" may also be a parameter's value, but then it is not alone in its column.
        return labelled and not any(
            TOTAL.fullmatch(str(c)) for _, other in rows[:-5] for c in other[:2]
        )

    if len(rows) > 2 and not has_number(rows[0]) and all(map(has_number, rows[1:3])):
        rows = rows[1:]
    while len(rows) > 5 and is_total(rows[-1]):
        rows = rows[:-1]
    return rows


def _unguard(cell: str) -> str:
    """Undo the apostrophe that keeps exported text from being a formula."""
    return cell[1:] if re.match(r"'[=+\-@]", cell) else cell
