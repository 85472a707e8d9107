"""A table's finished runs in a tuner, and the way back to its rows and columns."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from robusttune.readers.axis import Axis
from robusttune.readers.columns import Roles, assign_roles
from robusttune.readers.goals import Goals, goals_of
from robusttune.readers.numerals import is_missing, number_in
from robusttune.readers.options import HowToRead
from robusttune.readers.replayed import Replayed
from robusttune.readers.runs import column_like, finished_runs
from robusttune.readers.states import ERROR, NOT_COUNTED
from robusttune.readers.table import BLANK, Table, TooLargeASpace
from robusttune.readers.values import Values
from robusttune.results import Recommendation, Trial
from robusttune.tuner import Tuner

FIRST_CELLS = 100_000
HOW_TO_CONFIRM = (
    "A few retests can confirm this: run it again with other seeds, and add those results. "
    "For an Optuna study, robusttune_optuna.confirm(study, objective) does that."
)
SECONDS = r"(duration|_?runtime|elapsed)(_s|_secs?|_seconds)?|time_total_s|mean_fit_time|seconds"
STARTED, ENDED = r"datetime_start|start_time|started", r"datetime_complete|end_time|ended"


class ReplayedTable(Replayed):
    def __init__(self, table: Table, how: HowToRead) -> None:
        if 0 < (rows := FIRST_CELLS // max(len(table.columns), 1)) < len(table.lines) / 4:
            refuse_early(lambda: table.head(rows), how)
        self.table, goals = table, goals_of(table, how)
        roles, self._axes = _roles_and_axes(table, goals, how)
        self._roles = roles
        space = {key: kind for axis in self._axes.values() for key, kind in axis.space.items()}
        self.tuner = Tuner(space, goals.direction, limits=goals.limits or None, seed=0)
        runs = finished_runs(table, roles)
        for row, scores in runs.items():
            point = {k: v for axis in self._axes.values() for k, v in axis.params(row).items()}
            result = dict(zip(goals.columns, scores, strict=True)) if scores[1:] else scores[0]
            self.tuner.add(point, result, self._worker_of(row))
        self.rows, self._errors = list(runs), self._spare(ERROR)
        self.warnings = (*roles.warnings, *goals.warnings)
        self._parameter_of = {key: name for name, axis in self._axes.items() for key in axis.space}
        notes = roles.notes | {roles.parameters[name]: a.note for name, a in self._axes.items()}
        self.columns = {column: notes[column] for column in table.columns}

    @property
    def space(self) -> dict[str, Any]:
        return {name: axis.parameter for name, axis in self._axes.items()}

    def translated(self, found: Recommendation) -> Recommendation:
        is_near_copy = {
            self.rows[number]: self.tuner.trial(number).params != found.params
            for number in found.trial_ids
        }
        chosen = tuple(sorted(is_near_copy, key=lambda row: (is_near_copy[row], row)))
        params, advice = self._params_of(chosen[0]), found.advice and HOW_TO_CONFIRM
        found = found.renamed(self._parameter_of)
        return replace(found, params=params, trial_ids=chosen, advice=advice)

    def times(self) -> dict[int, tuple[float, float]]:
        rows = enumerate(zip(*map(self._spare, (SECONDS, STARTED, ENDED)), strict=True))
        return {
            row: (_timestamp(cells[1]), seconds)
            for row, cells in rows
            if (seconds := _duration(self.table.decimal or ".", *cells)) is not None
        }

    def _trial(self, row: int, judged: Trial | None) -> Trial:
        if judged is None:
            said = self._roles.states[row]
            state: Any = NOT_COUNTED if said in ("", "failed") else said
            judged = Trial(row, {}, 0, False, state, worker=self._worker_of(row))
        error = self._errors[row]
        is_rate = number_in(error, self.table.decimal or ".") is not None
        return replace(
            judged,
            params=self._params_of(row),
            error=None if is_rate or is_missing(error) else error,
        )

    def _params_of(self, row: int) -> dict[str, Any]:
        shown = {name: axis.shown[row] for name, axis in self._axes.items()}
        return {name: value for name, value in shown.items() if value is not BLANK}

    def _worker_of(self, row: int) -> str | None:
        return (self._roles.worker and self.table.columns[self._roles.worker][row]) or None

    def _spare(self, pattern: re.Pattern[str] | str) -> list[str]:
        """The cells of a column with such a name, unless it is a parameter or a measure."""
        column = column_like(self.table, pattern)
        if column is None or column in (*self._roles.measures, *self._roles.parameters.values()):
            return [""] * len(self.table.lines)
        return self.table.columns[column]


def refuse_early(first_rows: Callable[[], Table], how: HowToRead) -> None:
    """If they alone have too large a space, since all rows may take a minute to come to that.
    Any other fault may be due to the cut."""
    try:
        table = first_rows()
        _roles_and_axes(table, goals_of(table, how), how)
    except ValueError as error:
        if isinstance(error, TooLargeASpace):
            raise


def _roles_and_axes(table: Table, goals: Goals, how: HowToRead) -> tuple[Roles, dict[str, Axis]]:
    measures = list(goals.columns.values())
    table.settle_numbers(measures[0], how.decimal)
    roles, axes = assign_roles(table, measures, how), {}
    if roles.layout.logs_text:
        table.typed -= set(roles.parameters.values())
    for name, column in roles.parameters.items():
        values = Values(table, column, roles.parameters.values(), by_hand=not roles.layout.tool)
        axes[name] = Axis(column, values)
        roles.warnings += values.warnings
    return roles, axes


def _duration(decimal: str, seconds: str, started: str, ended: str) -> float | None:
    if not re.search("[a-df-z:]", seconds) and (number := number_in(seconds, decimal)):
        return number if math.isfinite(number) else None
    with suppress(ValueError, TypeError):
        return (datetime.fromisoformat(ended) - datetime.fromisoformat(started)).total_seconds()
    return None


def _timestamp(cell: str) -> float:
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(cell).timestamp()
    return 0.0
