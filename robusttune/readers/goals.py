"""Which columns are objectives or have limits, from the caller's words and the file's own."""

from __future__ import annotations

from typing import NamedTuple

from robusttune.measures import Direction, Limits
from robusttune.readers.sources import required
from robusttune.readers.table import Table


class Goals(NamedTuple):
    columns: dict[str, str]  # by the name of a measure, the objectives first
    direction: Direction
    limits: Limits
    warnings: list[str]


def goals_of(
    table: Table, score: str | None, direction: Direction | None, limits: Limits | None
) -> Goals:
    stated = table.direction if isinstance(table.direction, dict) else {}
    if table.score and isinstance(table.direction, str):
        stated = {table.score: table.direction}
    wanted: dict[str, str | None]
    if isinstance(direction, dict):
        wanted = dict(direction)
    elif score is None and stated and not (direction and len(stated) > 1):
        wanted = dict.fromkeys(stated, direction)
    else:
        wanted = {required(score): direction}
    columns, ways, warnings = {name: table.find(name) for name in wanted}, {}, []
    for name, way in wanted.items():
        own = stated.get(columns[name])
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
