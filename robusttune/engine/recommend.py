"""The pick or the front, and each member's estimates with a 90% interval.

An arm's own scores are weighed against what the other arms predict for it. That pulls back a pick
that won by luck, and lets every nearby score count.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from robusttune.common.arrays import Array, Indices, Mask
from robusttune.engine.belief import Belief, Marginal, narrowed
from robusttune.engine.surrogate.divergence import outside
from robusttune.engine.surrogate.model import Model
from robusttune.engine.utility import undominated
from robusttune.results import CONFIRMING_SCORES

TIE = 0.5  # standard errors within which two members of a front are level
CLEAR_LEAD = 4.0  # standard errors
COVERAGE = 0.9
WIDENING = 1.5  # measured: the model's own spread is too narrow for a pick that won a race
LEVEL_WITH_PICK = 0.5  # in rewards: the configurations whose residuals show the skew
NEAR_MISS = 1.0  # in rewards
LARGEST = sys.float_info.max


class Estimate(NamedTuple):
    score: float
    low: float
    high: float


class Ranking:
    """`front` has the members, from the best in the first objective on: with one objective, the
    pick. It is empty if no arm keeps the limits."""

    def __init__(self, belief: Belief, stable_only: bool = True) -> None:
        self.belief = belief
        stable = outside(belief.zones if stable_only else [], belief.scores.points)
        self.eligible, self.feasible = (
            narrowed(belief.has_score, stable),
            belief.feasible_among(stable),
        )
        # Keeping a limit once is not enough for a place.
        vouched = [belief.is_backed(m) | m.neighbours_keep for m in belief.limited]
        allowed = np.flatnonzero(narrowed(self.feasible, *vouched * belief.is_retested))
        self.front: Indices = allowed
        if len(allowed):
            self.front = self._front(allowed) if belief.is_front else self._pick(allowed)

    def leaders(self) -> Indices:
        """The believed arms, from the best on. A front's members come in a random order."""
        belief = self.belief
        if belief.is_front and len(self.front):
            return np.random.default_rng(0).permutation(self.front)
        first = belief.objectives[0]
        order = np.lexsort((first.sd - first.mean, -belief.log_feasible.round()))
        return order[(self.eligible & belief.believed)[order]]

    def runners_up(self) -> Indices:
        """With one objective: the next after the pick, of those with a believed score."""
        order = self.leaders()
        is_sound = self.feasible & (self.belief.objectives[0].support > 0.5)
        return order[is_sound[order] & ~np.isin(order, self.front)]

    def withheld(self) -> Indices:
        """The arms that wait for a retest, and by their own claim would join the front."""
        belief = self.belief
        claims = np.array([marginal.claimed for marginal in belief.objectives])
        is_beaten = (belief.at_arms.mean[:, self.front, None] >= claims[:, None]).all(0).any(0)
        is_believed = np.all([m.support > 0.5 for m in belief.marginals], axis=0)
        is_open = is_believed & (belief.log_feasible > math.log(0.5)) & ~belief.believed
        return np.flatnonzero(belief.waiting & is_open & ~is_beaten)

    def nearest(self) -> int:
        """The arm that misses the limits by the least."""
        misses = np.zeros(len(self.eligible))
        for marginal in self.belief.limited:
            low, high = marginal.limits
            misses += np.maximum(np.maximum(low - marginal.mean, marginal.mean - high), 0)
        return int(np.where(self.belief.believed, misses, np.inf).argmin())

    def missing_scores(self, arm: int) -> int:
        """How many more agreeing scores would confirm it; 0 if it is confirmed."""
        return max(_missing_scores(marginal, arm) for marginal in self.belief.marginals)

    def _pick(self, arms: Indices) -> Indices:
        (objective,) = self.belief.objectives
        mean, sd, support = objective.mean[arms], objective.sd[arms], objective.support[arms]
        is_believed = narrowed(np.ones(len(arms), dtype=bool), support > 0.5)
        pick = int(np.where(is_believed, mean - sd, -np.inf).argmax())
        if not math.isnan(objective.settled[arms[pick]]):  # rewards are rounded; scores are not
            return arms[[np.nanargmax(objective.settled[arms])]]
        # A tie goes to more runs, or each retest would hand the pick to an untested neighbour.
        is_tied = mean[pick] - mean <= np.hypot(sd, sd[pick])
        runs = np.where(is_tied, np.minimum(support.round(), CONFIRMING_SCORES), 0)
        if runs[pick] < runs.max():
            pick = int(np.where(runs == runs.max(), mean, -np.inf).argmax())
        return arms[[pick]]

    def _front(self, arms: Indices) -> Indices:
        values = np.array([marginal.values for marginal in self.belief.objectives])
        mean, sd, _ = self.belief.at_arms
        arms = arms[undominated(values[:, arms])]
        arms = arms[_worth_having(mean[:, arms], sd[:, arms])]
        return arms[np.argsort(-values[0, arms], kind="stable")]


