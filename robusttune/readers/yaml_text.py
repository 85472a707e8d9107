"""YAML 1.2, in which 1e-5 is a number and `no` is a word, as plain data of a bounded size."""

from __future__ import annotations

import datetime
import warnings
from typing import Any

LARGEST_YAML = 2**18  # characters
# Of any space file, with every alias and merge written out.
MOST_VALUES, LARGEST_SPACE = 100_000, 2**22  # the second in characters


def parse_yaml(text: str) -> Any:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    if len(text) > LARGEST_YAML:
        raise ValueError(f"YAML is above the limit of {LARGEST_YAML // 2**10} KiB")
    yaml = YAML(typ="safe", pure=True)
    try:
        with warnings.catch_warnings(action="ignore"):
            if (root := yaml.compose(text)) is None:
                return None
            _check_expansion(root)  # merges are written out while the data is built
            return _plain(yaml.constructor.construct_document(root))
    except YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise ValueError(f"line {mark.line + 1}: {problem}" if mark else str(problem)) from None
    except (LookupError, AttributeError, AssertionError, OverflowError) as error:
        # ruamel trusts a value to fit its tag, as in `!!bool maybe`.
        raise ValueError(f"not valid YAML: {error!r:.200}") from None


def check_extent(values: int, characters: int) -> None:
    if values > MOST_VALUES or characters > LARGEST_SPACE:
        raise ValueError(
            f"above the limit of {MOST_VALUES:,} values and {LARGEST_SPACE // 2**20} MiB, "
            "counting each alias and merge in full"
        )


def _check_expansion(root: Any) -> None:
    waiting, values, characters = [root], 1, 0
    while waiting:
        node = waiting.pop()
        if node.id == "scalar":
            characters += len(node.value)
        else:
            values += len(node.value)
            is_mapping = node.id == "mapping"
            waiting += [part for pair in node.value for part in pair] if is_mapping else node.value
        check_extent(values, characters)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        plain = {str(key): _plain(item) for key, item in value.items()}
        if len(plain) < len(value):
            raise ValueError(f"a key is given twice among {', '.join(plain):.200}")
        return plain
    if isinstance(value, list):
        return list(map(_plain, value))
    return value.isoformat() if isinstance(value, datetime.date) else value
