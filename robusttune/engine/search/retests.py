"""When a trial is spent on a retest, of what, and on which worker."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.answer.pick import CONFIRMING, Ranking
from robusttune.engine.search.doubts import doubted_claim
from robusttune.engine.surrogate.divergence import FALL, unstable_zones
from robusttune.engine.surrogate.model import Model
from robusttune.storage.history import History

# Of the trials. A budget keeps half as many for its end, and spreads the honest share before it.
RETEST_SHARE = 0.11
RETEST_SHARE_UNDER_LIES = 0.22
SHORTEST_CONFIRMED = 10  # a smaller budget keeps no trial for its end
LAST_TRIALS = 6  # of a budget, which go to the pick before any contender
WORKER_WINDOW = 50  # trials within which a worker counts as present


class Retests:
    def __init__(
        self,
        history: History,
        model: Model,
        workers: dict[str | None, int],
        worker: str | None,
    ) -> None:
        self._history, self.model = history, model
        self._workers, self._worker = workers, worker
        self._ending = True

    def scheduled(self, n_trials: int | None) -> int | None:
        """The configuration to retest now, if it is time for one and this worker can."""
        if (disputed := self._tie_break()) is not None:
            return disputed
        if (claim := self._claim()) is not None and self.can_check(claim):
            return claim
        left, final = self._left_of(n_trials)
        # Until the last trials, unstable zones are retested too, to see whether the trouble lasts.
        self._ending = left <= LAST_TRIALS
        if final and not self._ending and unstable_zones(self.model, hunch=True):
            final = False  # the search goes on, inside the zone and beside it
        if not final and not self._is_routine_due(left):
            return None
        if self._ranking.deterministic:
            final = final and left < LAST_TRIALS
            if not final and not self._is_due(RETEST_SHARE):
                return None
        priority = np.where(self._confirmable(left) | (not final), self._priority, -np.inf)
        if self.is_distrusted() or not self._ranking.has_score.any():
            return None
        if not final or self._ending:
            self._put_pick_first(priority)
        if final:
            priority = np.where(self._fair, priority, -np.inf)
        best = int(priority.argmax())
        # Otherwise the retest stays due, for the next worker to take.
        return best if priority[best] > -np.inf and self._fair[best] else None

    def confirming(self, left: int) -> int:
        """The configuration for the first of `left` trials that are all retests: the pick until it
        is confirmed, then a doubted claim, then a contender that could still be confirmed."""
        runs = self.model.scores.counts + self._running
        priority = np.where(self._confirmable(left), self._priority, -np.inf)
        claim = self._claim()
        if claim is not None and self._confirmable(left)[claim] and not self._running[claim]:
            priority[claim] = priority.max(initial=0) + 1
        self._put_pick_first(priority)
        return int(np.lexsort((-runs, self._recommended, priority))[-1])

    def _confirmable(self, left: int) -> Mask:
        """Another could become the pick in the last trials, and then stay unconfirmed."""
        return np.asarray(self.model.scores.counts + self._running + left >= CONFIRMING)

    def _claim(self) -> int | None:
        return doubted_claim(self.model)

    @property
    def _recommended(self) -> Mask:
        return np.asarray(np.arange(len(self._running)) == self._ranking.pick)

    def unavoidable(self) -> int:
        """The most useful retest, for when nothing untried is left."""
        counts = self.model.scores.counts + self._running
        # A configuration that has only failed, or lags, still gets a turn now and then.
        starved = counts < np.sqrt(counts.sum()) / 2
        order = np.lexsort((-counts, np.where(starved, np.inf, self._priority), self._fair))
        return int(order[-1])

    def is_useful(self, group: int) -> bool:
        return bool(
            self._fair[group]
            and self._ranking.has_score[group]
            and not self._running[group]
            and not self._ranking.deterministic
        )

    def can_check(self, group: int) -> bool:
        return bool(self._fair[group] and not self._running[group] and not self.is_distrusted())

    def _left_of(self, n_trials: int | None) -> tuple[int, bool]:
        """The trials that are left, and whether they are those kept for confirmation."""
        planned = n_trials or 0
        left = planned - self._history.n_finished - len(self._history.deadlines)
        kept = max(self._share / 2 * planned, CONFIRMING - 1) * (planned >= SHORTEST_CONFIRMED)
        return left, 0 < left <= kept

    @property
    def _share(self) -> float:
        return RETEST_SHARE_UNDER_LIES if self.model.repeats.has_lies > 0.5 else RETEST_SHARE

    def _is_routine_due(self, left: int) -> bool:
        """Retests are spread out, so that no single moment decides the answer."""
        if left > 0:  # the last one waits for the end
            return left * RETEST_SHARE > 1 and self._is_due(RETEST_SHARE)
        return self._is_due(self._share)

    @cached_property
    def _priority(self) -> Array:
        return self._ranking.retest_priority(self._running)

    def _tie_break(self) -> int | None:
        """A configuration on which two other workers are far apart."""
        model, number = self.model, self._workers.get(self._worker, -1)
        for group in model.worker_weights.disputes if self._worker else ():
            own = model.scores.groups == group
            far_apart = np.ptp(model.rewards[own]) > FALL
            if far_apart and number not in model.scores.workers[own] and not self._running[group]:
                return group
        return None

    def _put_pick_first(self, priority: Array) -> None:
        """If it lacks scores, or has no believed one from the later half of the study."""
        ranking, scores = self._ranking, self.model.scores
        believed = (scores.groups == ranking.pick) & (self.model.honest > 0.5)
        stale = 2 * scores.rows[believed].max(initial=0) < scores.rows.max()
        missing = max(ranking.missing_scores, stale)
        if not ranking.deterministic and missing > self._running[ranking.pick]:
            priority[ranking.pick] = np.inf

    def is_distrusted(self) -> bool:
        trust, number = self.model.worker_trust, self._workers.get(self._worker, 0)
        others = np.unique(self.model.scores.workers[-WORKER_WINDOW:])
        return bool(number in others and trust[number] < 0.5 < trust[others].max())

    def _is_due(self, share: float) -> bool:
        pause = math.ceil(1 / share) - 1
        latest = self._history.records[-pause:]
        return len(latest) == pause and not any(r.is_retest and not r.pull for r in latest)

    @cached_property
    def _ranking(self) -> Ranking:
        return Ranking(self.model, stable_only=self._ending)

    @cached_property
    def _running(self) -> Array:
        running = np.array(self._history.running_configs())
        return np.asarray((self.model.scores.configs[:, None] == running).sum(axis=1), dtype=float)

    @cached_property
    def _fair(self) -> Mask:
        """Where this worker has had no more than its share of a configuration's trials."""
        history, scores = self._history, self.model.scores
        present = {record.worker for record in history.records[-WORKER_WINDOW:]} | {self._worker}
        present.discard(None)
        if self._worker is None or len(present) < 2:
            return np.ones(len(scores.configs), dtype=bool)
        mine = scores.total(scores.workers == self._workers.get(self._worker, -1))
        for trial in history.deadlines:
            if history.records[trial].worker == self._worker:
                mine += scores.configs == history.records[trial].config
        everyone = scores.counts + self._running
        return np.asarray(mine * len(present) <= everyone)
