"""Reads a CSV file whose separator is not known beforehand."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from robusttune.readers.grid import Row, first_rows, header_fit, table_below, tidy_row
from robusttune.readers.summaries import has_number
from robusttune.readers.table import MOST_CELLS, Table, check_size
from robusttune.readers.text_file import LARGEST_FILE, outside_quotes

SEPARATORS = ",;\t|"
LONGEST_ROW = MOST_CELLS  # characters
HEADER_STARTS_WITHIN = 2**16  # characters


class Record(NamedTuple):
    """A row as it was parsed. A quoted cell may take it over several lines."""

    line: int
    start: int
    end: int
    cells: list[str]


def read_csv(source: str, text: str, score: str) -> Table:
    csv.field_size_limit(LARGEST_FILE)
    starts = [
        (separator, row)
        for separator in SEPARATORS
        for row in first_rows(_opening(source, text, separator))
    ]
    if not starts:
        raise ValueError(f"{source} is empty")
    separator, header = max(starts, key=lambda start: header_fit(start[1], score))
    _check_all(source, text, separator)
    if not header_fit(header, score)[0]:
        line, names = max((row for _, row in starts), key=lambda row: (len(row[1]), -row[0]))
        raise ValueError(
            f"{source} has no column {score!r}; line {line} has {', '.join(names):.500}"
        )
    return table_below(source, header, _rows(_records(source, text, separator)), score)


def _check_all(source: str, text: str, separator: str) -> None:
    """Before any row is kept. A stray quote may hide cells from the first, quick count."""
    cells = 0
    for piece in outside_quotes(text):
        check_size(source, cells := cells + piece.count(separator) + piece.count("\n"))
    cells = 0
    for record in _records(source, text, separator) if '"' in text else ():
        check_size(source, cells := cells + (len(record.cells) or 1))
        _check_quotes(source, text, record, separator)


def _opening(source: str, text: str, separator: str) -> Iterator[Row]:
    end = text.find("\n", HEADER_STARTS_WITHIN) + 1 or len(text)
    return _rows(_records(source, text[: min(end, LONGEST_ROW)], separator))


def _rows(records: Iterator[Record]) -> Iterator[Row]:
    return ((record.line, row) for record in records if (row := tidy_row(record.cells)))


def _records(source: str, text: str, separator: str) -> Iterator[Record]:
    line, start, end = 1, 0, 0

    def lines() -> Iterator[str]:
        nonlocal end
        while end < len(text):
            begin, end = end, text.find("\n", end) + 1 or len(text)
            if end - start > LONGEST_ROW:
                raise ValueError(
                    f"{source}, line {line}: the row is above the limit of {LONGEST_ROW:,} "
                    "characters; it has too many cells, or a quote that is not closed"
                )
            yield text[begin:end]

    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        check_size(source, 0, len(cells))
        yield Record(line, start, end, cells)
        line, start = reader.line_num + 1, end


def _check_quotes(source: str, text: str, record: Record, separator: str) -> None:
    """A stray quote takes in the rows up to the next one, or to the end of the file."""
    if text.find("\n", record.start, record.end - 1) < 0:
        return
    lines = [line for line in text[record.start : record.end].split("\n") if line.strip()]
    if len(lines) > 1 and (_are_rows(lines, record, separator) or _is_malformed(lines, separator)):
        raise ValueError(
            f"{source}, line {record.line}: a quote is not closed, and takes in the lines after "
            'it; close it, or remove it. Inside quotes, write " as ""'
        )


def _are_rows(lines: list[str], record: Record, separator: str) -> bool:
    """Whether each line would be a run, were it not for the quotes."""
    rows = (line.split(separator) for line in lines)
    return all(len(row) == len(record.cells) > 1 and has_number(row) for row in rows)


def _is_malformed(lines: list[str], separator: str) -> bool:
    unpadded = (re.sub('" +', '"', line) for line in lines)
    try:
        list(csv.reader(unpadded, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    return False
