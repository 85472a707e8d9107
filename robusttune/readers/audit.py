"""The recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from robusttune.engine.findings import nothing_to
from robusttune.readers.replayed import HowToRead, Replayed
from robusttune.results import Audit, InfeasibleError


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
    how = HowToRead(score, direction, limits, params, ignore, worker, name, decimal, encoding)
    found = _judge(Replayed(results, how))
    for text in found.warnings:
        warnings.warn(text, stacklevel=2)
    return found


def _judge(replayed: Replayed) -> Audit:
    tuner, rows = replayed.tuner, replayed.rows
    try:
        front = list(map(replayed.as_in_table, tuner.front()))
    except InfeasibleError as error:
        raise replayed.infeasible(error) from None
    if not front:
        raise NoScores(nothing_to("recommend", tuner._study))
    scored = sum(trial.state == "complete" for trial in tuner.trials)
    return Audit(
        recommendation=front[0],
        front=front,
        suspects=replayed.by_row(tuner.suspects()),
        workers=tuner.workers(),
        shifts=replayed.by_row(tuner.shifts()),
        columns=replayed.columns,
        rows={
            "scored": scored,
            "failed": len(rows) - scored,
            "unfinished": len(replayed.table.lines) - len(rows),
        },
        warnings=(*replayed.warnings, *front[0].warnings),
    )
