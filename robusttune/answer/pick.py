"""How the evaluated configurations rank: which to recommend, and which to retest."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from robusttune.arrays import Array
from robusttune.model.determinism import settled_values
from robusttune.model.model import Model
from robusttune.model.stability import without_unstable

CAUTION = 1.0
THIN_EVIDENCE = 0.25  # the penalty, in reward units, for having no trusted score of one's own
HOPE = 1.5
CONFIRMING_SCORES = 3
WORTH_A_RETEST = 0.08  # trust from which a doubted high score may yet be a narrow optimum
STALE = 0.2  # a settled pick is checked again once this share of the history is newer
MOST_CHECKS = 6  # of one claim of a deterministic objective


class Standings:
    def __init__(self, model: Model) -> None:
        self.model = model = without_unstable(model)
        scores = model.scores
        self.has_score = scores.total(scores.valid) > 0
        self.support = scores.total(model.trust * model.jury.voice * scores.valid)
        self.mean, variance = model.posterior.at_observed
        self.sd = np.sqrt(variance)
        self.thinness = THIN_EVIDENCE / (1 + self.support)
        self.exact = settled_values(scores, model.jury.voice)
        self.settled = ~np.isnan(self.exact)
        self.deterministic = bool(self.settled.any())
        if self.deterministic:
            self.mean = np.where(self.settled, model.scale.rewards(self.exact), self.mean)
            self.sd[self.settled] = self.thinness[self.settled] = 0
        self.pick = self._choose()

    def _choose(self) -> int:
        merit = self.mean - CAUTION * self.sd - self.thinness
        merit[~self.has_score] = -np.inf
        pick = int(merit.argmax())
        # Rewards are rounded and bounded; exact scores are not.
        return int(np.nanargmax(self.exact)) if self.settled[pick] else pick

    @cached_property
    def missing_scores(self) -> int:
        """How many more agreeing scores would confirm the pick; 0 if it is confirmed."""
        if self.settled[self.pick]:
            return 0
        scores, voice = self.model.scores, self.model.jury.voice
        own = scores.groups == self.pick
        agreeing = own & scores.valid & (self.model.trust > 0.5)
        sound = scores.witnessed(agreeing) and 2 * voice[agreeing].sum() > voice[own].sum()
        return max(CONFIRMING_SCORES - int(agreeing.sum()), 0 if sound else 1)

    def retest_priority(self, running: Array) -> Array:
        """Optimism about each configuration, or -inf where a retest could teach nothing."""
        if self.deterministic:
            return np.where(running == 0, self._open_claims(), -np.inf)
        scores, trust = self.model.scores, self.model.trust
        kept = (1 + self.support) / (1 + self.support + running)  # of the doubt, once those end
        priority = self.mean + HOPE * self.sd * np.sqrt(kept) + self.thinness * kept
        alone = (scores.counts + running == 1)[scores.groups]
        bold = alone & (trust > WORTH_A_RETEST) & (trust < 0.5)
        priority[scores.groups[bold]] = np.maximum(
            priority[scores.groups[bold]], self.model.rewards[bold]
        )
        return np.where(self.has_score, priority, -np.inf)

    def _open_claims(self) -> Array:
        """The expected gain of each unsettled claim to beat the best settled score."""
        model, scores, best = self.model, self.model.scores, int(np.nanargmax(self.exact))
        claims = scores.values > self.exact[best]
        above = scores.total(claims)
        standing = ~self.settled & (2 * above >= scores.counts) & (scores.counts < MOST_CHECKS)
        gain = scores.total(claims * model.trust * (model.rewards - self.mean[best]))
        priority = np.where(standing, gain, -np.inf)
        latest = np.flatnonzero(scores.groups == best)[-1]
        if scores.values[latest] != self.exact[best]:
            priority[best] = np.inf
        elif scores.rows[latest] < (1 - STALE) * scores.rows[-1]:
            priority[best] = 0
        return priority
