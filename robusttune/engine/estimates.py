"""An arm's mean score with a 90% interval, and its gain over a baseline.

They are worked out on the scores, since the score of a mean reward is not the mean score. An arm's
own scores are weighed against what the other arms predict for it, which pulls back a lucky winner.
Where the scores can be read in several ways, the interval covers each reading.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from robusttune.common.arrays import ROUNDING, Array, Mask
from robusttune.engine.belief import Marginal
from robusttune.engine.surfaces import blind_scores
from robusttune.engine.surrogate.model import NOISE_REPEATS, Model
from robusttune.engine.surrogate.neighbours import are_copies, fine_axes

QUANTILES = np.array([0.5, 0.05, 0.95])  # of an `Estimate`
NODES = np.sinh(np.linspace(-4, 4, 101))  # of the posterior's grid, in deviations
PRIOR_FREEDOM = 3  # of the others' prediction, so that scores far from it overrule it
PEER_WIDTH = 0.75  # in rewards: how near in level the arms are whose noise an arm is likely to have
FENCE = 10.0  # gaps from the best score to the typical one: a run that diverged counts as that poor
NEAR_MISS = 1.0  # in rewards
WIDEST = 1e50  # spreads; its square is still a float
LARGEST_FLOAT = sys.float_info.max


class Estimate(NamedTuple):
    score: float
    low: float
    high: float


def estimate_of(marginal: Marginal, arm: int, level: float) -> Estimate:
    """At this level, and signed so that higher is better."""
    score, low, high = (value + level for value in _levelled(marginal, arm))
    # A level that was measured on other configurations may carry this one past a ceiling.
    log = marginal.fit.log
    told = np.array(log.values) + (level - marginal.fit.level)
    told[marginal.scores.rows] += marginal.last.jitters
    score = float(np.clip(score, np.nanmin(told), np.nanmax(told)))
    return Estimate(score, min(low, score), max(high, score))


def gain_of(marginal: Marginal, arm: int, baseline: int) -> Estimate:
    """Each side's margin adds up as for independent errors (Zou and Donner, 2008)."""
    if arm == baseline:
        return Estimate(0.0, 0.0, 0.0)
    ours, theirs = _levelled(marginal, arm), _levelled(marginal, baseline)
    gain = ours.score - theirs.score
    below = math.hypot(ours.score - ours.low, theirs.high - theirs.score)
    above = math.hypot(ours.high - ours.score, theirs.score - theirs.low)
    return Estimate(gain, gain - below, gain + above)


def _levelled(marginal: Marginal, arm: int) -> Estimate:
    model, scores = marginal.model, marginal.scores
    if not math.isnan(marginal.exact[arm]):
        found = _exact(marginal, arm)
    elif _is_noise_unknown(model):
        return Estimate(float(np.nanmax(scores.values[scores.groups == arm])), -math.inf, math.inf)
    else:
        found = _Noisy(marginal, arm).estimate()
    if marginal.stands_alone[arm]:  # its neighbours may be right
        return _covering(found, model.warp.scores(model.posterior.from_others[0][arm]))
    if marginal.may_be_luck:  # all that it has apart from its neighbours
        luck = ndtri(QUANTILES) * math.sqrt(model.kernel.nugget)
        return _covering(found, model.warp.scores(marginal.mean[arm] + luck))
    return found


def _covering(estimate: Estimate, scores: Array) -> Estimate:
    ends = np.append(scores, estimate)
    return Estimate(estimate.score, float(ends.min()), float(ends.max()))


def _with_copies(marginal: Marginal, arm: int) -> Mask:
    """Per score: whether it is the arm's, or that of a near copy that may show its luck."""
    scores, fine = marginal.scores, fine_axes(marginal.model.kernel.embedding)
    return are_copies(scores.points, scores.points[arm], fine & marginal.may_be_luck)[scores.groups]


