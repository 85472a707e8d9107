"""Reads a space from TOML or JSON: one table per parameter."""

from __future__ import annotations

import json
import tomllib
from pathlib import Path
from typing import Any

from robusttune.definitions import decode_space
from robusttune.readers.text_file import read_text

SYNONYMS = {"min": "low", "max": "high", "values": "choices", "integer": "int"}


def read_space(path: Path, encoding: str | None) -> dict[str, Any]:
    text = read_text(path, encoding)
    try:
        tables = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        return decode_space({name: _tidy(fields) for name, fields in tables.items()})
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: {error}{_hint(text, error)}") from None


def _tidy(fields: Any) -> Any:
    """Keys and types may be in any letter case, and a bare list is a categorical parameter."""
    if isinstance(fields, list):
        fields = {"choices": fields}
    if not isinstance(fields, dict):
        return fields
    tidy = {_word(key): value for key, value in fields.items()}
    if len(tidy) < len(fields):
        raise ValueError(f"a key is given twice among {', '.join(fields)}")
    kind = tidy.get("type", "categorical" if "choices" in tidy else None)
    return tidy | {"type": _word(kind) if isinstance(kind, str) else kind}


def _word(text: str) -> str:
    word = text.strip().lower()
    return SYNONYMS.get(word, word)


def _hint(text: str, error: Exception) -> str:
    if not isinstance(error, tomllib.TOMLDecodeError | json.JSONDecodeError):
        return ""
    if any(quote in text for quote in "“”‘’"):
        return "; the file has curly quotes where straight ones are needed"
    return '; write numbers as 0.5, text in "quotes", and true and false in lower case'
