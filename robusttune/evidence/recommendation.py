"""The pick's estimated mean score, with a 90% interval."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from robusttune.evidence.standings import Standings

POOLED_FREEDOM = 3.0  # the study's noise level counts as this many of the pick's own repeats
WIDENING = 1.0


class Estimate(NamedTuple):
    score: float
    low: float
    high: float


def estimate_pick(standings: Standings) -> Estimate:
    """The posterior pulls the pick's own scores towards what its neighbours predict, which undoes
    the luck for which it was picked."""
    model, pick = standings.model, standings.pick
    if standings.settled[pick]:
        return Estimate(*[float(standings.exact[pick])] * 3)
    scores = model.scores
    weights = model.trust * model.jury.voice * (scores.groups == pick)
    freedom = max(weights.sum() - 1, 0) + POOLED_FREEDOM
    scatter = weights @ np.square(model.rewards - model.seen.means[pick])
    noise = (scatter + POOLED_FREEDOM * model.kernel.noise) / freedom
    prior_mean, prior_variance = (moment[pick] for moment in model.posterior.from_others)
    own_variance = model.seen.variances(noise)[pick]
    gain = prior_variance / (prior_variance + own_variance)
    mean = prior_mean + gain * (model.seen.means[pick] - prior_mean)
    margin = WIDENING * stdtrit(freedom + POOLED_FREEDOM, 0.95) * np.sqrt(gain * own_variance)
    score, low, high = model.scale.scores(mean + margin * np.array([0, -1, 1]))
    values = scores.values[scores.valid]
    score = np.clip(score, values.min(), values.max())
    return Estimate(float(score), float(min(low, score)), float(max(high, score)))
