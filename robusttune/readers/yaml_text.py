"""YAML 1.2, in which 1e-5 is a number and `no` is a word, as plain data of a bounded size."""

from __future__ import annotations

import datetime
import warnings
from typing import Any

LARGEST_YAML = 2**18  # characters
MOST_VALUES = 100_000  # with every alias written out


def parse_yaml(text: str) -> Any:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    if len(text) > LARGEST_YAML:
        raise ValueError(f"YAML is above the limit of {LARGEST_YAML // 2**10} KiB")
    try:
        with warnings.catch_warnings(action="ignore"):
            data = YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise ValueError(f"line {mark.line + 1}: {problem}" if mark else str(problem)) from None
    left = MOST_VALUES

    def plain(value: Any) -> Any:
        nonlocal left
        if (left := left - 1) < 0:
            raise ValueError(f"above the limit of {MOST_VALUES:,} values")
        if isinstance(value, dict):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(plain, value))
        return value.isoformat() if isinstance(value, datetime.date) else value

    return plain(data)
