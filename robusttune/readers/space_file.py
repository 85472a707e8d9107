"""Reads a space from TOML, JSON or YAML: one table per parameter, or a W&B sweep."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from robusttune.readers.sweep_file import Sweep, is_sweep, read_sweep
from robusttune.readers.text_file import read_text
from robusttune.readers.yaml_text import parse_yaml
from robusttune.storage.definitions import decode_space

SYNONYMS = {"min": "low", "max": "high", "values": "choices", "integer": "int"}
STARTS_AS_YAML = re.compile(r"(?:[ \t]*(?:#.*)?\n)*+\s*(---|%YAML|[^\[{=\n#]+:(\s|$))")


def read_space(path: Path, encoding: str | None) -> dict[str, Any]:
    return read_space_and_settings(path, encoding)[0]


def read_space_and_settings(path: Path, encoding: str | None) -> tuple[dict[str, Any], Sweep]:
    text = read_text(path, encoding)
    try:
        data = parse(path, text)
        if not isinstance(data, dict):
            raise ValueError("expected parameters by name")
        sweep = read_sweep(data) if is_sweep(data) else Sweep(data)
        return decode_space({name: _tidy(fields) for name, fields in sweep.tables.items()}), sweep
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{path}: {error}{_hint(text, error)}") from None


def parse(path: Path, text: str) -> Any:
    ending = path.suffix.lower()
    if ending in (".yaml", ".yml") or (ending != ".toml" and STARTS_AS_YAML.match(text[:10_000])):
        return parse_yaml(text)
    return json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)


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
