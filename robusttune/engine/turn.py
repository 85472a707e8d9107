"""Which configurations a worker may run again: workers check each other, and a run must fit."""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask
from robusttune.engine.belief import Belief
from robusttune.engine.budget import Account
from robusttune.engine.surrogate.repeats import control_rows
from robusttune.engine.surrogate.workers import FLOOD
from robusttune.storage.history import History

WORKER_WINDOW = 50  # the latest trials, within which a worker counts as present


class Turn:
    """One worker at one moment. The `account` is that of a budget in cost or time."""

    def __init__(
        self, history: History, belief: Belief, worker: str | None, account: Account | None
    ) -> None:
        self.account = account
        self._history, self._worker = history, worker
        self._barred = [*belief.invalid, *belief.failures.waiting()]
        self._number = belief.first_fits[0].log.worker_names.get(worker, -1)
        # Workers are judged by the measure in which the least trusted one does worst.
        self._fit = min(belief.first_fits, key=lambda fit: fit.model.worker_trust.min())
        self._model = self._fit.model

    def may_retest(self, configs: Indices, in_parallel: bool = False) -> Mask:
        """The worker must be trusted, and have had no more than its share of the runs. Unless
        `in_parallel`, no run of the configuration may be open."""
        trust, recent = self._model.worker_trust, self._model.scores.workers[-WORKER_WINDOW:]
        is_outvoted = np.count_nonzero(trust[np.unique(recent)] > 0.5) > 1
        if is_outvoted and self._number in recent and trust[self._number] < 0.5:
            return np.zeros(len(configs), dtype=bool)
        is_free = ((self.running(configs) == 0) | in_parallel) & ~np.isin(configs, self._barred)
        return np.asarray(self.is_within_share(configs) & is_free)

    def can_afford(self, points: Array, most: float = math.inf) -> Mask:
        """Return whether a run of each point should fit into what is left, and into `most`."""
        if not self.account:
            return np.ones(len(points), dtype=bool)
        return self.account.expected(points) <= min(most, self.account.left)

    def cross_check(self) -> int | None:
        """Where workers disagree, the likelihood sides with one that runs most of the trials. So
        two others, trusted or not, run each control, which shows whether they agree."""
        fit, scores = self._fit, self._model.scores
        counts = np.bincount(scores.workers)
        is_odd = fit.levels.offsets or self._model.worker_trust[scores.workers].min() < 0.5
        if not (self._worker and is_odd and counts.max() > FLOOD * counts.sum()):
            return None
        for config in (fit.log.configs[row] for row in control_rows(fit.log)):
            ran = set(scores.workers[scores.configs[scores.arms] == config])
            is_wanted = self._number == counts.argmax() or len(ran - {counts.argmax()}) < 2
            is_wanted &= config not in self._barred
            if is_wanted and self._number not in ran and not self.running(np.array([config]))[0]:
                return int(config)
        return None

    def is_within_share(self, configs: Indices) -> Mask:
        """Return the configurations of whose trials this worker has had no more than its share."""
        history, scores = self._history, self._model.scores
        present = {record.worker for record in history.records[-WORKER_WINDOW:]} | {self._worker}
        present.discard(None)
        if self._worker is None or len(present) < 2:
            return np.ones(len(configs), dtype=bool)
        ended = scores.configs[scores.arms]
        running = (history.records[number] for number in history.deadlines)
        own = _counts(configs, ended[scores.workers == self._number].tolist())
        own += _counts(configs, [run.config for run in running if run.worker == self._worker])
        total = _counts(configs, ended.tolist()) + self.running(configs)
        return np.asarray(own * len(present) <= total)

    def running(self, configs: Indices) -> Array:
        """Count the open trials of each configuration."""
        return _counts(configs, self._history.running_configs())


def _counts(configs: Indices, among: list[int]) -> Array:
    return np.asarray((configs[:, None] == np.array(among)).sum(axis=1), dtype=float)
