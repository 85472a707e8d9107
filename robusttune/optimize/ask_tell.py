"""What the loop needs from a tuner, local or remote."""

from __future__ import annotations

from abc import ABC, abstractmethod

from robusttune.results import Recommendation, Trial


class AskTell(ABC):
    name: str
    lease: float

    @abstractmethod
    def ask(self, worker: str | None = None) -> Trial: ...

    @abstractmethod
    def _ask_within_budget(self, worker: str | None) -> Trial | None:
        """None if the finished trials, and those that any worker is running, fill `n_trials`."""

    def _leave_budget(self) -> None:  # noqa: B027
        """This caller runs no more of the trials that it got from `_ask_within_budget`."""

    @abstractmethod
    def tell(
        self,
        trial: Trial | int,
        score: float | None,
        *,
        worker: str | None = None,
        error: str | None = None,
    ) -> None: ...

    @abstractmethod
    def retract(self, trial: Trial | int) -> None: ...

    @abstractmethod
    def renew(self, trial: Trial | int) -> None: ...

    @abstractmethod
    def recommend(self) -> Recommendation: ...

    @property
    @abstractmethod
    def n_finished(self) -> int: ...

    @property
    @abstractmethod
    def n_trials(self) -> int | None: ...
