"""The search for thousands of cheap scores: a bare bandit, which judges an arm by its own scores.

It repeats its leaders by itself, so no retests are scheduled. Events reach it only when it is next
asked, so reading a study replays nothing.
"""

from __future__ import annotations

import math

from robusttune.bandits import Bandit, make_bandit
from robusttune.common.arrays import Point
from robusttune.engine.opening import Proposal
from robusttune.settings import Settings
from robusttune.space import INACTIVE, Codes
from robusttune.storage.events import Added, Asked, Expired, Retracted, Stopped, Told
from robusttune.storage.history import OUTSIDE, History

REMEMBERED_POINTS = 10_000


class UnguidedSearch:
    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history = settings, history
        self._bandit: Bandit | None = None
        self._followed = 0
        self._open: dict[int, Point] = {}
        self._proposed: tuple[Bandit, int] | None = None
        self._pull: Point = ()
        self._decoded: dict[Point, Codes] = {}

    def propose(self, number: int) -> Proposal:
        bandit = self._current_bandit()
        if self._proposed != (bandit, number):  # else the trial could not be stored: the same again
            self._proposed, self._pull = (bandit, number), bandit.propose(number)
        pull = self._pull
        codes = self._decoded.get(pull)
        if codes is None:
            if len(self._decoded) >= REMEMBERED_POINTS:
                self._decoded.clear()
            codes = self._decoded[pull] = self._settings.space.codes_at(pull)
        return Proposal(codes, pull)

    def forget(self) -> None:
        """A bandit cannot unlearn a retracted score, so a new one replays the history."""
        self._bandit = None

    def _current_bandit(self) -> Bandit:
        bandit, settings, history = self._bandit, self._settings, self._history
        if bandit is None:
            bandit = make_bandit(
                settings.bandit,
                settings.space.dimension,
                seed=settings.seed,
                corruption_budget=settings.budget,
            )
            self._followed, self._open = 0, {}
        self._bandit = None  # if this is interrupted, start over rather than go on half updated
        for event in history.events[self._followed :]:
            if isinstance(event, Asked):
                self._start(bandit, event.trial)
            elif isinstance(event, (Told, Added, Stopped, Retracted, Expired)):
                self._end(bandit, event.trial, has_result=isinstance(event, (Told, Added)))
        self._bandit, self._followed = bandit, len(history.events)
        return bandit

    def _start(self, bandit: Bandit, number: int) -> None:
        record = self._history.records[number]
        if record.config != OUTSIDE and self._proposed != (bandit, number):
            bandit.propose(number)  # removal and elimination happen here, so a replay needs it too
        if record.pull is not None:
            bandit.start(number, record.pull)
            self._open[number] = record.pull

    def _end(self, bandit: Bandit, number: int, has_result: bool) -> None:
        record, reward = self._history.records[number], None
        if has_result and record.state != "retracted":
            reward = math.nan if record.score is None else self._settings.sign * record.score
        if number in self._open:
            bandit.observe(number, self._open.pop(number), reward)
        elif reward is not None and record.config != OUTSIDE:
            point = record.pull or self._history.points[record.config]
            bandit.adopt(tuple(0.5 if x == INACTIVE else x for x in point), reward)