def estimate_of(marginal: Marginal, arm: int) -> Estimate:
    """Levelled, and signed so that higher is better."""
    if not math.isnan(marginal.exact[arm]):
        return _exact(marginal, arm)
    model, scores = marginal.model, marginal.scores
    values = scores.values[scores.valid]
    if _is_noise_unknown(model):
        return Estimate(float(np.nanmax(scores.values[scores.groups == arm])), -math.inf, math.inf)
    mean, margin = _in_rewards(model, arm)
    ends, skew = model.warp.scores(mean + margin * np.array([0, -1, 1])), _skew(marginal, arm)
    score, low, high = (min(max(end + skew, -LARGEST), LARGEST) for end in ends.tolist())
    score = np.clip(score, values.min(), values.max())
    if values.min() == values.max():
        low = high = score
    return Estimate(float(score), float(min(score, low)), float(max(score, high)))


def gain_of(marginal: Marginal, arm: int, baseline: int) -> Estimate:
    """Each side's margin adds up as for independent errors (Zou and Donner, 2008)."""
    if arm == baseline:
        return Estimate(0.0, 0.0, 0.0)
    ours, theirs = estimate_of(marginal, arm), estimate_of(marginal, baseline)
    gain = ours.score - theirs.score
    below = math.hypot(ours.score - ours.low, theirs.high - theirs.score)
    above = math.hypot(ours.high - ours.score, theirs.score - theirs.low)
    return Estimate(gain, gain - below, gain + above)


def _missing_scores(marginal: Marginal, arm: int) -> int:
    if not math.isnan(marginal.settled[arm]):
        return 0
    scores, weights = marginal.scores, marginal.model.worker_weights.weights
    own = scores.groups == arm
    agreeing = own & marginal.agreeing
    is_sound = scores.is_independent(agreeing) and 2 * weights[agreeing].sum() > weights[own].sum()
    return max(CONFIRMING_SCORES - int(agreeing.sum()), 0 if is_sound else 1)


def _worth_having(mean: Array, sd: Array) -> Mask:
    """Not one whose only lead is within its error, while it trails far in another objective."""
    kept = np.zeros(mean.shape[1], dtype=bool)
    for point in np.argsort(-mean.sum(axis=0), kind="stable"):
        gaps, errors = mean[:, kept] - mean[:, [point]], np.hypot(sd[:, kept], sd[:, [point]])
        is_level, is_ahead = gaps > -TIE * errors, gaps > CLEAR_LEAD * errors
        kept[point] = not ((is_level | is_ahead).all(axis=0) & is_ahead.any(axis=0)).any()
    return kept


def _is_noise_unknown(model: Model) -> bool:
    """Nothing was repeated, and a plane would fit all the scores."""
    scores, values = model.scores, model.scores.values[model.scores.valid]
    return not scores.repeated[scores.valid].any() and bool(
        len(values) <= model.kernel.embedding.dimension + 1 or values.min() == values.max()
    )


def _in_rewards(model: Model, arm: int) -> tuple[float, float]:
    """The mean and its margin. Repeats, where there are any, say how noisy the scores are."""
    own = model.scores.groups == arm
    weights = (model.honest * model.worker_weights.weights)[own]
    seen = model.seen.means[arm]
    scatter, freedom = model.scatter
    usual = scatter / freedom if freedom > 2 else model.kernel.noise
    # The study's noise counts as two of the arm's own repeats.
    own_freedom = max(weights.sum() - 1, 0) + 2
    noise = (weights @ np.square(model.rewards[own] - seen) + 2 * usual) / own_freedom
    if model.scores.merged_weights[arm] > 1:
        noise = model.kernel.noise
    # That a poor arm says little of its neighbours is no doubt about its own scores.
    vague = float(model.vagueness(seen)) / (1 + model.scores.merged_weights[arm])
    variance = noise / model.seen.weights[arm] + max(model.seen.doubts[arm] - vague, 0)
    others, others_variance = (moment[arm] for moment in model.posterior.from_others)
    others_variance += vague
    gain = others_variance / (others_variance + variance)
    quantile = stdtrit(max(freedom, own_freedom), (1 + COVERAGE) / 2)
    return others + gain * (seen - others), WIDENING * quantile * math.sqrt(gain * variance)


def _skew(marginal: Marginal, arm: int) -> float:
    """The score of a mean reward is not the mean score (Duan's smearing, among its equals)."""
    model = marginal.model
    level, centre = marginal.mean[marginal.scores.groups], marginal.mean[arm]
    near = marginal.agreeing & (np.abs(level - centre) < LEVEL_WITH_PICK)
    if not near.any():
        return 0.0
    residuals = model.rewards[near] - level[near]
    spread_out = model.warp.scores(centre + residuals - residuals.mean()) / near.sum()
    return float(spread_out.sum() - model.warp.scores(np.array(centre)))


def _exact(marginal: Marginal, arm: int) -> Estimate:
    """Of no width, unless a few near misses suggest a measure that merely has few outcomes."""
    scores, exact = marginal.scores, float(marginal.exact[arm])
    near = (scores.groups == arm) & (
        np.abs(marginal.model.rewards - marginal.mean[arm]) < NEAR_MISS
    )
    offsets = scores.values[near & scores.valid] / 2 - exact / 2
    margin = min(2 * float(np.abs(offsets).max(initial=0)), LARGEST - abs(exact))
    return Estimate(
        exact,
        exact - margin * bool((offsets < 0).any()),
        exact + margin * bool((offsets > 0).any()),
    )
