"""Results from elsewhere in a tuner, with the answers in their own terms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from robusttune.measures import Limits
from robusttune.readers.numerals import number_in
from robusttune.readers.table import Table
from robusttune.results import InfeasibleError, Recommendation, Shift, Suspect, Trial, Worker
from robusttune.tuner import Tuner

OfATrial = TypeVar("OfATrial", bound=Any)
ATTRIBUTE = "user_attrs_"  # before its name, as a column


class Replayed(ABC):
    """It can be read as a `Tuner` can. Its trial ids are the table's rows."""

    table: Table
    tuner: Tuner
    rows: list[int]  # by the tuner's trial
    columns: dict[str, str]  # how each was read, in plain words
    warnings: Sequence[str]

    @property
    @abstractmethod
    def space(self) -> dict[str, Any]: ...

    @abstractmethod
    def translated(self, found: Recommendation) -> Recommendation:
        """From the tuner's terms."""

    @abstractmethod
    def _trial(self, row: int, judged: Trial | None) -> Trial:
        """`judged` is the tuner's trial for that row, if it has one."""

    def times(self) -> dict[int, tuple[float, float]]:
        """By row, where the trials have none: the start, or 0 if it is unknown, and the seconds."""
        return {}

    def attributes(self) -> dict[str, list[Any]]:
        """Optuna's user attributes that have no other role, by name and row."""
        return {
            column.removeprefix(ATTRIBUTE): self._cells(column)
            for column, role in self.columns.items()
            if column.startswith(ATTRIBUTE) and role.startswith("ignored")
        }

    def _cells(self, column: str) -> list[Any]:
        """None where it is blank. Text is a number only in a file that has nothing but text."""
        table = self.table
        pairs = zip(table.values[column], table.columns[column], strict=True)
        if column in table.typed:
            return [value if text else None for value, text in pairs]
        numbers = ((number_in(text, table.decimal or "."), text) for _, text in pairs)
        return [text or None if number is None else number for number, text in numbers]

    @property
    def name(self) -> str:
        return self.table.name or Path(self.table.source).name

    @property
    def direction(self) -> Any:
        return self.tuner.direction

    @property
    def limits(self) -> Limits:
        return self.tuner.limits

    @property
    def steps(self) -> int | None:
        return self.tuner.steps

    @property
    def trials(self) -> list[Trial]:
        """One for each row, also for those that are not judged."""
        judged = dict(zip(self.rows, self.tuner.trials, strict=True))
        unknown: dict[str, Any] = {"seed": None, "started": None, "ended": None}
        details = self.table.details
        return [
            replace(self._trial(row, judged.get(row)), id=row, **unknown | details.get(row, {}))
            for row in range(len(self.table.lines))
        ]

    def recommend(self) -> Recommendation:
        try:
            return self.translated(self.tuner.recommend())
        except InfeasibleError as error:
            raise self.infeasible(error) from None

    def front(self) -> list[Recommendation]:
        try:
            return list(map(self.translated, self.tuner.front()))
        except InfeasibleError as error:
            raise self.infeasible(error) from None

    def suspects(self) -> list[Suspect]:
        return self.own_suspects(self.tuner.suspects())

    def workers(self) -> dict[str, Worker]:
        return self.tuner.workers()

    def shifts(self) -> list[Shift]:
        return self.by_row(self.tuner.shifts())

    def infeasible(self, error: InfeasibleError) -> InfeasibleError:
        return InfeasibleError(self.translated(error.nearest), error.misses)

    def own_suspects(self, found: Sequence[Suspect]) -> list[Suspect]:
        """From the tuner's."""
        return self.by_row(found)

    def by_row(self, found: Sequence[OfATrial]) -> list[OfATrial]:
        return [replace(one, trial_id=self.rows[one.trial_id]) for one in found]
