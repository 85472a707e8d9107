"""Reads a CSV file whose separator, title rows and number format are not known beforehand."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from robusttune.readers.text_file import LARGEST_FILE, read_text

Row = tuple[int, list[str]]  # its line in the file, and its cells

TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|median|min|max|std):?", re.IGNORECASE)
SEPARATORS = ",;\t|"
HEADER_WITHIN = 50  # rows
MISSING = {
    "",
    "nan",
    "na",
    "n/a",
    "null",
    "<na>",
    "-",
    "--",
    "–",
    "—",
    "#n/a",
    "#div/0!",
    "#num!",
    "#value!",
}
PLAIN_NUMBER = re.compile(
    r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII
)
GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})


def key_of(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().casefold())


@dataclass
class Table:
    path: Path
    lines: list[int]  # of each row in the file
    columns: dict[str, list[str]]
    decimal: str | None = None  # None: nothing in the file shows which it is

    def find(self, name: str) -> str:
        if name in self.columns:
            return name
        for column in self.columns:
            if key_of(column) == key_of(name):
                return column
        raise ValueError(f"{self.path} has no column {name!r}; it has {', '.join(self.columns)}")

    def numbers(self, column: str) -> list[float | None]:
        """None for a cell that is no number."""
        cells = self.columns[column]
        numbers = [_number(cell, self.decimal or ".") for cell in cells]
        for line, cell, number in zip(self.lines, cells, numbers, strict=True):
            if "," in cell and not self.decimal and number is not None:
                raise ValueError(
                    f"{self.path}, line {line}: the comma in {cell!r} may be decimal or separate "
                    "thousands; give --decimal , or --decimal ."
                )
        if self.decimal:  # a number that can only be read the other way is still that number
            other = ",."[self.decimal == ","]
            numbers = [
                _number(cell, other) if n is None else n
                for cell, n in zip(cells, numbers, strict=True)
            ]
        return numbers


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def read_table(path: Path, score: str, encoding: str | None, decimal: str | None) -> Table:
    """The header is the first row that names the score's column."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , not {decimal!r}")
    text = read_text(path, encoding)
    csv.field_size_limit(LARGEST_FILE)
    separator, header_line, header = _find_header(path, text, score)
    rows = [
        (line, row) for line, row in _rows(text, separator) if line > header_line and row != header
    ]
    width = max(place for place, name in enumerate(header) if name) + 1
    for line, row in rows:
        if len(row) < width or any(row[len(header) :]):
            raise ValueError(f"{path}, line {line}: {len(row)} cells, but the header has {width}")
    rows = _without_summaries(rows)
    if not rows:
        raise ValueError(f"{path} has a header but no results")
    columns: dict[str, list[str]] = {}
    for place, name in enumerate(header[:width]):
        if name in columns:
            raise ValueError(f"{path}, line {header_line}: two columns are named {name!r}")
        if name:  # pandas leaves its index unnamed
            columns[name] = [row[place] for _, row in rows]
    return Table(path, [line for line, _ in rows], columns, decimal or _decimal_mark(columns))


def _without_summaries(rows: list[Row]) -> list[Row]:
    """Drops a row of units below the header, and totals at the end."""

    def has_number(row: Row) -> bool:
        return any(_number(cell, mark) is not None for cell in row[1] for mark in ".,")

    def is_total(row: Row) -> bool:
        labelled = any(TOTAL.fullmatch(cell) for cell in row[1][:2])
        # "mean" may also be a parameter's value, but then it is not alone in its column.
        return labelled and not any(TOTAL.fullmatch(c) for _, other in rows[:-5] for c in other[:2])

    if len(rows) > 2 and not has_number(rows[0]) and all(map(has_number, rows[1:3])):
        rows = rows[1:]
    while len(rows) > 5 and is_total(rows[-1]):
        rows = rows[:-1]
    return rows


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Rows that are not empty or a comment, with the line on which each starts."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        row = [_unguard(cell.strip()) for cell in cells]
        if any(row) and not (row[0].startswith("#") and not any(row[1:])):
            yield line, row
        line = reader.line_num + 1


def _unguard(cell: str) -> str:
    """Undo the apostrophe that keeps exported text from being a formula."""
    return cell[1:] if re.match(r"'[=+\-@]", cell) else cell


def _find_header(path: Path, text: str, score: str) -> tuple[str, int, list[str]]:
    starts = [
        (separator, line, row)
        for separator in SEPARATORS
        for line, row in itertools.islice(_rows(text, separator), HEADER_WITHIN)
    ]
    if not starts:
        raise ValueError(f"{path} is empty")
    naming = [start for start in starts if key_of(score) in map(key_of, start[2])]
    # The widest, since a title may name the score too.
    separator, line, row = max(
        naming or starts,
        key=lambda start: (sum(map(bool, start[2])) if naming else len(start[2]), -start[1]),
    )
    if not naming:
        raise ValueError(f"{path} has no column {score!r}; line {line} has {', '.join(row):.500}")
    return separator, line, row


def _number(cell: str, decimal: str) -> float | None:
    text = cell.translate(TYPOGRAPHY)
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+\d{decimal}]", "", text)
    elif ",."[decimal == ","] in text:
        return None
    text = text.replace(",", ".")
    if not PLAIN_NUMBER.fullmatch(text):
        return None
    return float(f"{float(text) / 100:.15g}") if percent else float(text)


def _decimal_mark(columns: dict[str, list[str]]) -> str | None:
    """The mark of most of the numbers that can be read in one way only."""
    votes = {".": 0, ",": 0}
    for cell in {
        cell for cells in columns.values() for cell in cells if "." in cell or "," in cell
    }:
        readable = [mark for mark in votes if _number(cell, mark) is not None]
        if len(readable) == 1:
            votes[readable[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
