"""Reads results from JSON or JSON Lines: a list of runs, or any of pandas' orientations."""

from __future__ import annotations

import json
import re
from typing import Any

from robusttune.measures import as_limits
from robusttune.readers.grid import table_below
from robusttune.readers.table import Table, check_size, names_column, table_of_records
from robusttune.storage.definitions import decode_value

STARTS_AS_JSON = re.compile(r"\s*(\{\s*[\"}]|\[\s*[\[{\]])")
BLANKS = re.compile(r"\s*")


def read_json(source: str, text: str, score: str | None) -> Table:
    documents = _documents(source, text)
    if len(documents) > 1:
        for line, document in documents:
            if not isinstance(document, dict):
                raise ValueError(f"{source}, line {line}: expected one object for each run")
        lines, records = zip(*documents, strict=True)
        return table_of_records(source, records, lines)
    return table_of_data(source, documents[0][1], score)


def table_of_data(source: str, data: Any, score: str | None) -> Table:
    match data:
        case {"direction": str() | dict() as direction, "space": dict(), "trials": list(trials)}:
            table = table_of_data(source, decode_value(trials), score)
            return _as_exported(table, direction, data.get("limits"))
        case {"columns": list(header), "data": list(rows)} | [list(header), *rows]:
            if header and all(isinstance(row, list) for row in rows):
                table = table_below(source, (-1, header), enumerate(rows), "row")
                table.is_typed = True
                return table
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
        table.direction = {f"scores.{name}": way for name, way in direction.items()}
    return table


def table_of_columns(source: str, columns: dict[str, list[Any]]) -> Table:
    lengths = {len(cells): name for name, cells in columns.items()}
    if len(lengths) != 1:
        sizes = ", ".join(f"{name} has {length}" for length, name in lengths.items())
        raise ValueError(f"{source}: expected columns of one length; {sizes or 'it has none'}")
    (length,) = lengths
    check_size(source, length * len(columns))
    table = Table(source, columns, range(length))
    table.is_typed = True
    return table


def _table_of_dict(source: str, data: dict[str, Any], score: str | None) -> Table:
    scores = next((v for k, v in data.items() if score and names_column(score, k)), None)
    if isinstance(scores, list):
        return table_of_columns(source, {k: v for k, v in data.items() if isinstance(v, list)})
    if isinstance(scores, dict):  # by column, then by index
        columns = {name: cells for name, cells in data.items() if isinstance(cells, dict)}
        check_size(source, len(scores) * len(columns))
        return table_of_columns(source, {k: list(map(v.get, scores)) for k, v in columns.items()})
    lists = {k: v for k, v in data.items() if isinstance(v, list) and v and isinstance(v[0], dict)}
    if len(lists) > 1:
        raise ValueError(
            f"{source} has several lists ({', '.join(lists):.200}); keep only the runs"
        )
    if lists:
        return table_of_data(source, next(iter(lists.values())), score)
    by_name = scores is None and all(isinstance(run, dict) for run in data.values())
    return table_of_records(source, list(data.values()) if by_name else [data])


def _documents(source: str, text: str) -> list[tuple[int, Any]]:
    """With the line on which each starts."""
    decode = json.JSONDecoder(object_pairs_hook=_without_repeats).raw_decode
    documents, line, start, end = [], 1, 0, 0
    while (blanks := BLANKS.match(text, end)) and blanks.end() < len(text):
        line, start = line + text.count("\n", start, blanks.end()), blanks.end()
        try:
            document, end = decode(text, start)
        except json.JSONDecodeError as error:
            raise ValueError(f"{source}, line {error.lineno}: not JSON: {error.msg}") from None
        except ValueError as error:
            raise ValueError(f"{source}, from line {line}: {error}") from None
        documents.append((line, document))
    if not documents:
        raise ValueError(f"{source} is empty")
    return documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) is not value and found[key] != value:
            raise ValueError(f"the key {key!r:.60} is given twice")
    return found
