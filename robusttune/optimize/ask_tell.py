"""What the loop needs from a tuner, local or remote."""

from __future__ import annotations

import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from robusttune.common.clock import Clock
from robusttune.measures import Limits, Measure, Result, measures_of
from robusttune.results import Recommendation, Trial
from robusttune.storage.events import Asked


class Spending(NamedTuple):
    """What the finished trials have taken of each budget. The first to run out ends a study."""

    trials: int
    n_trials: int | None
    steps: float = 0
    total_steps: int | None = None
    cost: float = 0
    total_cost: float | None = None
    usual_cost: float = 0  # what the next run is expected to take
    usual_seconds: float = 0

    def is_all(self, running: Collection[float] = ()) -> bool:
        """With open trials that have come this many steps each."""
        return bool(
            (self.n_trials and self.trials + len(running) >= self.n_trials)
            or (self.total_steps and self.steps + sum(running) >= self.total_steps)
            or (self.total_cost and self.cost + self._next_costs(running) > self.total_cost)
        )

    def _next_costs(self, running: Collection[float]) -> float:
        return max(self.usual_cost * (len(running) + 1), math.ulp(self.cost))

    @property
    def progress(self) -> tuple[float, float | None]:
        if self.total_cost:
            return self.cost, self.total_cost
        return (self.steps, self.total_steps) if self.total_steps else self[:2]


@dataclass
class Ticket:
    """One request of the loop for a trial.

    Ctrl-C can come after the trial is recorded and before the loop has it. The loop holds the
    ticket from the start, so it can still find that trial and retract it.
    """

    worker: str | None
    within_budget: bool = False
    retests_left: int | None = None
    key: str = field(default_factory=lambda: secrets.token_hex(12))  # A server knows it by this.
    asked: Asked | None = None  # A local tuner notes here what it is about to record.


class AskTell(ABC):
    name: str
    lease: float

    @abstractmethod
    def _ask_with(self, ticket: Ticket) -> Trial | None:
        """Open a trial. With `within_budget`, give None if the finished trials, and those that
        any worker is running, fill the budget."""

    @abstractmethod
    def _opened_by(self, ticket: Ticket) -> int | None:
        """The trial that an interrupted `_ask_with` has opened, if there is one."""

    @abstractmethod
    def _set_clock(self, clock: Clock | None) -> None:
        """The time that this caller has for its trials."""

    def _leave_budget(self) -> None:  # noqa: B027
        """This caller runs no more of the trials that it got within the budget."""

    @abstractmethod
    def tell(
        self,
        trial: Trial | int,
        score: Result,
        *,
        worker: str | None = None,
        error: str | None = None,
        cost: float | None = None,
        stderr: float | None = None,
    ) -> None: ...

    @abstractmethod
    def tell_step(
        self, trial: Trial | int, step: float, score: Result, *, worker: str | None = None
    ) -> bool: ...

    @abstractmethod
    def trial(self, trial: Trial | int) -> Trial: ...

    @property
    @abstractmethod
    def trials(self) -> list[Trial]: ...

    @abstractmethod
    def _spending(self) -> Spending: ...

    @abstractmethod
    def retract(self, trial: Trial | int) -> None: ...

    @abstractmethod
    def renew(self, trial: Trial | int) -> None: ...

    @abstractmethod
    def recommend(self) -> Recommendation: ...

    @abstractmethod
    def front(self) -> list[Recommendation]: ...

    @property
    @abstractmethod
    def steps(self) -> int | None: ...

    @property
    @abstractmethod
    def direction(self) -> Any: ...

    @property
    @abstractmethod
    def limits(self) -> Limits: ...

    @property
    def _measures(self) -> list[Measure]:
        return measures_of(self.direction, self.limits)
