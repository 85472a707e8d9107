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

from robusttune.common.arrays import ROUNDING, Array
from robusttune.engine.belief import Marginal
from robusttune.engine.surfaces import blind_scores
from robusttune.engine.surrogate.model import NOISE_REPEATS, Model
from robusttune.engine.surrogate.neighbours import are_copies, fine_axes

UPPER_END = 0.95  # the quantile
PEER_WIDTH = (
    0.75  # in rewards: how near in level the arms are whose noise an arm is expected to have
)
FENCE = 10.0  # gaps from the best score to the typical one: a run that diverged counts as that poor
NEAR_MISS = 1.0  # in rewards
WIDEST = 1e50  # spreads; its square is still a float
FALLS = 1


class Estimate(NamedTuple):
    score: float
    low: float
    high: float


def estimate_of(marginal: Marginal, arm: int) -> Estimate:
    """Levelled, and signed so that higher is better."""
    model, scores = marginal.model, marginal.scores
    if not math.isnan(marginal.exact[arm]):
        found = _exact(marginal, arm)
    elif _is_noise_unknown(model):
        return Estimate(float(np.nanmax(scores.values[scores.groups == arm])), -math.inf, math.inf)
    else:
        found = _Noisy(marginal, arm).estimate()
    if marginal.peaks.lone[arm]:  # its neighbours may be right
        theirs = float(model.warp.scores(model.posterior.from_others[0][arm]))
        found = found._replace(low=min(found.low, theirs))
    return found


def gain_of(marginal: Marginal, arm: int, baseline: int) -> Estimate:
    """Each side's margin adds up as for independent errors (Zou and Donner, 2008)."""
    if arm == baseline:
        return Estimate(0.0, 0.0, 0.0)
    ours, theirs = estimate_of(marginal, arm), estimate_of(marginal, baseline)
    gain = ours.score - theirs.score
    below = math.hypot(ours.score - ours.low, theirs.high - theirs.score)
    above = math.hypot(ours.high - ours.score, theirs.score - theirs.low)
    return Estimate(gain, gain - below, gain + above)


