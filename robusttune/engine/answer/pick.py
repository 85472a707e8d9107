"""How the evaluated configurations rank: which to recommend, and which to retest."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.surrogate.divergence import outside, unstable_zones
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.noise import settled_values
from robusttune.engine.surrogate.regions import RADIUS

CONFIRMING = 3  # agreeing scores that confirm a configuration
MOST_CHECKS = 6  # scores of one claim, where scores are exact
RECHECK_SHARE = 0.15  # of the history: an exact pick with no score in that last part is run again


class Ranking:
    def __init__(self, model: Model, stable_only: bool = True) -> None:
        self.model = model
        scores = model.scores
        stable = outside(unstable_zones(model) if stable_only else [], scores.points)
        self.has_score = stable & (scores.total(scores.valid) > 0)
        self.support = scores.total(model.honest * model.worker_weights.weights * scores.valid)
        self.mean, variance = model.posterior.at_observed
        self.sd = np.sqrt(variance)
        self.exact = np.where(
            self.has_score, settled_values(scores, model.worker_weights.weights), np.nan
        )
        self.settled = ~np.isnan(self.exact)
        self.deterministic = bool(self.settled.any())
        if self.deterministic:
            self.mean = np.where(self.settled, model.warp.rewards(self.exact), self.mean)
            self.sd[self.settled] = 0
        self.pick = self._choose()

    def _choose(self) -> int:
        merit = self.mean - self.sd
        believed = self.has_score & (self.support > 0.5)
        merit[~(believed if believed.any() else self.has_score)] = -np.inf
        pick = int(merit.argmax())
        if self.settled[pick]:  # rewards are rounded and bounded; exact scores are not
            return int(np.nanargmax(self.exact))
        # A tie goes to more runs, or each retest would hand the pick to an untested neighbour.
        tied = self.has_score & (self.mean[pick] - self.mean <= np.hypot(self.sd, self.sd[pick]))
        runs = np.where(tied, np.minimum(self.support.round(), CONFIRMING), 0)
        if runs[pick] == runs.max():
            return pick
        return int(np.where(runs == runs.max(), self.mean, -np.inf).argmax())

    @cached_property
    def missing_scores(self) -> int:
        return self.missing_scores_of(self.pick)

    def missing_scores_of(self, group: int) -> int:
        """How many more agreeing scores would confirm it; 0 if it is confirmed."""
        if self.settled[group]:
            return 0
        scores, weight = self.model.scores, self.model.worker_weights.weights
        own = scores.groups == group
        agreeing = own & scores.valid & (self.model.honest > 0.5)
        sound = scores.is_independent(agreeing) and 2 * weight[agreeing].sum() > weight[own].sum()
        return max(CONFIRMING - int(agreeing.sum()), 0 if sound else 1)

    def retest_priority(self, running: Array) -> Array:
        """Optimism about each configuration, or -inf where a retest could teach nothing."""
        if self.deterministic:
            return np.where(running == 0, self._open_claims(), -np.inf)
        kept = (1 + self.support) / (1 + self.support + running)  # of the doubt, once those end
        priority = self.mean + RADIUS * self.sd * np.sqrt(kept)
        # One whose scores are all doubted has nothing to its name but what its neighbours have.
        priority = np.where(self.support > 0.5, priority, np.minimum(priority, self.mean))
        return np.where(self.has_score, priority, -np.inf)

    def _open_claims(self) -> Array:
        """The expected gain of each unsettled claim to beat the best settled score."""
        model, scores, best = self.model, self.model.scores, int(np.nanargmax(self.exact))
        claims = scores.values > self.exact[best]
        standing = self.has_score & ~self.settled & (2 * scores.total(claims) >= scores.counts)
        gain = scores.total(claims * model.honest * (model.rewards - self.mean[best]))
        priority = np.where(standing & (scores.counts < MOST_CHECKS), gain, -np.inf)
        latest = np.flatnonzero(scores.groups == best)[-1]
        if scores.values[latest] != self.exact[best]:
            priority[best] = np.inf
        elif scores.rows[latest] < (1 - RECHECK_SHARE) * scores.rows[-1]:  # not checked for a while
            priority[best] = 0
        return priority
