"""Keeps a bandit in step with the history."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from robusttune.bandits.bandit import Bandit
from robusttune.common.arrays import Point
from robusttune.space import Codes
from robusttune.storage.events import (
    Adapted,
    Added,
    Asked,
    Reconfigured,
    Renewed,
    Reported,
    Role,
    Told,
)
from robusttune.storage.history import OUTSIDE, History


class Proposal(NamedTuple):
    codes: Codes
    pull: Point | None = None  # the bandit's point, if the bandit chose it
    role: Role | None = None


class Search(ABC):
    """Events reach the bandit only when it is next asked, so reading a study replays nothing."""

    def __init__(self, history: History, sign: float) -> None:
        self._history, self._sign = history, sign
        self._bandit: Bandit | None = None
        self._followed = 0
        self._open: dict[int, Point] = {}

    @abstractmethod
    def propose(self, number: int, worker: str | None) -> tuple[Codes, Point | None]:
        """The configuration for this trial, and the bandit's point if the bandit chose it."""

    def forget(self) -> None:
        """A bandit cannot unlearn a retracted score, so a new one replays the history."""
        self._bandit = None

    def overrule(self) -> None:
        """The last proposal is not run as it was made. The history will not show it, so it must
        leave no trace that a replay would lack."""
        self.forget()

    @abstractmethod
    def _new_bandit(self) -> Bandit: ...

    def _replay_proposal(self, bandit: Bandit, number: int) -> None:  # noqa: B027
        """For a bandit that changes when it proposes."""

    def _reward(self, value: float) -> float:
        return value

    @abstractmethod
    def _adopt(self, bandit: Bandit, number: int, reward: float) -> None:
        """Take in the result of a trial that was not an open pull of the bandit's."""

    def _current_bandit(self) -> Bandit:
        bandit, history = self._bandit, self._history
        if bandit is None:
            bandit, self._followed, self._open = self._new_bandit(), 0, {}
        self._bandit = None  # if this is interrupted, start over rather than go on half updated
        for event in history.events[self._followed :]:
            if isinstance(event, (Reported, Renewed, Reconfigured, Adapted)):
                continue
            number, record = event.trial, history.records[event.trial]
            if record.config == OUTSIDE:
                continue
            if isinstance(event, Asked):
                self._replay_proposal(bandit, number)
                if record.pull is not None:
                    bandit.start(number, record.pull)
                    self._open[number] = record.pull
            else:
                reward = None
                if isinstance(event, (Told, Added)) and record.state != "retracted":
                    reward = self._reward(
                        math.nan if event.score is None else self._sign * event.score
                    )
                if number in self._open:
                    bandit.observe(number, self._open.pop(number), reward)
                elif reward is not None:
                    self._adopt(bandit, number, reward)
        self._bandit, self._followed = bandit, len(history.events)
        return bandit
