"""Which columns are objectives or have limits, from the caller's words and the file's own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from robusttune.measures import Direction, Limits, as_direction, as_limits
from robusttune.readers.options import HowToRead
from robusttune.readers.table import Table


class Goals(NamedTuple):
    columns: dict[str, str]  # by the name of a measure, the objectives first
    direction: Direction
    limits: Limits
    warnings: list[str]


class NoScoreNamed(ValueError):
    """The file does not say which column is the score, and neither does the caller."""


def required(score: str | None) -> str:
    if score is None:
        raise NoScoreNamed("for a table, name the score's column with --score")
    return score


def first_score(how: HowToRead) -> str | None:
    if not isinstance(how.direction, Mapping):
        return how.score
    if how.score is not None:
        raise ValueError("give either score, or a direction for each column")
    return next(iter(as_direction(how.direction)))


def goals_of(table: Table, how: HowToRead) -> Goals:
    score, limits = how.score, as_limits(how.limits)
    direction = None if how.direction is None else as_direction(how.direction)
    stated = table.direction if isinstance(table.direction, dict) else {}
    if table.score and isinstance(table.direction, str):
        stated = {table.score: table.direction}
    stated_by_column = {table.aliases.get(name, name): way for name, way in stated.items()}
    wanted: dict[str, str | None]
    if isinstance(direction, dict):
        wanted = dict(direction)
    elif score is None and stated and not (direction and len(stated) > 1):
        wanted = dict.fromkeys(stated, direction)
    else:
        wanted = {required(score): direction}
    columns, ways, warnings = {name: table.find(name) for name in wanted}, {}, []
    for name, way in wanted.items():
        own = stated_by_column.get(columns[name])
        if not (way := way or own):
            raise ValueError("give a direction: either --maximize or --minimize")
        if own not in (None, way):
            warnings.append(f"The study was run to {own}, not to {way}.")
        ways[name] = way
    # A column has one name, and the caller's limit on it comes before the file's.
    names = {column: name for name, column in columns.items()}
    ends: Limits = {}
    if len(names) < len(columns):
        raise ValueError(f"two of {', '.join(columns)} are the same column")
    for name, limit in (*(limits or {}).items(), *table.limits.items()):
        ends.setdefault(names.setdefault(table.find(name), name), limit)
    is_plain = len(ways) == 1 and not ends and not isinstance(direction, dict)
    columns = {name: column for column, name in names.items()}
    return Goals(columns, next(iter(ways.values())) if is_plain else ways, ends, warnings)
