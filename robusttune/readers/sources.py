"""Picks the reader for a source of results, by its content rather than its name."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robusttune.readers import json_file, optuna_store
from robusttune.readers.csv_file import read_csv
from robusttune.readers.goals import first_score, required
from robusttune.readers.options import HowToRead
from robusttune.readers.replayed import Replayed
from robusttune.readers.replayed_table import ReplayedTable, refuse_early
from robusttune.readers.table import MOST_CELLS, Table, check_size
from robusttune.readers.text_file import decode_text, read_bytes
from robusttune.readers.workbook import read_workbook
from robusttune.storage.database import path_as_given
from robusttune.storage.outputs import OPTUNA_JOURNAL, SQLITE_HEADER

FIRST_CHARACTERS = 500_000
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook",
    b"PAR1": "a Parquet file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"\x1f\x8b": "a compressed file",
}


def read_results(results: Any, how: HowToRead) -> Replayed:
    if how.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , not {how.decimal!r}")
    score = first_score(how)
    try:
        if isinstance(results, str | os.PathLike):
            return _read_file(path_as_given(results), score, how)
        return ReplayedTable(_table_of_object(results, score), how)
    except RecursionError:
        raise ValueError("the results are nested too deeply") from None


def holds_studies(path: Path) -> bool:
    """Whether it is a study file or Optuna's storage, and not a table."""
    with path.open("rb") as file:
        return _is_storage(file.read(FIRST_CHARACTERS))


def _is_storage(data: bytes) -> bool:
    return bool(data.startswith(SQLITE_HEADER) or OPTUNA_JOURNAL.match(data))


def _read_file(path: Path, score: str | None, how: HowToRead) -> Replayed:
    data = read_bytes(path)
    if _is_storage(data):
        from robusttune.readers.optuna_study import replay_study  # Optuna is slow to load

        with optuna_store.open_study(path, data, how.name) as study:
            return replay_study(str(path), study, how)
    if data.startswith(b"PK\x03\x04"):
        return ReplayedTable(read_workbook(str(path), data, required(score), how.name), how)
    for start, kind in OTHER_FORMATS.items():
        if data.startswith(start):
            raise ValueError(f"{path} is {kind}, which cannot be read; save the table as CSV")
    text = decode_text(path, data, how.encoding)
    if not text or text.isspace():
        raise ValueError(f"{path} is empty: it has no results yet")
    # Too many cells are refused sooner still, by the reader's own count.
    if len(text) > 4 * FIRST_CHARACTERS and sum(map(text.count, ",\n")) <= MOST_CELLS:
        first_lines = text[: text.rfind("\n", 0, FIRST_CHARACTERS) + 1]
        refuse_early(lambda: _table_of_text(path, first_lines, score), how)
    return ReplayedTable(_table_of_text(path, text, score), how)


def _table_of_text(path: Path, text: str, score: str | None) -> Table:
    if json_file.STARTS_AS_JSON.match(text) or path.suffix.lower() in (".json", ".jsonl"):
        return json_file.read_json(str(path), text, score)
    return read_csv(str(path), text, required(score))


def _table_of_object(results: Any, score: str | None) -> Table:
    if isinstance(results, list):
        return json_file.table_of_data("the list", results, score)
    if not isinstance(results, Mapping):
        if not hasattr(results, "columns"):
            raise TypeError(f"expected a path or a DataFrame, not {type(results).__name__}")
        check_size("the table", len(results) * len(results.columns), len(results.columns))
        if any(getattr(getattr(results, "index", None), "names", ())):  # as after a groupby
            results = results.reset_index()
    named = []
    for name in getattr(results, "columns", results):
        joined = "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
        cells = results[name]
        named.append((joined, cells if hasattr(cells, "__len__") else list(cells)))
    return json_file.table_of_columns("the table", named)
