"""The search for the usual budget: an opening, then a guided bandit, with retests between."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort

import numpy as np

from robusttune.arrays import Array, Point
from robusttune.bandits.bandit import Bandit
from robusttune.blas import single_threaded
from robusttune.model.fits import Pool
from robusttune.model.stability import without_unstable
from robusttune.randomness import generator
from robusttune.search.algorithms import guided_bandit
from robusttune.search.estimators import Round
from robusttune.search.opening import Opening
from robusttune.search.replay import Search
from robusttune.search.retests import Retests
from robusttune.settings import Settings
from robusttune.space import Codes
from robusttune.storage.history import History

SHORTEST_OPENING, LONGEST_OPENING = 5, 24
STABILITY_FROM = 0.6  # of the budget; an attack that looks like divergence is mostly spent by then
MODELLED_RUNNING = 64


class GuidedSearch(Search):
    def __init__(self, settings: Settings, history: History, pool: Pool) -> None:
        super().__init__(history, settings.sign)
        self._settings, self._space, self._pool = settings, settings.space, pool
        self._opening = Opening(settings.space, history, settings.seed)

    def propose(self, number: int, worker: str | None) -> tuple[Codes, Point | None]:
        if self._is_opening():
            codes = self._opening.untried(number)
            if codes is not None:
                return codes, None
            if not len(self._pool.log):
                return self._opening.least_tried(), None
        with single_threaded():
            return self._propose_by_model(number, worker)

    def _is_opening(self) -> bool:
        planned = (self._settings.n_trials or math.inf) / 5
        length, scores = min(max(planned, SHORTEST_OPENING), LONGEST_OPENING), len(self._pool.log)
        return scores < length / 2 or scores + len(self._history.deadlines) < length

    def _propose_by_model(self, number: int, worker: str | None) -> tuple[Codes, Point | None]:
        history, model = self._history, self._pool.model()
        retests = Retests(history, model, self._pool.log.worker_names, worker)
        may_retest = retests.is_useful if self._settings.retests else lambda group: False
        group = retests.scheduled(self._settings.n_trials) if self._settings.retests else None
        if group is not None:
            return history.codes[model.scores.configs[group]], None

        bandit = self._current_bandit()
        running = [
            history.points[config] for config in history.running_configs()[-MODELLED_RUNNING:]
        ]
        rng = generator(self._settings.seed, number, b"candidates")
        # Every other late trial looks for a stable answer; the rest see whether the trouble lasts.
        late = number >= STABILITY_FROM * (self._settings.n_trials or 0)
        if late and rng.random() < 0.5:
            model = without_unstable(model)
        self._estimator.begin(
            Round(self._space, model, np.array(running), rng, self._is_new, may_retest)
        )
        pull = bandit.propose(number)

        # An arm's point is matched as it is: decoding it could round to a new configuration.
        arms = np.flatnonzero((model.scores.points == pull).all(axis=1))
        if not len(arms):
            codes = self._space.codes_at(pull)
            if codes not in history.configs:
                return codes, pull
            arms = np.flatnonzero(model.scores.configs == history.configs[codes])
        if len(arms) and may_retest(arms[0]):
            return history.codes[model.scores.configs[arms[0]]], pull
        untried = self._opening.untried(number)
        return untried or history.codes[model.scores.configs[retests.unavoidable()]], pull

    def _is_new(self, point: Array) -> bool:
        return self._space.codes_at(point.tolist()) not in self._history.configs

    def _new_bandit(self) -> Bandit:
        settings = self._settings
        bandit, self._estimator = guided_bandit(settings.bandit, settings.budget, settings.seed)
        self._ranked: list[float] = []
        return bandit

    def _reward(self, value: float) -> float:
        """A master needs rewards in [0, 1]: a score's rank among those before it."""
        if math.isnan(value):
            return 0.0
        insort(self._ranked, value)
        rank = bisect_left(self._ranked, value) + bisect_right(self._ranked, value)
        return rank / (2 * len(self._ranked))

    def _adopt(self, bandit: Bandit, number: int, reward: float) -> None:
        """The pooled estimator already has every score."""
