"""Which configurations keep the limits, and which of those no other dominates."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from robusttune.common.arrays import Array, Mask
from robusttune.engine.answer.pick import Ranking
from robusttune.engine.surrogate.divergence import Zone, outside, unstable_zones
from robusttune.engine.surrogate.warp import ROUNDING
from robusttune.engine.tradeoffs.hypervolume import undominated, worth_having
from robusttune.engine.tradeoffs.surfaces import Gauge

SURE = 0.97  # the probability from which a configuration is believed to keep the limits
BOLD = 2.5  # standard deviations above its neighbours, from which a lone score is a mere claim
WILDLY_BOLD = 4.0  # deviations; such a score waits even in a study without retests
RETESTED_SHARE = 0.055  # of the trials, from which a study counts as having retests


class Belief:
    """One measure at each configuration."""

    def __init__(self, gauge: Gauge) -> None:
        surface, scores = gauge.surface, gauge.surface.scores
        self.gauge, self.ranking = gauge, Ranking(surface, stable_only=False)
        self.mean, self.sd = self.ranking.mean, self.ranking.sd
        self.agreeing = scores.total(scores.valid & (surface.honest > 0.5))
        self.claimed = scores.total(surface.rewards) / scores.counts
        # Where retests repeat a measure to the digit, so would a believed first score.
        self.exact = self.ranking.exact.copy()
        if self.ranking.deterministic:
            lone = ~scores.repeated & (surface.honest > 0.5)
            self.exact[scores.groups[lone]] = scores.values[lone]
        is_exact = ~np.isnan(self.exact)
        self.mean = np.where(is_exact, surface.warp.rewards(self.exact), self.mean)
        self.sd = np.where(is_exact, 0, self.sd)
        self.values = np.where(is_exact, self.exact, surface.warp.scores(self.mean))

    @property
    def boldness(self) -> Array:
        """In standard deviations above its neighbours."""
        surface = self.gauge.surface
        others, variance = surface.posterior.from_others
        return np.asarray((self.claimed - others) / np.sqrt(variance + surface.kernel.noise))

    def log_keeps(self) -> Array:
        low, high = self.gauge.limits
        is_within = (low <= self.values) & (self.values <= high)
        by_model = log_within(self.gauge, self.mean, self.sd)
        if_exact = np.where(is_within, 0, np.minimum(by_model, np.log(ROUNDING)))
        # The neighbours cannot vouch for one that has never been seen to keep the limit.
        scores, honest = self.gauge.surface.scores, self.gauge.surface.honest
        has_kept = scores.total((low <= scores.values) & (scores.values <= high) & (honest > 0.5))
        by_model = np.where(has_kept, by_model, np.minimum(by_model, np.log(1 - SURE)))
        return np.where(np.isnan(self.exact), by_model, if_exact)


def log_within(gauge: Gauge, mean: Array, sd: Array, margin: float = 0) -> Array:
    """The logarithm of the chance that a reward is inside the limit by this margin."""
    chance = np.zeros(len(mean))
    for side, end in zip((1, -1), gauge.limits, strict=True):
        if np.isfinite(end):
            room = side * (mean - gauge.surface.warp.rewards(end)) - margin
            chance += log_ndtr(room / np.maximum(sd, ROUNDING))
    return chance


class Standing:
    def __init__(self, gauges: list[Gauge]) -> None:
        self.beliefs = [Belief(gauge) for gauge in gauges]
        self.objectives = [b for b in self.beliefs if b.gauge.measure.is_objective]
        self.limited = [b for b in self.beliefs if b.gauge.measure.is_limited]
        self.scores = scores = gauges[0].surface.scores
        self.mean = np.array([belief.mean for belief in self.objectives])
        self.sd = np.array([belief.sd for belief in self.objectives])
        self.typical = np.array([belief.gauge.typical for belief in self.objectives])
        self.log_keeps = sum((b.log_keeps() for b in self.limited), np.zeros(len(scores.configs)))
        self.has_score = scores.total(scores.valid) > 0
        self.agreeing = np.min([belief.agreeing for belief in self.beliefs], axis=0)
        # Where next to nothing is run again, as in others' results, little can wait for a retest.
        self._is_retested = 1 - 1 / scores.counts.mean() >= RETESTED_SHARE
        boldness = (scores.counts == 1) * np.array([belief.boldness for belief in self.beliefs])
        self.is_bold = self._must_wait = (boldness > BOLD).any(axis=0)
        if not self._is_retested:  # one claim could empty a front or break a limit
            self._must_wait = (boldness[len(self.objectives) == 1 :] > WILDLY_BOLD).any(axis=0)

    @cached_property
    def zones(self) -> list[Zone]:
        return unstable_zones(self.beliefs[0].gauge.fit.model)

    @cached_property
    def believed(self) -> Mask:
        """It has a believed score of every measure, and none that only a retest could bear out."""
        return _narrowed(
            self.has_score,
            self.agreeing > 0,
            ~self._must_wait,
            outside(self.zones, self.scores.points),
        )

    @cached_property
    def feasible(self) -> Mask:
        """Surely so, or if none is, probably."""
        return _narrowed(self.believed & (self.log_keeps > np.log(0.5)), self.is_sure)

    @property
    def is_sure(self) -> Mask:
        return np.asarray(self.log_keeps >= np.log(SURE))

    @cached_property
    def front(self) -> Mask:
        """With one objective, the pick. Keeping the limits once is not enough for a place."""
        allowed = _narrowed(self.feasible, self._is_vouched_for() | (not self._is_retested))
        front = np.zeros(len(allowed), dtype=bool)
        if len(self.objectives) > 1:
            front[allowed] = undominated(np.array([b.values[allowed] for b in self.objectives]))
            front[front] = worth_having(self.mean[:, front], self.sd[:, front])
        elif allowed.any():
            merit = np.where(allowed, self.mean[0] - self.sd[0], -np.inf)
            front[np.lexsort((self.objectives[0].values, merit))[-1]] = True
        return front

    @property
    def withheld(self) -> Mask:
        """Those that wait for a retest, and by their own claim would join the front."""
        claims = np.array([belief.claimed for belief in self.objectives])
        is_beaten = (self.mean[:, self.front, None] >= claims[:, None]).all(axis=0).any(axis=0)
        is_open = (self.agreeing > 0) & (self.log_keeps > np.log(0.5)) & ~self.believed
        return np.asarray(self._must_wait & is_open & ~is_beaten)

    @property
    def nearest(self) -> int:
        """The configuration that misses the limits by the least."""
        misses = np.zeros(len(self.believed))
        for belief in self.limited:
            low, high = belief.gauge.surface.warp.rewards(belief.gauge.limits)
            misses += np.maximum(np.maximum(low - belief.mean, belief.mean - high), 0)
        return int(np.where(self.believed, misses, np.inf).argmin())

    def missing_scores(self, group: int) -> int:
        return max(belief.ranking.missing_scores_of(group) for belief in self.beliefs)

    def _is_vouched_for(self) -> Mask:
        """For each limit, by a retest or by its neighbours."""
        is_vouched = np.ones(len(self.believed), dtype=bool)
        for belief in self.limited:
            others, variance = belief.gauge.surface.posterior.from_others
            by_others = log_within(belief.gauge, others, BOLD / 2 * np.sqrt(variance))
            is_vouched &= (belief.agreeing > 1) | (by_others >= np.log(SURE))
        return is_vouched


def _narrowed(chosen: Mask, *wishes: Mask) -> Mask:
    """By each wish in turn, unless that would leave nothing."""
    for wish in wishes:
        chosen = chosen & wish if (chosen & wish).any() else chosen
    return chosen
