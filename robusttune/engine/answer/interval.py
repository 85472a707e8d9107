"""A leader's estimated mean score, with a 90% interval.

Its own scores are weighed against what the other configurations predict for it. That pulls back a
pick that won by luck, and lets every nearby score count.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from robusttune.engine.answer.pick import Ranking
from robusttune.engine.surrogate.model import Model

COVERAGE = 0.9
WIDENING = 1.5  # measured: the model's own spread is too narrow for a pick that won a race
LEVEL_WITH_PICK = 0.5  # in rewards: the configurations whose residuals show the skew
NEAR_MISS = 1.0  # in rewards


class Estimate(NamedTuple):
    score: float
    low: float
    high: float


def estimate_of(ranking: Ranking, group: int) -> Estimate:
    if ranking.settled[group]:
        return _settled(ranking, group)
    model, scores = ranking.model, ranking.model.scores
    values = scores.values[scores.valid]
    if _is_noise_unknown(model):
        own = scores.values[scores.groups == group]
        return Estimate(float(np.nanmax(own)), -math.inf, math.inf)
    mean, margin = _in_rewards(model, group)
    skew = _skew(ranking, group)
    score, low, high = model.warp.scores(mean + margin * np.array([0, -1, 1])) + skew
    score = np.clip(score, values.min(), values.max())
    if values.min() == values.max():
        low = high = score
    return Estimate(float(score), float(min(score, low)), float(max(score, high)))


def interval_of(model: Model, group: int) -> tuple[float, float]:
    """For any configuration that has a score."""
    if _is_noise_unknown(model):
        return -math.inf, math.inf
    mean, margin = _in_rewards(model, group)
    low, high = model.warp.scores(mean + margin * np.array([-1, 1])).tolist()
    return low, high


def _is_noise_unknown(model: Model) -> bool:
    """Nothing was repeated, and a plane would fit all the scores."""
    scores, values = model.scores, model.scores.values[model.scores.valid]
    return not scores.repeated[scores.valid].any() and bool(
        len(values) <= model.kernel.embedding.dimension + 1 or values.min() == values.max()
    )


def _in_rewards(model: Model, pick: int) -> tuple[float, float]:
    """The mean and its margin. Repeats, where there are any, say how noisy the scores are."""
    own = model.scores.groups == pick
    weights = (model.honest * model.worker_weights.weights)[own]
    seen = model.seen.means[pick]
    scatter, freedom = model.scatter()
    usual = scatter / freedom if freedom > 2 else model.kernel.noise
    # The study's noise counts as two of the pick's own repeats.
    own_freedom = max(weights.sum() - 1, 0) + 2
    noise = (weights @ np.square(model.rewards[own] - seen) + 2 * usual) / own_freedom
    if model.scores.merged_weights[pick] > 1:
        noise = model.kernel.noise
    variance = noise / model.seen.weights[pick] + model.seen.doubts[pick]
    others, others_variance = (moment[pick] for moment in model.posterior.from_others)
    gain = others_variance / (others_variance + variance)
    quantile = stdtrit(max(freedom, own_freedom), (1 + COVERAGE) / 2)
    return others + gain * (seen - others), WIDENING * quantile * math.sqrt(gain * variance)


def _skew(ranking: Ranking, group: int) -> float:
    """The score of a mean reward is not the mean score (Duan's smearing, among the leaders)."""
    model, scores = ranking.model, ranking.model.scores
    level, centre = ranking.mean[scores.groups], ranking.mean[group]
    near = scores.valid & (level > centre - LEVEL_WITH_PICK) & (model.honest > 0.5)
    if not near.any():
        return 0.0
    residuals = model.rewards[near] - level[near]
    spread_out = model.warp.scores(centre + residuals - residuals.mean()) / near.sum()
    return float(spread_out.sum() - model.warp.scores(np.array(centre)))


def _settled(ranking: Ranking, pick: int) -> Estimate:
    """Exact, unless a few near misses suggest an objective that merely has few outcomes."""
    model = ranking.model
    exact = float(ranking.exact[pick])
    near = (model.scores.groups == pick) & (np.abs(model.rewards - ranking.mean[pick]) < NEAR_MISS)
    offsets = model.scores.values[near & model.scores.valid] / 2 - exact / 2
    margin = min(2 * float(np.abs(offsets).max(initial=0)), sys.float_info.max - abs(exact))
    return Estimate(
        exact,
        exact - margin * bool((offsets < 0).any()),
        exact + margin * bool((offsets > 0).any()),
    )
