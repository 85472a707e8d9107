"""Which configuration is retested, where there are limits or several objectives."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.answer.pick import CONFIRMING
from robusttune.engine.search.doubts import CHECKS
from robusttune.engine.search.retests import LAST_TRIALS, Retests
from robusttune.engine.tradeoffs.hypervolume import MARGIN, Reaches
from robusttune.engine.tradeoffs.standing import Standing
from robusttune.storage.history import History

JOINT_RETEST_SHARE = 0.22  # each member of a front needs some, and so does a limit
EXACT_END_SHARE = 0.055  # of a budget, where all measures repeat to the digit


class JointRetests(Retests):
    """Workers are judged by the measure in which the least trusted one does worst."""

    def __init__(
        self,
        history: History,
        standing: Standing,
        workers: dict[str | None, int],
        worker: str | None,
        rng: np.random.Generator,
    ) -> None:
        surfaces = (belief.gauge.surface for belief in standing.beliefs)
        super().__init__(
            history, min(surfaces, key=lambda s: s.worker_trust.min()), workers, worker
        )
        self._standing = standing
        allowed = standing.feasible if standing.feasible.any() else standing.believed
        self._reaches = (
            Reaches(standing.mean[:, allowed], standing.typical, rng) if allowed.any() else None
        )

    def scheduled(self, n_trials: int | None) -> int | None:
        if (disputed := self._tie_break()) is not None:
            return disputed
        if self.is_distrusted() or not self._reaches:
            return None
        if (claim := self._claim()) is not None:
            return claim
        left, is_final = self._left_of(n_trials)
        if all(belief.ranking.deterministic for belief in self._standing.beliefs):
            is_final = is_final and left < EXACT_END_SHARE * (n_trials or 0) + CONFIRMING
        if not is_final and not self._is_routine_due(left):
            return None
        priority = self._priority.copy()
        if not is_final or left <= LAST_TRIALS:
            self._put_pick_first(priority)
        if is_final:
            priority[~self._fair] = -np.inf
        best = int(priority.argmax())
        return best if priority[best] > -np.inf and self._fair[best] else None

    def is_useful(self, group: int) -> bool:
        return False

    @property
    def _share(self) -> float:
        return JOINT_RETEST_SHARE

    @property
    def _recommended(self) -> Mask:
        return self._standing.front if self._standing.front.any() else self._standing.believed

    def _put_pick_first(self, priority: Array) -> None:
        """Or the members of the front that have not been retested."""
        standing = self._standing
        for group in np.flatnonzero(standing.front).tolist():
            is_pick = len(standing.objectives) == 1
            lacking = standing.missing_scores(group) if is_pick else 2 - standing.agreeing[group]
            if lacking > self._running[group]:
                priority[group] = max(priority[group], 0) + MARGIN

    def _claim(self) -> int | None:
        """A lone score that would change the front, were it believed. Of n that are taken for
        lies, about √n are checked."""
        standing, scores, reaches = self._standing, self._standing.scores, self._reaches
        if not reaches:
            return None
        would_count = reaches.leads(np.array([b.claimed for b in standing.objectives])) > 0
        would_count |= not standing.feasible.any()
        for belief in standing.limited:
            low, high = belief.gauge.surface.warp.rewards(belief.gauge.limits)
            would_count &= (low <= belief.claimed) & (belief.claimed <= high)
        flattered = np.any([b.gauge.surface.trust.too_high > 0.5 for b in standing.beliefs], axis=0)
        is_sound = self.model.worker_trust[scores.workers] > 0.5
        doubted = scores.total(flattered & is_sound) > 0
        open_ = would_count & (scores.counts == 1) & (scores.total(is_sound & scores.valid) > 0)
        due = open_ & standing.is_bold & (standing.agreeing > 0)
        if np.sum(doubted & (scores.counts > 1)) ** 2 < CHECKS * np.sum(open_ & doubted):
            due |= open_ & doubted
        honest = scores.total(np.min([b.gauge.surface.honest for b in standing.beliefs], axis=0))
        due &= self._fair & (self._running == 0)
        return int(np.where(due, honest, -1).argmax()) if due.any() else None

    @cached_property
    def _priority(self) -> Array:
        """What each configuration may add to the front of the others that have been retested."""
        standing, reaches = self._standing, self._reaches
        if not reaches:
            return np.full(len(standing.has_score), -np.inf)
        is_solid = standing.feasible & (standing.agreeing + self._running > 1)
        along = np.where(is_solid[:, None], reaches.of(standing.mean), 0)
        second, first = np.sort(np.vstack([along, np.zeros(along.shape[1])]), axis=0)[-2:]
        others: Array = first + (along == first) * (second - first)
        gains = reaches.expected_gains(standing.mean, standing.sd, others)
        tries = standing.scores.counts + self._running
        priority = gains * np.exp(standing.log_keeps) / tries**2
        is_settled = np.all([belief.ranking.settled for belief in standing.beliefs], axis=0)
        return np.where(standing.has_score & ~is_settled & (priority > 0), priority, -np.inf)
