"""The search for thousands of cheap scores: a bandit that judges each arm by its own scores."""

from __future__ import annotations

from robusttune.bandits import Bandit, make_bandit
from robusttune.common.arrays import Point
from robusttune.engine.search.replay import Search
from robusttune.settings import Settings
from robusttune.space import INACTIVE, Codes
from robusttune.storage.history import History

REMEMBERED_POINTS = 10_000


class UnguidedSearch(Search):
    """The bandit repeats its leaders by itself, so no retests are scheduled."""

    def __init__(self, settings: Settings, history: History) -> None:
        super().__init__(history, settings.sign)
        self._settings = settings
        self._proposed: tuple[Bandit, int] | None = None
        self._pull: Point = ()
        self._decoded: dict[Point, Codes] = {}

    def propose(self, number: int, worker: str | None) -> tuple[Codes, Point | None]:
        bandit = self._current_bandit()
        if self._proposed != (bandit, number):  # else the trial could not be stored: the same again
            self._proposed, self._pull = (bandit, number), bandit.propose(number)
        pull = self._pull
        codes = self._decoded.get(pull)
        if codes is None:
            if len(self._decoded) >= REMEMBERED_POINTS:
                self._decoded.clear()
            codes = self._decoded[pull] = self._settings.space.codes_at(pull)
        return codes, pull

    def _new_bandit(self) -> Bandit:
        settings = self._settings
        return make_bandit(
            settings.bandit,
            settings.space.dimension,
            seed=settings.seed,
            corruption_budget=settings.budget,
        )

    def overrule(self) -> None:
        """A replay proposes for every asked trial, so it has the same trace."""

    def _replay_proposal(self, bandit: Bandit, number: int) -> None:
        if self._proposed != (bandit, number):
            bandit.propose(number)  # removal and elimination happen here, so a replay needs it too

    def _adopt(self, bandit: Bandit, number: int, reward: float) -> None:
        record = self._history.records[number]
        point = record.pull or self._history.points[record.config]
        bandit.adopt(tuple(0.5 if x == INACTIVE else x for x in point), reward)
