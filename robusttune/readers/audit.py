"""The recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from robusttune.findings import nothing_to_recommend
from robusttune.measures import as_direction, as_limits
from robusttune.readers.axis import Axis
from robusttune.readers.columns import assign_roles
from robusttune.readers.goals import Goals, goals_of
from robusttune.readers.runs import finished_runs
from robusttune.readers.sources import read_table
from robusttune.readers.table import Table
from robusttune.results import Audit, InfeasibleError, Recommendation
from robusttune.tuner import Tuner


class NoScores(ValueError):
    """The table was read, but no run in it has a score."""


def audit(
    results: Any,
    score: str | None = None,
    direction: str | Mapping[str, str] | None = None,
    *,
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    params: Sequence[str] = (),
    ignore: Sequence[str] = (),
    worker: str | None = None,
    name: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Audit:
    """Find the best configuration and the suspect scores in results that were obtained elsewhere.

    The options are the flags of `robusttune audit`, and messages call them by those names. Each of
    the result's `warnings` is also issued as a `UserWarning`.

    Args:
        results: A DataFrame, a dict of columns or a list of dicts; or the path of a CSV, JSON,
            JSON Lines or .xlsx file, or of Optuna's SQLite or journal file.
        score: The score's column. Optuna's files and `export`'s JSON say it themselves.
        direction: "maximize" or "minimize". Those files say that too. For several objectives, a
            dict of those by column, instead of `score`.
        limits: `(low, high)` by column, with None for an open end.
        params: The parameters' columns. By default they are guessed.
        ignore: Columns that are no parameters.
        worker: The column that says who ran each row.
        name: The study or the sheet, if the file has several.
        decimal: "." or ",", where the file leaves it open.
        encoding: For a text file that is not Unicode.

    Raises:
        ValueError: The results cannot be read, or none has a score.
        InfeasibleError: No configuration keeps the limits.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , not {decimal!r}")
    ways, ends = None if direction is None else as_direction(direction), as_limits(limits)
    if isinstance(ways, dict) and score is not None:
        raise ValueError("give either score, or a direction for each column")
    table = read_table(
        results, next(iter(ways)) if isinstance(ways, dict) else score, name, encoding
    )
    if decimal:
        table.decimal, table.is_typed = decimal, False
    found = _judge(
        table, goals_of(table, score, ways, ends), _names(params), _names(ignore), worker
    )
    for text in found.warnings:
        warnings.warn(text, stacklevel=2)
    return found


def _names(columns: Sequence[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else [] if columns is None else list(columns)


def _judge(
    table: Table, goals: Goals, params: list[str], ignore: list[str], worker: str | None
) -> Audit:
    roles = assign_roles(table, list(goals.columns.values()), params, ignore, worker)
    axes = {name: Axis(table, column) for name, column in roles.parameters.items()}
    space = {key: kind for axis in axes.values() for key, kind in axis.space.items()}
    tuner = Tuner(space, goals.direction, limits=goals.limits or None, seed=0)
    runs = finished_runs(table, roles)
    workers = table.columns[roles.worker] if roles.worker else [""] * len(table.lines)
    for row, values in runs.items():
        point = {key: item for axis in axes.values() for key, item in axis.params(row).items()}
        result = dict(zip(goals.columns, values, strict=True)) if values[1:] else values[0]
        tuner.add(point, result, workers[row] or None)
    rows = list(runs)

    def as_in_table(found: Recommendation) -> Recommendation:
        chosen = tuple(sorted(rows[number] for number in found.trial_ids))
        shown = {name: axis.shown(chosen[0]) for name, axis in axes.items()}
        texts = found.warnings
        for name, axis in axes.items():
            texts = tuple(text.replace(repr(axis.number_name), repr(name)) for text in texts)
        params = {name: value for name, value in shown.items() if value is not None}
        return replace(found, params=params, trial_ids=chosen, warnings=texts)

    try:
        front = list(map(as_in_table, tuner.front()))
    except InfeasibleError as error:
        raise InfeasibleError(as_in_table(error.nearest), error.misses) from None
    if not front:
        raise NoScores(nothing_to_recommend(tuner._study))
    notes = roles.notes | {roles.parameters[name]: axis.note for name, axis in axes.items()}
    scored = sum(trial.state == "complete" for trial in tuner.trials)
    return Audit(
        recommendation=front[0],
        front=front,
        suspects=[replace(found, trial_id=rows[found.trial_id]) for found in tuner.suspects()],
        workers=tuner.workers(),
        shifts=[replace(shift, trial_id=rows[shift.trial_id]) for shift in tuner.shifts()],
        columns={column: notes[column] for column in table.columns},
        rows={
            "scored": scored,
            "failed": len(rows) - scored,
            "unfinished": len(table.lines) - len(rows),
        },
        warnings=(*roles.warnings, *goals.warnings, *front[0].warnings),
    )
