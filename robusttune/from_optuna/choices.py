"""Categorical choices, compared by value: a study may hold trials with other lists of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

ABSENT = -1


def index_of(value: Any, choices: Sequence[Any]) -> int:
    """The very choice, else an equal one, else `ABSENT`."""
    for index, choice in enumerate(choices):
        if choice is value:
            return index
    stored = _as_stored(value)
    return next((i for i, choice in enumerate(choices) if _as_stored(choice) == stored), ABSENT)


def are_same(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether two trials' params are one configuration."""
    return one.keys() == other.keys() and includes(one, other)


def includes(params: Mapping[str, Any], part: Mapping[str, Any]) -> bool:
    """Whether `params` has every value of `part`."""
    return all(name in params and index_of(params[name], [v]) == 0 for name, v in part.items())


def union(values: Iterable[Any]) -> list[Any]:
    distinct: list[Any] = []
    for value in values:
        if index_of(value, distinct) == ABSENT:
            distinct.append(value)
    return distinct


def _as_stored(value: Any) -> Any:
    """Optuna's storages keep choices as JSON, so a tuple comes back as a list."""
    if isinstance(value, list | tuple):
        return list(map(_as_stored, value))
    if isinstance(value, dict):
        return {str(key): _as_stored(item) for key, item in value.items()}
    return ("nan",) if isinstance(value, float) and value != value else value
