"""Results from elsewhere as the page shows them: by row, and with the runs that are not judged."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from robusttune.measures import measures_of
from robusttune.parameters import Ordinal
from robusttune.readers.axis import Axis
from robusttune.readers.numerals import is_missing, number_in
from robusttune.readers.optuna_store import NoResultsYet
from robusttune.readers.replayed import HowToRead, Replayed
from robusttune.readers.runs import column_like
from robusttune.readers.states import UNFINISHED, state_of
from robusttune.report.overview import Overview, Replay
from robusttune.results import InfeasibleError, Recommendation, Trial

ERROR = r"(user_attrs_|system_attrs_)?(error|exception|traceback|fail(ure)?_reason)(_message)?"
SECONDS = r"(duration|_?runtime|elapsed)(_s|_secs?|_seconds)?|time_total_s|mean_fit_time|seconds"
STARTED, ENDED = r"datetime_start|start_time|started", r"datetime_complete|end_time|ended"


def overview_of(path: Path, how: HowToRead) -> Overview:
    try:
        replayed = Replayed(path, how)
    except NoResultsYet as empty:
        reason = "there is nothing to recommend: no trial has a score yet"
        return Overview(empty.name, measures_of(empty.direction, None), reason)
    name = replayed.table.name or how.name or path.name
    study, rows = replayed.tuner._study, replayed.rows
    parameter_of = {key: name for name, axis in replayed.axes.items() for key in axis.space}
    found = Replay(name, study.settings).follow(study.history.events).overview(parameter_of)
    why_no_front = found.why_no_front
    if isinstance(why_no_front, InfeasibleError):
        why_no_front = replayed.infeasible(why_no_front)
    trials = {trial.id: trial for trial in _trials(replayed, found.trials)}

    def as_shown(leaders: Sequence[Recommendation]) -> list[Recommendation]:
        in_table = map(replayed.as_in_table, leaders)
        return [replace(one, params=trials[one.trial_ids[0]].params) for one in in_table]

    return replace(
        found,
        space={name: _parameter(axis) for name, axis in replayed.axes.items()},
        trials=list(trials.values()),
        front=as_shown(found.front),
        why_no_front=why_no_front,
        runners_up=as_shown(found.runners_up),
        milestones=[then._replace(trial_id=rows[then.trial_id]) for then in found.milestones],
        suspects=replayed.by_row(found.suspects),
        shifts=replayed.by_row(found.shifts),
        unit="trial" if replayed.table.name else "row",
        warnings=replayed.warnings,
        columns=replayed.columns,
    )


def _parameter(axis: Axis) -> Any:
    """A column that mixes numbers and words is shown as choices, the numbers first."""
    if not any(isinstance(value, str) for value in axis.values) and axis.number_name in axis.space:
        return axis.space[axis.number_name]
    rows = {value: row for row, value in enumerate(axis.values) if value is not None}
    values = sorted(rows, key=lambda value: (isinstance(value, str), value))
    return Ordinal([_choice(axis.shown(rows[value])) for value in values] or ["–"])


def _choice(value: Any) -> Any:
    return value if type(value) in (int, float) else str(value)


def _trials(replayed: Replayed, judged: Sequence[Trial]) -> list[Trial]:
    table, roles = replayed.table, replayed.roles
    trials = dict(zip(replayed.rows, judged, strict=True))
    for row in sorted(set(range(len(table.lines))) - set(trials)):
        said = state_of(table.columns[roles.state][row]) if roles.state else ""
        state: Any = said if said in UNFINISHED else "not counted"
        trials[row] = Trial(row, {}, 0, False, state, worker=replayed.worker_of(row))
    errors, seconds, starts, ends = (_spare(replayed, p) for p in (ERROR, SECONDS, STARTED, ENDED))
    for row, trial in trials.items():
        trial.id, trial.params, trial.started = row, replayed.params_of(row), 0.0
        trial.ended = _duration(seconds[row], starts[row], ends[row], table.decimal)
        is_number = number_in(errors[row], table.decimal or ".") is not None  # an error rate
        trial.error = None if is_number or is_missing(errors[row]) else errors[row]
    order = sorted(trials) if replayed.rows == sorted(replayed.rows) else list(trials)
    return [replace(trials[row], **table.details.get(row, {})) for row in order]


def _spare(replayed: Replayed, pattern: str) -> list[str]:
    """The cells of a column with such a name, unless it is a parameter or a measure."""
    table, roles = replayed.table, replayed.roles
    column = column_like(table, pattern)
    if column is None or column in (*roles.measures, *roles.parameters.values()):
        return [""] * len(table.lines)
    return table.columns[column]


def _duration(seconds: str, started: str, ended: str, decimal: str | None) -> float | None:
    if not re.search("[a-df-z:]", seconds) and (number := number_in(seconds, decimal or ".")):
        return number if math.isfinite(number) else None
    with suppress(ValueError, TypeError):
        return (datetime.fromisoformat(ended) - datetime.fromisoformat(started)).total_seconds()
    return None
