"""The pick's estimated mean score, with a 90% interval.

The pick was chosen for looking good, so two estimates that allow for that are made. The pooled one
pulls its scores towards what its neighbours predict. The direct one averages its retests only, and
keeps the poor runs that the search was content to overlook. The interval spans both.
"""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from robusttune.answer.pick import Standings
from robusttune.arrays import Array

POOLED_FREEDOM = 2.0  # the study's noise level counts as this many of the pick's own repeats
OUTLYING = 8.0  # standard deviations from which a doubted retest is left out
NEAR_MISS = 2.0  # in reward units
LUCK = 1.0  # standard errors that winning the race is taken to have added
WIDENING = 1.3  # the model's own spread is too narrow, since it learnt noise from believed scores


class Estimate(NamedTuple):
    score: float
    low: float
    high: float


def estimate_pick(standings: Standings) -> Estimate:
    if standings.settled[standings.pick]:
        return _settled(standings)
    scores = standings.model.scores
    estimates = np.nan_to_num([_pooled(standings), *_direct(standings)])
    values = scores.values[scores.valid]
    score = float(np.clip((estimates[:, 0] / len(estimates)).sum(), values.min(), values.max()))
    return Estimate(score, min(score, float(estimates.min())), max(score, float(estimates.max())))


def _settled(standings: Standings) -> Estimate:
    """Exact, unless a few near misses suggest an objective that merely has few outcomes."""
    model, pick = standings.model, standings.pick
    exact = float(standings.exact[pick])
    near = np.abs(model.rewards - standings.mean[pick]) < NEAR_MISS
    offsets = (
        model.scores.values[(model.scores.groups == pick) & model.scores.valid & near] / 2
        - exact / 2
    )
    margin = min(2 * float(np.abs(offsets).max(initial=0)), sys.float_info.max - abs(exact))
    return Estimate(
        exact,
        exact - margin * bool((offsets < 0).any()),
        exact + margin * bool((offsets > 0).any()),
    )


def _pooled(standings: Standings) -> Array:
    mean, sd = standings.mean[standings.pick], standings.sd[standings.pick]
    return standings.model.scale.scores(mean + WIDENING * sd * np.array([0, -1.645, 1.645]))


def _direct(standings: Standings) -> list[Array]:
    """Empty if there are too few retests."""
    model, scores = standings.model, standings.model.scores
    own = (scores.groups == standings.pick) & scores.valid
    own &= (model.trust > 0.5) | (model.worker_trust[scores.workers] > 0.5)
    own &= (model.trust > 0.1) | (model.rewards < standings.mean[standings.pick])
    noise = np.sqrt(model.kernel.noise) * np.array([0, -1, 1])
    centre, below, above = model.scale.scores(model.seen.means[standings.pick] + noise)
    unit = above / 2 - below / 2  # the study's noise, in score units at the pick's level
    if not 0 < unit < np.inf:
        return []
    with np.errstate(over="ignore"):
        offsets = (scores.values[own] - centre) / unit
    offsets = offsets[
        (np.abs(offsets) < OUTLYING) | ((model.trust[own] > 0.5) & (np.abs(offsets) < 1e6))
    ]
    if len(offsets) < 3:
        return []
    freedom = len(offsets) - 1 + POOLED_FREEDOM
    variance = (len(offsets) * offsets.var() + POOLED_FREEDOM) / freedom
    error, quantile = np.sqrt(variance / (len(offsets) - 1)), stdtrit(freedom, 0.95)
    mean = offsets[1:].mean() - LUCK * error
    return [centre + unit * (mean + error * quantile * np.array([0, -1, 1]))]
