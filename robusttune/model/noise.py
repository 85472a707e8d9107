"""How far honest repeats lie apart, learnt from repeats alone.

Fitted together with the surface, the noise would grow until it covered every lie.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robusttune.arrays import Array
from robusttune.model.scores import Scores

FREEDOM = 6  # of Student's t for honest noise
LYING_STUDIES = 0.3  # the prior share of studies that have lies
LIE_GAP = 3.0  # variance of a gap with a lie; between any two standardised rewards it is 2
REPEAT_NOISE, REPEAT_NOISE_LOG_SD = 0.03, 1.5  # the prior of an honest reward's variance
VARIANCES = np.geomspace(REPEAT_NOISE**2, 1, 12)  # the grid: up to the variance of all rewards
LIE_SHARES = np.linspace(0, 0.5, 6)  # and the share of gaps that have a lie


class Repeats(NamedTuple):
    noise: float  # the variance of an honest reward
    has_lies: float  # the probability that the study has any


def read_repeats(scores: Scores, rewards: Array) -> Repeats:
    """Gaps between successive repeats are noise or, in a study that has lies, some are anything."""
    earlier, later = scores.successive_repeats
    gaps = rewards[later] - rewards[earlier]
    if not mostly_ties(scores):
        gaps = gaps[gaps != 0]
    scored = scores.total(scores.valid)
    failed_by_chance = bool(((scored > 0) & (scored < scores.counts)).any())
    if scores.few_outcomes:
        return Repeats(math.inf, failed_by_chance)
    if not len(gaps):
        return Repeats(math.inf, max(LYING_STUDIES, failed_by_chance))
    variances, shares = VARIANCES, LIE_SHARES
    honest = student(gaps[:, None] ** 2, 2 * variances)
    false = shares[:, None, None]
    anything = student(gaps[:, None] ** 2, LIE_GAP)
    likelihood = np.log((1 - false) * honest + false * anything).sum(axis=1)
    likelihood -= (np.log(variances / REPEAT_NOISE) / REPEAT_NOISE_LOG_SD) ** 2 / 2
    posterior = np.exp(likelihood - likelihood.max())
    posterior *= np.where(shares, LYING_STUDIES / (len(shares) - 1), 1 - LYING_STUDIES)[:, None]
    posterior /= posterior.sum()
    noise = math.exp(posterior.sum(axis=0) @ np.log(variances))
    return Repeats(noise, max(1 - posterior[0].sum(), failed_by_chance))


def mostly_ties(scores: Scores) -> bool:
    """Otherwise a repeat that is equal to the digit is a reused seed or a cache, or a score with
    few values, and no sign of small noise."""
    earlier, later = scores.successive_repeats
    return bool(2 * np.sum(scores.values[earlier] == scores.values[later]) > len(later))


def student(squares: Array, variance: float | Array) -> Array:
    power = (FREEDOM + 1) / 2
    peak = math.gamma(power) / math.gamma(FREEDOM / 2) / np.sqrt(math.pi * FREEDOM * variance)
    return np.asarray(peak * np.exp(-power * np.log(1 + squares / (FREEDOM * variance))))
