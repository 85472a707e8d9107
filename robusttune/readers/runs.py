"""Which rows of a table are finished runs, in which order, and with what score."""

from __future__ import annotations

import random
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from robusttune.readers.column import ENOUGH_ROWS
from robusttune.readers.columns import Roles
from robusttune.readers.guess import PROGRESS, REPEAT, RUN
from robusttune.readers.numerals import is_missing
from robusttune.readers.states import FAILED
from robusttune.readers.table import Table, key_of


def finished_runs(table: Table, roles: Roles) -> dict[int, list[float | None]]:
    """The measures by row, oldest first; None if the run failed."""
    numbers = {column: table.numbers(column) for column in roles.measures}
    skipped = _earlier_reports(table, roles) | _halved(table, roles) | _parent_runs(table)
    scores = {}
    for row in _oldest_first(table, roles):
        if (state := roles.states[row]) not in ("", "failed") or row in skipped:
            continue
        for column in roles.measures:
            cell = table.columns[column][row]
            if numbers[column][row] is None and not (
                state or is_missing(cell) or cell.casefold() in ("none", *FAILED)
            ):
                raise ValueError(
                    f"{table.place(row)}: the score {cell!r:.60} is not a number; "
                    "leave it empty for a failed run"
                )
        scores[row] = [None if state else each[row] for each in numbers.values()]
    if any(map(_is_sorted, zip(*scores.values(), strict=True))):
        return dict(random.Random(0).sample(list(scores.items()), len(scores)))
    return scores


def _is_sorted(scores: Sequence[float | None]) -> bool:
    """Rows that were sorted by score are in no order of time, and would look like a drift."""
    values = [value for value in scores if value is not None]
    return len(set(values)) >= ENOUGH_ROWS and sorted(values) in (values, values[::-1])


def column_like(table: Table, pattern: re.Pattern[str] | str) -> str | None:
    return next((name for name in table.columns if re.fullmatch(pattern, key_of(name))), None)


def _earlier_reports(table: Table, roles: Roles) -> set[int]:
    """Where a run has a row for each epoch, those are no repeats: only its last one counts."""
    run, progress = column_like(table, RUN), column_like(table, PROGRESS)
    if not progress or progress in roles.parameters.values() or (roles.layout.tool and not run):
        return set()
    labels = [run] if run else [name for name in table.columns if REPEAT.fullmatch(key_of(name))]
    identity = [table.columns[column] for column in (*labels, *roles.parameters.values())]
    steps, runs = [step or 0 for step in table.numbers(progress)], list(zip(*identity, strict=True))
    reported = defaultdict(list)
    for row, cell in enumerate(table.columns[roles.score]):
        if not is_missing(cell):
            reported[runs[row]].append(steps[row])
    # Runs without names that start at different steps are repeats, each with the step of its end.
    if not run and len({min(own) for own in reported.values()}) > 1:
        return set()
    last = {one: max(own) for one, own in reported.items()}
    return {row for row, one in enumerate(runs) if one in last and steps[row] < last[one]}


def _halved(table: Table, roles: Roles) -> set[int]:
    """scikit-learn's halving searches score their early rounds on less data."""
    if roles.layout.tool != "scikit-learn" or not {"iter", "n_resources"} <= table.columns.keys():
        return set()
    rounds = [number or 0 for number in table.numbers("iter")]
    last = max(rounds)
    return {row for row, number in enumerate(rounds) if number < last}


def _parent_runs(table: Table) -> set[int]:
    """In MLflow."""
    parent, own = column_like(table, r"tags\.mlflow\.parentrunid"), column_like(table, "run_id")
    if not parent or not own:
        return set()
    parents = set(table.columns[parent])
    return {row for row, run in enumerate(table.columns[own]) if run in parents}


def _oldest_first(table: Table, roles: Roles) -> list[int]:
    rows = list(range(len(table.lines)))
    started = roles.layout.started and column_like(table, roles.layout.started)
    if not started:
        return rows
    try:
        times = list(map(datetime.fromisoformat, table.columns[started]))
        return sorted(rows, key=times.__getitem__)
    except (ValueError, TypeError):
        numbers = table.numbers(started)
        return sorted(rows, key=lambda row: numbers[row] or 0)