class _Noisy:
    """Inside, scores are in the warp's spreads from its centre."""

    def __init__(self, marginal: Marginal, arm: int) -> None:
        self._marginal, self._arm, self._model = marginal, arm, marginal.model
        self._scores, self._warp = marginal.scores, marginal.model.warp
        self._own = (self._scores.groups == arm) & self._scores.valid
        self._counted = marginal.agreeing | self._own
        self._values = np.nan_to_num(self._fenced(self._inside(self._scores.values)))

    def estimate(self) -> Estimate:
        model, scores = self._model, self._scores
        weights = model.worker_weights.weights * scores.valid
        believed = weights * np.where(model.honest > 0.5, model.honest, ROUNDING)
        usual = self._reading(believed)
        # A few runs may agree by chance, but no run's end is steadier than its reports.
        jitter = min(self._marginal.last.noise / 2 / self._warp.spread, WIDEST) ** 2
        # The fit cannot see a variance of u below its own standard error.
        apart = self._reading(believed, jitter, unseen=1 / math.sqrt(len(scores.configs)))
        lows = [usual.low, apart.low]
        # Its first score put it in the race, but its retests were drawn whatever their luck.
        if len(own := np.flatnonzero(self._own & (model.honest > 0.5))) > 1:
            lows.append(self._reading(believed, jitter, without=own[0]).low)
        # A run that fell may have crashed, or it may have failed to learn, as the next one could.
        is_trusted = self._own & (model.worker_trust[scores.workers] > 0.5)
        fell = is_trusted & (model.trust.too_low > 0.5)
        with np.errstate(over="ignore"):
            told = self._inside(scores.values - is_trusted * self._marginal.last.falls)
        as_told = np.where(fell, weights, believed), np.nan_to_num(self._fenced(told))
        drop = self._own_mean(believed, self._values)[0] - self._own_mean(*as_told)[0]
        lows.append(min(lows) - drop)
        # Only runs that look good are let end, so lucky or false ends may outnumber the true ones
        # and vouch for each other. A retest ends whatever its luck.
        if self._marginal.last.are_selected and len(retests := self._values[is_trusted][1:]):
            lows.append(np.quantile(retests, 0.5, method="lower"))
        ends = np.array([usual.score, min(lows), max(usual.high, apart.high)])
        return self._within_sense(*self._outside(ends).tolist())

    def _reading(
        self, weights: Array, least_noise: float = 0, unseen: float = 0, without: int = -1
    ) -> Estimate:
        """The posterior, given the scores so weighted. `unseen` is a share of the noise."""
        model, arm = self._model, self._arm
        noise, freedom = self._noise(weights * self._scores.is_fresh)
        noise = max(noise, least_noise)
        mean, count = self._own_mean(weights * (np.arange(len(weights)) != without), self._values)
        error = math.sqrt(noise / count)
        if self._marginal.stands_alone[arm]:
            return Estimate(*(mean + error * stdtrit(freedom, QUANTILES)))
        others, variance = (moment[arm] for moment in model.posterior.from_others)
        # That a poor arm says little of its neighbours is no doubt about its own scores.
        prior, variance = self._moments(others, variance + model.vagueness(model.seen.means[arm]))
        prior, variance = prior + self._skew(weights), variance + unseen * noise
        nodes = np.sort(np.append(prior + math.sqrt(variance) * NODES, mean + error * NODES))
        middles = (nodes[1:] + nodes[:-1]) / 2
        logs = _log_student(middles - prior, variance, PRIOR_FREEDOM)
        logs += _log_student(middles - mean, error**2, freedom)
        shares = np.append(0, np.cumsum(np.diff(nodes) * np.exp(logs - logs.max())))
        return Estimate(*np.interp(QUANTILES * shares[-1], shares, nodes))

    def _own_mean(self, weights: Array, values: Array) -> tuple[float, float]:
        """And how many scores it is worth."""
        scores, own = self._scores, weights * self._own
        merged = scores.merged_weights[self._arm]
        total = own @ values + merged * self._inside(scores.merged_values[self._arm])
        return total / (own.sum() + merged), own.sum() + merged

    def _noise(self, weights: Array) -> tuple[float, float]:
        """The variance of a run and its degrees of freedom: from the arm's own repeats, and from
        those of the arms at its level."""
        model, scores, arm = self._model, self._scores, self._arm
        level = model.seen.means[arm]
        if scores.merged_weights[arm] > 1:
            return self._moments(level, model.kernel.noise)[1], len(weights)
        totals = scores.total(weights) + ROUNDING
        freedom = np.maximum(totals - scores.total(weights**2) / totals, 0)
        peers = np.exp(-np.square((model.seen.means - level) / PEER_WIDTH) / 2)
        pooled = peers @ scores.scatter(model.rewards, weights) + model.kernel.noise
        usual = self._moments(min(level, self._warp.steepest), pooled / (peers @ freedom + 1))[1]
        own = freedom[arm] + NOISE_REPEATS
        return (scores.scatter(self._values, weights)[arm] + NOISE_REPEATS * usual) / own, own

    def _skew(self, weights: Array) -> float:
        """The score of a mean reward is not the mean score (Duan's smearing, among its equals)."""
        means, believed = self._marginal.mean, weights > ROUNDING
        level, centre = means[self._scores.groups], means[self._arm]
        if not (near := believed & (np.abs(level - centre) < PEER_WIDTH)).any():
            return 0.0
        residuals = self._model.rewards[near] - level[near]
        spread_out = self._of_rewards(centre + residuals - residuals.mean())
        spread_out = spread_out.clip(self._values[believed].min(), self._values[believed].max())
        return float(spread_out.mean() - self._of_rewards(np.array(centre)))

    def _fenced(self, values: Array) -> Array:
        blind = self._inside(blind_scores(self._marginal.fit))
        best = values[self._counted].max()
        if not len(blind) or best <= np.median(blind):
            return values
        fence = best - FENCE * (best - np.median(blind))
        return np.asarray(np.maximum(values, min(fence, np.median(values[self._own]))))

    def _within_sense(self, score: float, low: float, high: float) -> Estimate:
        """No mean lies beyond a floor or a ceiling: an extreme that several arms have scored."""
        told, common = (
            self._scores.values[self._counted],
            self._scores.values[self._scores.is_common],
        )
        least, most = float(told.min()), float(told.max())
        low, high = (
            max(low, least) if least in common else low,
            min(high, most) if most in common else high,
        )
        score = min(max(score, least), most)
        return Estimate(score, min(score, low), max(score, high))

    def _moments(self, mean: float, variance: float) -> tuple[float, float]:
        """Of a reward, as a score."""
        low, high = self._of_rewards(mean + math.sqrt(variance) * np.array([-1, 1]))
        return (low + high) / 2, ((high - low) / 2) ** 2 + ROUNDING**2

    def _of_rewards(self, rewards: Array) -> Array:
        return self._inside(self._warp.scores(rewards))

    def _inside(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            spreads = (values / 2 - self._warp.centre) / self._warp.spread
        return np.asarray(np.clip(spreads, -WIDEST, WIDEST))

    def _outside(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            halves = self._warp.centre + self._warp.spread * values
        return np.asarray(2 * np.clip(halves, -LARGEST_FLOAT / 2, LARGEST_FLOAT / 2))


def _log_student(gaps: Array, variance: float, freedom: float) -> Array:
    """Up to a constant."""
    return np.asarray(-(freedom + 1) / 2 * np.log1p(gaps * gaps / (freedom * variance)))


def _is_noise_unknown(model: Model) -> bool:
    """Nothing was repeated, and a plane would fit all the scores."""
    scores, values = model.scores, model.scores.values[model.scores.valid]
    return not scores.repeated[scores.valid].any() and bool(
        len(values) <= model.kernel.embedding.dimension + 1 or values.min() == values.max()
    )


def _exact(marginal: Marginal, arm: int) -> Estimate:
    """Of no width if the score is the truth. Near misses suggest a measure that merely has few
    outcomes, and a fresh seed may give what a near copy gave."""
    model, scores, exact = marginal.model, marginal.scores, float(marginal.exact[arm])
    own = _with_copies(marginal, arm)
    is_near = np.abs(model.rewards - model.warp.rewards(np.array(exact))) < NEAR_MISS
    offsets = scores.values[own & is_near & scores.valid] / 2 - exact / 2
    margin = min(2 * float(np.abs(offsets).max(initial=0)), LARGEST_FLOAT - abs(exact))
    low = exact - margin * bool((offsets < 0).any())
    return Estimate(exact, low, exact + margin * bool((offsets > 0).any()))
