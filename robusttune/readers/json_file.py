"""Reads results from JSON or JSON Lines: a list of runs, or any of pandas' orientations."""

from __future__ import annotations

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from robusttune.measures import as_direction, as_limits
from robusttune.readers.table import (
    BLANK,
    Table,
    check_size,
    names_column,
    table_of_records,
    text_of,
)
from robusttune.readers.text_file import outside_quotes
from robusttune.storage.definitions import decode_value

STARTS_AS_JSON = re.compile(r"\s*+(\{\s*+[\"}]|\[\s*+[\[{\]])")
BLANKS = re.compile(r"\s*")


def read_json(source: str, text: str, score: str | None) -> Table:
    _check_count(source, text)
    lines: list[int] = []
    documents: list[Any] = []
    for line, document in _documents(source, text):
        lines.append(line)
        documents.append(document)
        for place in (0, -1) if len(documents) > 1 else ():
            if not isinstance(documents[place], dict):
                raise ValueError(f"{source}, line {lines[place]}: expected one object for each run")
    if len(documents) == 1:
        return table_of_data(source, documents[0], score)
    return table_of_records(source, documents, lines)


def table_of_data(source: str, data: Any, score: str | None) -> Table:
    match data:
        case {"direction": str() | dict() as direction, "space": dict(), "trials": list(trials)}:
            try:
                table = table_of_data(source, decode_value(trials), score)
                return _as_exported(table, direction, data.get("limits"))
            except TypeError as error:
                raise ValueError(f"{source} is not as `export` writes it: {error}") from None
        case {"columns": list(header), "data": list(rows)} | [list(header), *rows]:
            if header and all(isinstance(row, list) for row in rows):
                return _table_of_rows(source, header, rows)
        case list() if all(isinstance(run, dict) for run in data):
            return table_of_records(source, data)
        case dict():
            return _table_of_dict(source, data, score)
    raise ValueError(f"{source}: expected a list with one object for each run")


def _as_exported(table: Table, direction: Any, limits: Any) -> Table:
    """With the goals that `export` states."""
    table.limits = {f"scores.{name}": ends for name, ends in (as_limits(limits) or {}).items()}
    if isinstance(direction, str):
        table.score, table.direction = "score", direction
    else:
        table.direction = as_direction({f"scores.{name}": way for name, way in direction.items()})
    return table


def table_of_columns(source: str, named: list[tuple[str, Any]]) -> Table:
    lengths = {len(cells): name for name, cells in named}
    if len(lengths) != 1:
        sizes = ", ".join(f"{name} has {length}" for length, name in lengths.items())
        raise ValueError(f"{source}: expected columns of one length; {sizes or 'it has none':.500}")
    (length,) = lengths
    check_size(source, length * len(named), len(named))
    columns: dict[str, list[Any]] = {}
    for name, cells in named:
        if name in columns:
            raise ValueError(f"{source}: two columns are named {name!r}")
        columns[name] = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    return Table(source, columns, range(length))


def _table_of_rows(source: str, header: list[Any], rows: list[list[Any]]) -> Table:
    check_size(source, len(header) * len(rows), len(header))
    for number, row in enumerate(rows):
        if len(row) != len(header):
            raise ValueError(
                f"{source}, row {number}: {len(row)} cells, but the header has {len(header)}"
            )
    named = [(text_of(name), [row[place] for row in rows]) for place, name in enumerate(header)]
    return table_of_columns(source, named)


def _table_of_dict(source: str, data: dict[str, Any], score: str | None) -> Table:
    scores = next((v for k, v in data.items() if score and names_column(score, k)), None)
    if isinstance(scores, list):
        return table_of_columns(source, [(k, v) for k, v in data.items() if isinstance(v, list)])
    if isinstance(scores, dict):  # by column, then by index
        columns = {name: cells for name, cells in data.items() if isinstance(cells, dict)}
        index = dict.fromkeys(key for cells in columns.values() for key in cells)
        check_size(source, len(index) * len(columns), len(columns))
        named = [
            (name, [cells.get(key, BLANK) for key in index]) for name, cells in columns.items()
        ]
        return table_of_columns(source, named)
    lists = {k: v for k, v in data.items() if isinstance(v, list) and v and isinstance(v[0], dict)}
    if len(lists) > 1:
        raise ValueError(
            f"{source} has several lists ({', '.join(lists):.200}); keep only the runs"
        )
    if lists:
        return table_of_data(source, next(iter(lists.values())), score)
    by_name = scores is None and all(isinstance(run, dict) for run in data.values())
    return table_of_records(source, list(data.values()) if by_name else [data])


def _check_count(source: str, text: str) -> None:
    """Before parsing, which takes up to 30 times the text's size. Each value counts as a cell."""
    counts: Counter[str] = Counter()
    for unquoted in outside_quotes(text, escapes=("\\\\", '\\"')):
        counts.update({sign: unquoted.count(sign) for sign in ",:[{"})
        check_size(source, max(counts.values()))


def _documents(source: str, text: str) -> Iterator[tuple[int, Any]]:
    """With the line on which each starts."""
    keys: set[str] = set()
    widening = itertools.count(1)

    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = without_repeats(pairs)
        if not keys.issuperset(found):  # then it adds a column, unless it is an index
            keys.update(found)
            check_size("it", 0, next(widening))
        return found

    decode = json.JSONDecoder(object_pairs_hook=as_object).raw_decode
    line, start, end = 1, 0, 0
    while (blanks := BLANKS.match(text, end)) and blanks.end() < len(text):
        line, start = line + text.count("\n", start, blanks.end()), blanks.end()
        try:
            document, end = decode(text, start)
        except json.JSONDecodeError as error:
            raise ValueError(f"{source}, line {error.lineno}: not JSON: {error.msg}") from None
        except ValueError as error:
            raise ValueError(f"{source}, from line {line}: {error}") from None
        yield line, document


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) is not value and found[key] != value:
            raise ValueError(f"the key {key!r:.60} is given twice")
    return found
