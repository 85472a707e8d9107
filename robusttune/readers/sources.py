"""Picks the reader for a source of results, by its content rather than its name."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from robusttune.readers import json_file, optuna_store
from robusttune.readers.csv_file import read_csv
from robusttune.readers.table import Table
from robusttune.readers.text_file import decode_text, read_bytes
from robusttune.readers.workbook import read_workbook
from robusttune.storage.database import path_as_given
from robusttune.storage.outputs import SQLITE_HEADER


def read_table(results: Any, score: str | None, name: str | None, encoding: str | None) -> Table:
    try:
        if isinstance(results, str | os.PathLike):
            return _read_file(path_as_given(results), score, name, encoding)
        return _read_object(results, score)
    except RecursionError:
        raise ValueError("the results are nested too deeply") from None


def required(score: str | None) -> str:
    if score is None:
        raise ValueError("name the score's column with --score")
    return score


def _read_file(path: Path, score: str | None, name: str | None, encoding: str | None) -> Table:
    data = read_bytes(path)
    if data.startswith(SQLITE_HEADER):
        return optuna_store.read_database(path, data, name)
    if optuna_store.STARTS_AS_JOURNAL.match(data):
        return optuna_store.read_journal(path, data, name)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(str(path), data, required(score), name)
    text = decode_text(path, data, encoding)
    if json_file.STARTS_AS_JSON.match(text) or path.suffix.lower() in (".json", ".jsonl"):
        return json_file.read_json(str(path), text, score)
    return read_csv(str(path), text, required(score))


def _read_object(results: Any, score: str | None) -> Table:
    if isinstance(results, list):
        return json_file.table_of_data("the list", results, score)
    if isinstance(results, Mapping):
        names = list(results)
    elif hasattr(results, "columns"):
        if any(getattr(getattr(results, "index", None), "names", ())):  # as after a groupby
            results = results.reset_index()
        names = list(results.columns)
    else:
        raise TypeError(f"expected a path or a DataFrame, not {type(results).__name__}")
    columns: dict[str, list[Any]] = {}
    for name in names:
        joined = "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)
        if joined in columns:
            raise ValueError(f"the table has two columns named {joined!r}")
        columns[joined] = [c.item() if isinstance(c, np.generic) else c for c in results[name]]
    return json_file.table_of_columns("the table", columns)
