"""The noise: how far honest repeats lie apart, and whether they agree to the digit.

It is learnt from repeats alone. Fitted with the surface, it would grow until it covered every lie.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from robusttune.common.arrays import Array
from robusttune.engine.observations import Scores

FREEDOM = 6  # of Student's t for honest noise
LYING_STUDIES = 0.3  # the prior share of studies that have lies
LIE_GAP = 3.0  # variance of a gap with a lie; between any two standardised rewards it is 2
REPEAT_NOISE, REPEAT_NOISE_LOG_SD = 0.03, 1.5  # the prior of an honest reward's variance
VARIANCES = np.geomspace(REPEAT_NOISE**2, 1, 12)  # the grid: up to the variance of all rewards
LIE_SHARES = np.linspace(0, 0.5, 6)  # and the share of gaps that have a lie
TIE_SIGNIFICANCE = 0.02  # for more ties than chance would give
SETTLING_SCORES = 3  # equal ones, in a study where some repeats differ
LATEST_SCORES = 4  # of each configuration, that say whether repeats agree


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


def settled_values(scores: Scores, weights: Array) -> Array:
    """Each configuration's score where repeats settle it; all NaN if the objective is noisy."""
    settled = np.full(len(scores.configs), np.nan)
    valid = scores.valid
    repeated = np.flatnonzero(valid & (scores.total(valid)[scores.groups] > 1))
    rows_of: dict[int, list[int]] = defaultdict(list)
    for row, group in zip(repeated.tolist(), scores.groups[repeated].tolist(), strict=True):
        rows_of[group].append(row)
    agreement = _agreement(scores, list(rows_of.values()))
    if not agreement:
        return settled
    needed = 2 if agreement == 1 else SETTLING_SCORES
    for group, rows in rows_of.items():
        votes: dict[float, float] = defaultdict(float)
        for value, weight in zip(scores.values[rows].tolist(), weights[rows].tolist(), strict=True):
            votes[value] += weight
        usual = max(votes, key=votes.__getitem__)
        agreeing = [row for row in rows if scores.values[row] == usual]
        majority = round(2 * votes[usual]) > round(sum(votes.values()))
        if majority and len(agreeing) >= needed and scores.is_independent(agreeing):
            settled[group] = usual
    return settled


def _agreement(scores: Scores, repeats: list[list[int]]) -> float:
    """The share of retests that repeat a score; 0 unless most do, and chance cannot explain it."""
    values = scores.values.tolist()
    # Only the latest of each configuration, so that one flood of equal scores decides nothing.
    tallies = [Counter(values[row] for row in rows[-LATEST_SCORES:]) for rows in repeats]
    retests = sum(tally.total() - 1 for tally in tallies)
    agreeing = sum(max(tally.values()) - 1 for tally in tallies)
    if agreeing <= 2 * (retests - agreeing):
        return 0.0
    by_chance = bdtrc(agreeing - 1, retests, _chance_of_a_tie(scores))
    return agreeing / retests if by_chance < TIE_SIGNIFICANCE else 0.0


def _chance_of_a_tie(scores: Scores) -> float:
    """How often two configurations of the better half share a score."""
    values = np.unique((scores.values + 1j * scores.groups)[scores.valid]).real
    better = values[(len(values) - 1) // 2 :]
    ties = np.unique(better, return_counts=True)[1]
    return float(ties @ (ties - 1)) / max(len(better) * (len(better) - 1), 1)
