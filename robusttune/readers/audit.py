"""The recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from robusttune.readers.axis import Axis
from robusttune.readers.columns import assign_roles
from robusttune.readers.runs import finished_runs
from robusttune.readers.sources import read_table, required
from robusttune.readers.table import Table
from robusttune.results import Audit
from robusttune.tuner import Tuner


class NoScores(ValueError):
    """The table was read, but no run in it has a score."""


def audit(
    results: Any,
    score: str | None = None,
    direction: str | None = None,
    *,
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
        direction: "maximize" or "minimize". Those files say that too.
        params: The parameters' columns. By default they are guessed.
        ignore: Columns that are no parameters.
        worker: The column that says who ran each row.
        name: The study or the sheet, if the file has several.
        decimal: "." or ",", where the file leaves it open.
        encoding: For a text file that is not Unicode.

    Raises:
        ValueError: The results cannot be read, or none has a score.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be . or , not {decimal!r}")
    table = read_table(results, score, name, encoding)
    if decimal:
        table.decimal, table.is_typed = decimal, False
    found = _judge(table, score, direction, _names(params), _names(ignore), worker)
    for text in found.warnings:
        warnings.warn(text, stacklevel=2)
    return found


def _names(columns: Sequence[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else [] if columns is None else list(columns)


def _judge(
    table: Table,
    score: str | None,
    direction: str | None,
    params: list[str],
    ignore: list[str],
    worker: str | None,
) -> Audit:
    roles = assign_roles(table, required(score or table.score), params, ignore, worker)
    stated = table.direction if roles.score == table.score else None
    if (direction := direction or stated) is None:
        raise ValueError("give a direction: either --maximize or --minimize")
    if stated not in (None, direction):
        roles.warnings.append(f"The study was run to {stated}, not to {direction}.")
    axes = {name: Axis(table, column) for name, column in roles.parameters.items()}
    space = {key: kind for axis in axes.values() for key, kind in axis.space.items()}
    tuner, scores = Tuner(space, direction, seed=0), finished_runs(table, roles)
    workers = table.columns[roles.worker] if roles.worker else [""] * len(table.lines)
    for row, value in scores.items():
        point = {key: item for axis in axes.values() for key, item in axis.params(row).items()}
        tuner.add(point, value, workers[row] or None)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are in `best`
            best = tuner.recommend()
    except ValueError as error:
        raise NoScores(str(error)) from None

    rows = list(scores)
    chosen = tuple(sorted(rows[number] for number in best.trial_ids))
    values = {name: axis.shown(chosen[0]) for name, axis in axes.items()}
    notes = roles.notes | {roles.parameters[name]: axis.note for name, axis in axes.items()}
    scored = sum(trial.state == "complete" for trial in tuner.trials)
    return Audit(
        recommendation=replace(
            best, params={name: v for name, v in values.items() if v is not None}, trial_ids=chosen
        ),
        suspects=[replace(found, trial_id=rows[found.trial_id]) for found in tuner.suspects()],
        workers=tuner.workers(),
        shifts=[replace(shift, trial_id=rows[shift.trial_id]) for shift in tuner.shifts()],
        columns={column: notes[column] for column in table.columns},
        rows={
            "scored": scored,
            "failed": len(rows) - scored,
            "unfinished": len(table.lines) - len(rows),
        },
        warnings=(*roles.warnings, *best.warnings),
    )
