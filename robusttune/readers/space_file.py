"""Reads a space from TOML, JSON or YAML: one table per parameter, a W&B sweep, or NNI's."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from robusttune.readers.json_file import without_repeats
from robusttune.readers.nni_file import is_nni, read_nni
from robusttune.readers.sweep_file import Sweep, is_sweep, read_sweep
from robusttune.readers.text_file import read_text
from robusttune.readers.yaml_text import check_extent, parse_yaml
from robusttune.storage.definitions import decode_space

SYNONYMS = {"min": "low", "max": "high", "values": "choices", "integer": "int"}
STARTS_AS_YAML = re.compile(r"(?:[ \t]*(?:#.*)?\n)*+\s*(---|%YAML|[^\[{=\n#]+:(\s|$))")
# tomllib's time and memory grow with the square of a key's parts.
DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){50}""")


def read_space_and_settings(path: Path, encoding: str | None) -> tuple[dict[str, Any], Sweep]:
    text = read_text(path, encoding)
    try:
        data = parse(path, text)
        if not isinstance(data, dict):
            raise ValueError("expected parameters by name")
        if is_nni(data):
            sweep = read_nni(data)
        else:
            sweep = read_sweep(data) if is_sweep(data) else Sweep(data)
        return decode_space({name: _tidy(fields) for name, fields in sweep.tables.items()}), sweep
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}{_hint(text, error)}") from None


def parse(path: Path, text: str) -> Any:
    check_extent(text.count(","), len(text))  # before a slow parser gets it
    ending = path.suffix.lower()
    if ending in (".yaml", ".yml") or (ending != ".toml" and STARTS_AS_YAML.match(text[:10_000])):
        return parse_yaml(text)
    if text.lstrip().startswith("{"):
        data = json.loads(text, object_pairs_hook=without_repeats)
    elif DEEP_KEY.search(text):
        raise ValueError("a key is above the limit of 50 parts")
    else:
        data = tomllib.loads(text)
    check_extent(_count_values(data), 0)
    return data


def _count_values(data: Any) -> int:
    items = data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    return 1 + sum(map(_count_values, items))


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
