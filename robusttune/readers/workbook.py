"""Reads the sheet of an .xlsx file that has the score."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

from robusttune.readers.grid import Row, first_rows, header_fit, table_below, tidy_row
from robusttune.readers.table import Table, check_size
from robusttune.readers.text_file import LARGEST_FILE

# openpyxl's streaming mode, which bounds the work, gives neither of these.
MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
NOT_COMPUTED = re.compile(rb'<c r="(\w+)"(?: s="\d+")?><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
CELL_STARTS = b"<c ", b"<c>", b"<c/", b":c ", b":c>", b"<row"


def read_workbook(source: str, data: bytes, score: str, name: str | None) -> Table:
    sheets = _sheets(source, data)
    if name is not None and name not in sheets:
        raise ValueError(f"{source} has no sheet {name!r}; it has {', '.join(sheets)}")
    headers = {
        title: max(first_rows(rows), key=lambda row: header_fit(row, score))
        for title, (rows, _) in sheets.items()
        if first_rows(rows) and name in (None, title)
    }
    fitting = [title for title, header in headers.items() if header_fit(header, score)[0]]
    if len(fitting) > 1:
        raise ValueError(f"{source} has results in {', '.join(fitting)}; choose one with --name")
    if not fitting:
        seen = "; ".join(f"{t} has {_likely_header(sheets[t][0]):.300}" for t in headers)
        raise ValueError(f"{source} has no column {score!r}; {seen or 'it is empty'}")
    (title,) = fitting
    rows, xml = sheets[title]
    if formula := NOT_COMPUTED.search(xml):
        raise ValueError(
            f"{source}: the formula in {formula[1].decode()} has no value yet; "
            "open the file in a spreadsheet program and save it"
        )
    _fill_merged(source, rows, xml, headers[title][0])
    return table_below(source, headers[title], rows, score, "sheet row")


def _likely_header(rows: list[Row]) -> str:
    names = max(
        ([c for c in row if c and isinstance(c, str)] for _, row in first_rows(rows)), key=len
    )
    return ", ".join(names)


def _sheets(source: str, data: bytes) -> dict[str, tuple[list[Row], bytes]]:
    """Each one's rows, all of one width, and its XML."""
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > LARGEST_FILE:
            raise ValueError(f"unpacked, it is above the limit of {LARGEST_FILE // 2**20} MiB")
        # openpyxl would take a minute to come to the limit.
        parts = map(archive.read, archive.infolist())
        check_size("it", sum(part.count(start) for part in parts for start in CELL_STARTS))
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {s.title: (_rows(s), archive.read(s._worksheet_path)) for s in book.worksheets}
    except Exception as error:  # zip, XML and openpyxl each have their own
        raise ValueError(f"{source} cannot be read as an .xlsx workbook: {error}") from None


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # the stated size may be wrong
    rows: list[Row] = []
    width = seen = 0
    for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        seen += len(cells) + 1
        if row := tidy_row(cells):
            rows.append((line, row))
            width = max(width, len(row))
        check_size(f"sheet {sheet.title}", max(seen, width * len(rows)))
    return [(line, row + [""] * (width - len(row))) for line, row in rows]


def _fill_merged(source: str, rows: list[Row], xml: bytes, header_line: int) -> None:
    """A value that spans several rows holds for each of them."""
    from openpyxl.utils import range_boundaries

    by_line, spanned = dict(rows), 0
    for span in MERGED.findall(xml):
        column, top, _, bottom = range_boundaries(span.decode())
        check_size(source, spanned := spanned + abs(bottom - top))
        if top > header_line and top in by_line and column <= len(by_line[top]):
            for line in filter(by_line.__contains__, range(top + 1, bottom + 1)):
                by_line[line][column - 1] = by_line[top][column - 1]