class _Noisy:
    """Inside, scores are in the warp's spreads from its centre."""

    def __init__(self, marginal: Marginal, arm: int) -> None:
        self._marginal, self._arm, self._model = marginal, arm, marginal.model
        scores, self._warp = marginal.scores, marginal.model.warp
        self._own = (scores.groups == arm) & scores.valid
        values, blind = self._inside(scores.values), self._inside(blind_scores(marginal.fit))
        if len(blind) and (best := np.nanmax(values[marginal.agreeing | self._own])) > np.median(
            blind
        ):
            fence = best - FENCE * (best - np.median(blind))
            values = np.maximum(values, min(fence, np.median(values[self._own])))
        self._values = np.nan_to_num(values)
        self._voice = self._model.worker_weights.weights * scores.valid

    def estimate(self) -> Estimate:
        model, scores = self._model, self._marginal.scores
        believed = self._voice * np.where(model.honest > 0.5, model.honest, ROUNDING)
        usual = self._reading(believed)
        readings = [usual, self._reading(believed, hidden=1 / math.sqrt(len(scores.configs)))]
        # Its first score put it in the race, and its retests were drawn without regard to luck.
        if len(own := np.flatnonzero(self._own & (model.honest > 0.5))) > 1:
            readings.append(self._reading(believed, without=own[0]))
        # A run that fell may have crashed, or it may have failed to learn, as the next one could.
        fell = (model.trust.too_low > 0.5) & (model.worker_trust[scores.workers] > 0.5)
        fell &= self._own | (FALLS == 2)
        if fell.any():
            readings.append(self._reading(np.where(fell, self._voice, believed)))
        ends = usual.score, min(each.low for each in readings), max(each.high for each in readings[:2])
        score, low, high = self._outside(np.array(ends)).tolist()
        told = scores.values[self._marginal.agreeing | self._own]
        score = float(np.clip(score, told.min(), told.max()))
        return Estimate(score, min(score, low), max(score, high))

    def _reading(self, weights: Array, hidden: float = 0, without: int | None = None) -> Estimate:
        """`hidden`: a share of the noise. So much of u's variance would not show in the scores."""
        model, arm = self._model, self._arm
        noise, freedom = self._noise(weights * model.scores.is_fresh)
        own = weights * self._own * (np.arange(len(weights)) != without)
        merged = model.scores.merged_weights[arm]
        count = own.sum() + merged
        mean = (own @ self._values + merged * self._inside(model.scores.merged_values)[arm]) / count
        others, variance = (moment[arm] for moment in model.posterior.from_others)
        variance += float(model.vagueness(model.seen.means[arm]))
        prior, prior_variance = self._moments(others, variance)
        prior, prior_variance = prior + self._skew(weights), prior_variance + hidden * noise
        is_alone = self._marginal.peaks.lone[arm]
        gain = 1 if is_alone else prior_variance / (prior_variance + noise / count)
        score = prior + gain * (mean - prior)
        margin = stdtrit(freedom, UPPER_END) * math.sqrt(gain * noise / count)
        return Estimate(score, score - margin, score + margin)

    def _moments(self, mean: float, variance: float) -> tuple[float, float]:
        """Of a reward, as a score."""
        low, high = self._of_rewards(mean + math.sqrt(variance) * np.array([-1, 1]))
        return (low + high) / 2, ((high - low) / 2) ** 2 + ROUNDING**2

    def _noise(self, weights: Array) -> tuple[float, float]:
        """The variance of a run and its degrees of freedom: from the arm's own repeats, and from
        those of the arms at its level."""
        model, scores, arm = self._model, self._marginal.scores, self._arm
        totals = scores.total(weights) + ROUNDING
        centres = scores.total(weights * self._values) / totals
        scatter = scores.total(weights * np.square(self._values - centres[scores.groups]))
        freedom = np.maximum(totals - scores.total(weights**2) / totals, 0)
        level = model.seen.means
        peers = np.exp(-np.square((level - level[arm]) / PEER_WIDTH) / 2) * (
            np.abs(level - level[arm]) < 3 * PEER_WIDTH
        )
        by_model = self._moments(level[arm], model.kernel.noise)[1]
        if model.scores.merged_weights[arm] > 1:
            return by_model, len(weights)
        usual = (peers @ scatter + by_model) / (peers @ freedom + 1)
        own = freedom[arm] + NOISE_REPEATS
        return (scatter[arm] + NOISE_REPEATS * usual) / own, own + NOISE_REPEATS

    def _skew(self, weights: Array) -> float:
        """The score of a mean reward is not the mean score (Duan's smearing, among its equals)."""
        marginal, model = self._marginal, self._model
        level, centre = marginal.mean[marginal.scores.groups], marginal.mean[self._arm]
        near = (weights > 0.5) & (np.abs(level - centre) < PEER_WIDTH)
        if not near.any():
            return 0.0
        residuals = model.rewards[near] - level[near]
        spread_out = self._of_rewards(centre + residuals - residuals.mean())
        spread_out = spread_out.clip(
            self._values[weights > 0.5].min(), self._values[weights > 0.5].max()
        )
        return float(spread_out.mean() - self._of_rewards(np.array(centre)))

    def _of_rewards(self, rewards: Array) -> Array:
        return self._inside(self._warp.scores(rewards))

    def _inside(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((values / 2 - self._warp.centre) / self._warp.spread, -WIDEST, WIDEST)

    def _outside(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            halves = self._warp.centre + self._warp.spread * values
        return np.asarray(2 * np.clip(halves, -sys.float_info.max / 2, sys.float_info.max / 2))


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
    is_near = np.abs(model.rewards - marginal.mean[arm]) < NEAR_MISS
    own = scores.groups == arm
    if marginal.may_be_luck:
        embedding = model.kernel.embedding
        fine = fine_axes(embedding.levels, embedding.ordered)
        own = are_copies(scores.points, scores.points[arm], fine)[scores.groups]
    offsets = scores.values[own & is_near & scores.valid] / 2 - exact / 2
    margin = min(2 * float(np.abs(offsets).max(initial=0)), sys.float_info.max - abs(exact))
    low, high = (
        exact - margin * bool((offsets < 0).any()),
        exact + margin * bool((offsets > 0).any()),
    )
    if marginal.may_be_luck and (scores.groups[own] == arm).all():
        # Without a near copy, all that it has apart from its neighbours may be luck.
        luck = ndtri(UPPER_END) * math.sqrt(model.kernel.nugget)
        low = min(low, float(model.warp.scores(marginal.mean[arm] - luck)))
    return Estimate(exact, low, high)
