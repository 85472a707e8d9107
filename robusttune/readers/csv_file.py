"""Reads a CSV file whose separator is not known beforehand."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterator

from robusttune.readers.grid import HEADER_WITHIN, Row, header_fit, table_below, tidy_row
from robusttune.readers.table import Table
from robusttune.readers.text_file import LARGEST_FILE

SEPARATORS = ",;\t|"


def read_csv(source: str, text: str, score: str) -> Table:
    csv.field_size_limit(LARGEST_FILE)
    starts = [
        (separator, row)
        for separator in SEPARATORS
        for row in itertools.islice(_rows(text, separator), HEADER_WITHIN)
    ]
    if not starts:
        raise ValueError(f"{source} is empty")
    separator, header = max(starts, key=lambda start: header_fit(start[1], score))
    if not header_fit(header, score)[0]:
        line, names = max((row for _, row in starts), key=lambda row: (len(row[1]), -row[0]))
        raise ValueError(
            f"{source} has no column {score!r}; line {line} has {', '.join(names):.500}"
        )
    return table_below(source, header, _rows(text, separator))


def _rows(text: str, separator: str) -> Iterator[Row]:
    """With the line on which each starts."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if row := tidy_row(cells):
            yield line, row
        line = reader.line_num + 1
