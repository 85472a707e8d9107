"""The search for the usual budget: an opening, then a guided bandit, with retests between."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort

import numpy as np

from robusttune.bandits.bandit import Bandit
from robusttune.common.arrays import Array, Point
from robusttune.common.blas import single_threaded
from robusttune.common.randomness import generator, uniform
from robusttune.engine.search.algorithms import guided_bandit
from robusttune.engine.search.opening import Opening
from robusttune.engine.search.replay import Search
from robusttune.engine.search.retests import Retests
from robusttune.engine.search.view import Round
from robusttune.engine.surrogate.changes import control_rows
from robusttune.engine.surrogate.divergence import unstable_zones
from robusttune.engine.surrogate.fits import Fits
from robusttune.measures import is_several
from robusttune.settings import Settings
from robusttune.space import Codes
from robusttune.storage.history import History

STABILITY_FROM = 0.75  # of the budget; an attack that looks like divergence is mostly spent by then
MOST_PENDING = 150  # open trials that the model is told of


class GuidedSearch(Search):
    def __init__(self, settings: Settings, history: History, *fits: Fits) -> None:
        """`fits` has one for each measure."""
        super().__init__(history, settings.sign)
        self._settings, self._space, self._fits = settings, settings.space, fits[0]
        self._all_fits = fits
        self._opening = Opening(settings.space, history, settings.seed)

    def propose(self, number: int, worker: str | None) -> tuple[Codes, Point | None]:
        if self._opening.lasts(len(self._fits.log), is_several(self._settings.direction)):
            codes = self._opening.untried(number)
            if codes is not None:
                return codes, None
            if not len(self._fits.log):
                return self._opening.least_tried(), None
        with single_threaded():
            return self._propose_by_model(number, worker)

    def _propose_by_model(self, number: int, worker: str | None) -> tuple[Codes, Point | None]:
        history, retests = self._history, self._retests(number, worker)
        model = retests.model
        if self._settings.retests:
            if (group := retests.scheduled(self._settings.n_trials)) is not None:
                return history.codes[model.scores.configs[group]], None
            for fits in () if retests.is_distrusted() else self._all_fits:
                if (config := self._witness(fits)) is not None:
                    return history.codes[config], None
        if self._is_blind(number) and (codes := self._opening.untried(number)):
            return codes, None

        bandit = self._current_bandit()
        round_ = self._estimator.round = self._round(number, retests)
        pull = bandit.propose(number)

        # An arm's point is matched as it is: decoding it could round to a new configuration.
        arms = np.flatnonzero((model.scores.points == pull).all(axis=1))
        if not len(arms):
            codes = self._space.codes_at(pull)
            if codes not in history.configs:
                return codes, pull
            arms = np.flatnonzero(model.scores.configs == history.configs[codes])
        if len(arms) and round_.may_check(arms[0]):
            return history.codes[model.scores.configs[arms[0]]], pull
        untried = self._opening.untried(number)
        return untried or history.codes[model.scores.configs[retests.unavoidable()]], pull

    def _is_blind(self, number: int) -> bool:
        """A model that has found no pattern only seeks the corners. So the opening goes on while
        all trials fail or score the same, and on half of the trials while they are mostly noise."""
        models = [fits.model() for fits in self._all_fits]
        if not any(np.ptp(model.rewards) for model in models):
            return True
        is_noise = all(model.kernel.noise > model.kernel.signal for model in models)
        return is_noise and uniform(self._settings.seed, number, b"blind") < 0.5

    def _retests(self, number: int, worker: str | None) -> Retests:
        return Retests(self._history, self._fits.model(), self._fits.log.worker_names, worker)

    def _witness(self, fits: Fits) -> int | None:
        """An ordinary configuration to run again: all of them after a move; after a hint of a
        step, one after another until one repeats its score."""
        log, levels, model = fits.log, fits.fit().levels, fits.model()
        doubted = model.scores.configs[model.scores.groups[model.honest < 0.5]]
        for since in filter(None, (levels.first_row, levels.hinted)):
            run = {*log.configs[since:], *self._history.running_configs()}
            for config in (int(log.configs[row]) for row in control_rows(log)):
                if config not in run:
                    return config
                if since != levels.first_row and config not in doubted:
                    break
        return None

    def _round(self, number: int, retests: Retests) -> Round:
        history, settings, model = self._history, self._settings, self._fits.model()
        rng = generator(settings.seed, number, b"candidates")
        # Every other late trial looks for a stable answer; the rest see whether the trouble lasts.
        late = number >= STABILITY_FROM * (settings.n_trials or 0)
        return Round(
            space=self._space,
            model=retests.model,
            fit=self._fits.fit(),
            running=np.array(
                [history.points[c] for c in history.running_configs()[-MOST_PENDING:]]
            ),
            avoided=unstable_zones(model, hunch=True) if rng.random() < 0.5 and late else [],
            rng=rng,
            is_new=self._is_new,
            may_retest=lambda group: settings.retests and retests.is_useful(group),
            may_check=lambda group: settings.retests and retests.can_check(group),
        )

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
