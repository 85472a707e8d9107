"""A table's finished runs in a tuner, and the way back to its rows and columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from robusttune.measures import as_direction, as_limits
from robusttune.readers.axis import Axis
from robusttune.readers.columns import assign_roles
from robusttune.readers.goals import goals_of
from robusttune.readers.runs import finished_runs
from robusttune.readers.sources import read_table
from robusttune.results import InfeasibleError, Recommendation
from robusttune.tuner import Tuner

HOW_TO_CONFIRM = (
    "A few retests can confirm this: run it again with other seeds, and add those results. "
    "For an Optuna study, robusttune_optuna.confirm(study, objective) does that."
)

OfATrial = TypeVar("OfATrial", bound=Any)


class HowToRead(NamedTuple):
    """The options of `audit`."""

    score: str | None = None
    direction: str | Mapping[str, str] | None = None
    limits: Mapping[str, tuple[float | None, float | None]] | None = None
    params: Sequence[str] = ()
    ignore: Sequence[str] = ()
    worker: str | None = None
    name: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Replayed:
    def __init__(self, results: Any, how: HowToRead) -> None:
        if how.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be . or , not {how.decimal!r}")
        ways = None if how.direction is None else as_direction(how.direction)
        ends = as_limits(how.limits)
        if isinstance(ways, dict) and how.score is not None:
            raise ValueError("give either score, or a direction for each column")
        first = next(iter(ways)) if isinstance(ways, dict) else how.score
        self.table = table = read_table(results, first, how.name, how.encoding)
        if how.decimal:
            table.decimal, table.is_typed = how.decimal, False
        goals = goals_of(table, how.score, ways, ends)
        self.roles = roles = assign_roles(
            table, list(goals.columns.values()), _names(how.params), _names(how.ignore), how.worker
        )
        self.axes = {name: Axis(table, column) for name, column in roles.parameters.items()}
        space = {key: kind for axis in self.axes.values() for key, kind in axis.space.items()}
        self.tuner = Tuner(space, goals.direction, limits=goals.limits or None, seed=0)
        runs = finished_runs(table, roles)
        for row, values in runs.items():
            point = {k: item for axis in self.axes.values() for k, item in axis.params(row).items()}
            result = dict(zip(goals.columns, values, strict=True)) if values[1:] else values[0]
            self.tuner.add(point, result, self.worker_of(row))
        self.rows = list(runs)  # by the tuner's trial
        self.warnings = (*roles.warnings, *goals.warnings)

    @property
    def columns(self) -> dict[str, str]:
        """How each was read, in plain words."""
        notes = {self.roles.parameters[name]: axis.note for name, axis in self.axes.items()}
        notes = self.roles.notes | notes
        return {column: notes[column] for column in self.table.columns}

    def infeasible(self, error: InfeasibleError) -> InfeasibleError:
        return InfeasibleError(self.as_in_table(error.nearest), error.misses)

    def as_in_table(self, found: Recommendation) -> Recommendation:
        chosen = tuple(sorted(self.rows[number] for number in found.trial_ids))
        found = found.renamed({axis.number_name: name for name, axis in self.axes.items()})
        params, advice = self.params_of(chosen[0]), found.advice and HOW_TO_CONFIRM
        return replace(found, params=params, trial_ids=chosen, advice=advice)

    def by_row(self, found: Sequence[OfATrial]) -> list[OfATrial]:
        """For dataclasses that have a `trial_id`."""
        return [replace(one, trial_id=self.rows[one.trial_id]) for one in found]

    def params_of(self, row: int) -> dict[str, Any]:
        shown = {name: axis.shown(row) for name, axis in self.axes.items()}
        return {name: value for name, value in shown.items() if value is not None}

    def worker_of(self, row: int) -> str | None:
        return (self.roles.worker and self.table.columns[self.roles.worker][row]) or None


def _names(columns: Sequence[str] | None) -> list[str]:
    return [columns] if isinstance(columns, str) else [] if columns is None else list(columns)
