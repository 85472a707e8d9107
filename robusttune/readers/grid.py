"""A table out of rows of cells, where titles, comments, units and totals may surround the runs."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from robusttune.readers.summaries import has_number, is_units, start_of_summaries
from robusttune.readers.table import NESTS, Table, key_of, names_column, text_of

Row = tuple[int, list[Any]]  # its line in the file, and its cells

HEADER_WITHIN = 50  # rows


def tidy_row(cells: Iterable[Any]) -> list[Any]:
    """Empty if the row is blank."""
    row = [_unguard(c.strip()) if isinstance(c, str) else "" if c is None else c for c in cells]
    return row if _count_filled(row) else []


def first_rows(rows: Iterable[Row]) -> list[Row]:
    """Those that may be the header."""
    uncommented = (row for row in rows if not _is_comment(row[1], 2))
    return list(itertools.islice(uncommented, HEADER_WITHIN))


def header_fit(row: Row, score: str) -> tuple[int, int, int]:
    """Highest for the widest row that names the score, since a title may name it too. The first
    part is 0 if the row cannot be the header."""
    line, names = row[0], list(map(text_of, row[1]))
    named = 2 * any(names_column(score, name) for name in set(names))
    return named or any(key_of(name) in NESTS for name in set(names)), sum(map(bool, names)), -line


def table_below(
    source: str, header_row: Row, rows: Iterable[Row], score: str, unit: str = "line"
) -> Table:
    header = list(map(text_of, header_row[1]))
    body, skipped = _parted(f"{source}, {unit}", header_row, rows, score)
    width = max(place for place, name in enumerate(header) if name) + 1
    for line, row in body:
        if len(row) < width or _count_filled(row[len(header) :]):
            raise ValueError(
                f"{source}, {unit} {line}: {len(row)} cells, but the header has {width}"
            )
    cells = [row[:width] for _, row in body]
    first = int(is_units(cells))
    end = first + start_of_summaries(cells[first:])
    skipped.update({"units": first, "summary": len(body) - end})
    runs = body[first:end]
    columns = _columns(f"{source}, {unit} {header_row[0]}", header, [row for _, row in runs])
    table = Table(source, columns, [line for line, _ in runs], unit, is_typed=False)
    table.skipped = dict(+skipped)
    return table


def _parted(
    place: str, header_row: Row, rows: Iterable[Row], score: str
) -> tuple[list[Row], Counter[str]]:
    """The rows of the body, and how many others there are by reason. A title is no row."""
    header_line, header = header_row
    body: list[Row] = []
    skipped: Counter[str] = Counter()
    above = header  # the header of the rows that come before this one
    for line, row in rows:
        if line < header_line and header_fit((line, row), score)[0]:
            above = row if sum(cell != "" and cell in header for cell in row) > 1 else header
        elif line < header_line and _is_run(row, above, score, 3 if above is header else 2):
            raise ValueError(
                f"{place} {line}: this looks like a run, but stands above the header; "
                "put all runs below one header, or delete it"
            )
        elif line <= header_line:
            continue
        elif row == header:
            skipped["repeated header"] += 1
        elif _is_comment(row, len(header)):
            skipped["comment"] += 1
        else:
            body.append((line, row))
    return body, skipped


def _is_run(row: list[Any], header: list[Any], score: str, least_filled: int) -> bool:
    """Whether it has a number for a score. A title may have one too, but has few cells."""
    pairs = zip(header, row, strict=False)
    scores = [cell for name, cell in pairs if names_column(score, text_of(name))]
    return len(row) == len(header) and _count_filled(row) >= least_filled and has_number(scores)


def _columns(place: str, header: list[str], rows: list[list[Any]]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for index, name in enumerate(header):
        cells = [row[index] if index < len(row) else "" for row in rows]
        if name in columns:
            raise ValueError(f"{place}: two columns are named {name!r}")
        if name or _count_filled(cells):
            columns[name or f"Unnamed: {index}"] = cells  # as pandas calls it
    return columns


def _count_filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def _is_comment(row: list[Any], width: int) -> bool:
    """A run may be named #1 too, but then it has a run's cells."""
    if not str(row[0]).startswith("#"):
        return False
    return len(row) < width or (_count_filled(row) == 1 and not re.fullmatch(r"#\S+", row[0]))


def _unguard(cell: str) -> str:
    """Undo the apostrophe that keeps exported text from being a formula."""
    is_guarded = cell[:1] == "'" != cell[-1] and re.match(r"'[=+\-@]", cell)
    return cell[1:] if is_guarded else cell
