"""When a trial is spent on a retest, of what, and on which worker."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from robusttune.answer.pick import Standings
from robusttune.arrays import Array, Mask
from robusttune.model.model import Model
from robusttune.storage.history import History

FINAL_SHARE = 0.12  # of a known budget, spent on retests alone
# Until then one trial in so many is a retest, so that no single moment decides the answer.
PLANNED_GAP, ANYTIME_GAP, DETERMINISTIC_GAP = 10, 5, 10
DETERMINISTIC_FINAL = 5  # trials
CONFIRMING = 6  # the last trials, in which an unconfirmed pick goes before its rivals
DISPUTE = 0.7  # in reward units
RECENT_TRIALS = 40  # a worker that had none of the latest trials is taken to be gone


class Retests:
    def __init__(
        self, history: History, model: Model, workers: dict[str | None, int], worker: str | None
    ) -> None:
        self._history, self._model = history, model
        self._workers, self._worker = workers, worker

    def scheduled(self, n_trials: int | None) -> int | None:
        """The configuration to retest now, if it is time for one and this worker can."""
        history = self._history
        if (disputed := self._tie_break()) is not None:
            return disputed
        left = (n_trials or 0) - history.n_finished - len(history.deadlines)
        final = n_trials is not None and 0 < left <= max(
            FINAL_SHARE * n_trials, min(3, n_trials // 5)
        )
        gap = PLANNED_GAP if left > 0 else ANYTIME_GAP
        if not final and not self._is_due(gap):
            return None
        if self._standings.deterministic:
            final = final and left <= DETERMINISTIC_FINAL
            if not final and not self._is_due(DETERMINISTIC_GAP):
                return None
        priority = self._standings.retest_priority(self._running)
        if self._is_distrusted():
            return None
        if not final or left <= CONFIRMING:
            self._put_pick_first(priority)
        if final:
            priority = np.where(self._fair, priority, -np.inf)
        best = int(priority.argmax())
        # Otherwise the retest stays due, for the next worker to take.
        return best if priority[best] > -np.inf and self._fair[best] else None

    def unavoidable(self) -> int:
        """The most useful retest, for when nothing untried is left."""
        priority = self._standings.retest_priority(self._running)
        counts = self._model.scores.counts + self._running
        # A configuration that has only failed, or lags, still gets a turn now and then.
        starved = counts < np.sqrt(counts.sum()) / 2
        order = np.lexsort((-counts, np.where(starved, np.inf, priority), self._fair))
        return int(order[-1])

    def is_useful(self, group: int) -> bool:
        return bool(
            self._fair[group]
            and self._standings.has_score[group]
            and not self._running[group]
            and not self._standings.deterministic
        )

    def _tie_break(self) -> int | None:
        """A configuration on which two other workers are far apart."""
        model, number = self._model, self._workers.get(self._worker, -1)
        for group in model.panel.disputes if self._worker else ():
            own = model.scores.groups == group
            far_apart = np.ptp(model.rewards[own]) > DISPUTE
            if far_apart and number not in model.scores.workers[own] and not self._running[group]:
                return group
        return None

    def _put_pick_first(self, priority: Array) -> None:
        standings = self._standings
        if not standings.deterministic and standings.missing_scores > self._running[standings.pick]:
            priority[standings.pick] = np.inf

    def _is_distrusted(self) -> bool:
        trust, number = self._model.worker_trust, self._workers.get(self._worker, 0)
        others = np.unique(self._model.scores.workers[-RECENT_TRIALS:])
        return bool(number in others and trust[number] < 0.5 < trust[others].max())

    def _is_due(self, gap: int) -> bool:
        return not any(record.is_retest for record in self._history.records[1 - gap :])

    @cached_property
    def _standings(self) -> Standings:
        return Standings(self._model)

    @cached_property
    def _running(self) -> Array:
        running = np.array(self._history.running_configs())
        return np.asarray((self._model.scores.configs[:, None] == running).sum(axis=1), dtype=float)

    @cached_property
    def _fair(self) -> Mask:
        """Where this worker has had no more than its share of a configuration's trials."""
        history, scores = self._history, self._model.scores
        present = {record.worker for record in history.records[-RECENT_TRIALS:]} | {self._worker}
        present.discard(None)
        if self._worker is None or len(present) < 2:
            return np.ones(len(scores.configs), dtype=bool)
        mine = scores.total(scores.workers == self._workers.get(self._worker, -1))
        for trial in history.deadlines:
            if history.records[trial].worker == self._worker:
                mine += scores.configs == history.records[trial].config
        everyone = scores.counts + self._running
        return np.asarray(mine * len(present) <= everyone)
