"""The recommendation and the suspects for results from elsewhere."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from robusttune.engine.findings import nothing_to
from robusttune.readers.options import HowToRead
from robusttune.readers.replayed import Replayed
from robusttune.readers.sources import read_results
from robusttune.results import Audit, Results
from robusttune.storage.database import is_study_file, path_as_given
from robusttune.tuner import Tuner, load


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
    finished: Sequence[str] = (),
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
            JSON Lines or .xlsx file, of Optuna's SQLite or journal file, or of a study file.
        score: The name of the score's column. You need none for Optuna's files, or for the JSON
            that `robusttune export` writes.
        direction: Either "maximize" or "minimize", which those files also say themselves. For
            several objectives, give a dict of those by column, and no `score`.
        limits: The bounds `(low, high)` on other columns, by name. None leaves an end open.
        params: The columns that are parameters. By default they are guessed, and "+name" adds a
            column to the guess.
        ignore: The columns that are not parameters.
        finished: The states that mark a finished run, if the table has its own words for that.
        worker: The column that says who ran each row.
        name: The name of the study or the sheet, if the file has several.
        decimal: The decimal mark, "." or ",", if the file leaves it open.
        encoding: The encoding of a text file that is not UTF-8 and has no byte-order mark.

    Raises:
        ValueError: The results cannot be read, or none has a score.
        InfeasibleError: No configuration keeps the limits.

    Examples:
        >>> runs = {"depth": [2, 4, 8, 2, 4, 8], "loss": [0.52, 0.31, 0.44, 0.50, 0.30, 0.45]}
        >>> rt.audit(runs, "loss", "minimize").recommendation.params
        {'depth': 4}
    """
    how = HowToRead(
        score=score,
        direction=direction,
        limits=limits,
        params=_as_names(params),
        ignore=_as_names(ignore),
        finished=_as_names(finished),
        worker=worker,
        name=name,
        decimal=decimal,
        encoding=encoding,
    )
    found = judge(results, how)
    for text in found.warnings:
        warnings.warn(text, stacklevel=2)
    return found


def _as_names(columns: Sequence[str] | None) -> tuple[str, ...]:
    return (columns,) if isinstance(columns, str) else () if columns is None else tuple(columns)


def opened(results: Any, how: HowToRead) -> Tuner | Replayed:
    if isinstance(results, str | os.PathLike) and is_study_file(path_as_given(results)):
        how.require_no_table(results)
        return load(results, how.name)
    return read_results(results, how)


def judge(results: Any, how: HowToRead) -> Audit:
    study = opened(results, how)
    doubts: Sequence[str]
    if isinstance(study, Tuner):
        tuner, columns, skipped, doubts = study, {}, {}, ()
    else:
        tuner, columns = study.tuner, study.columns
        skipped, doubts = study.table.skipped, study.warnings
    if not (front := study.front()):
        raise NoScores(nothing_to("recommend", tuner._study))
    results = Results.of(study)
    states = Counter(trial.state for trial in results.trials)
    rows = {"scored": states.pop("complete", 0), "failed": states.pop("failed", 0)}
    return Audit(
        recommendation=front[0],
        front=front,
        suspects=study.suspects(),
        workers=study.workers(),
        shifts=study.shifts(),
        columns=columns,
        rows=rows | {"unfinished": states.total()} | skipped,
        warnings=(*doubts, *front[0].warnings),
        _results=results,
    )
