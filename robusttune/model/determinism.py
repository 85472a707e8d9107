"""Recognises an objective whose retests repeat a score to the digit."""

from __future__ import annotations

from collections import Counter, defaultdict

import numpy as np
from scipy.special import bdtrc

from robusttune.arrays import Array
from robusttune.model.scores import Scores

SIGNIFICANCE = 0.02  # for more ties than chance would give
SETTLING_SCORES = 3  # equal ones, in a study where some repeats differ
LATEST_SCORES = 4  # of each configuration, that say whether repeats agree


def settled_values(scores: Scores, voice: Array) -> Array:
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
        for value, weight in zip(scores.values[rows].tolist(), voice[rows].tolist(), strict=True):
            votes[value] += weight
        usual = max(votes, key=votes.__getitem__)
        agreeing = [row for row in rows if scores.values[row] == usual]
        majority = round(2 * votes[usual]) > round(sum(votes.values()))
        if majority and len(agreeing) >= needed and scores.witnessed(agreeing):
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
    return agreeing / retests if by_chance < SIGNIFICANCE else 0.0


def _chance_of_a_tie(scores: Scores) -> float:
    """How often two configurations of the better half share a score."""
    values = np.unique((scores.values + 1j * scores.groups)[scores.valid]).real
    better = values[(len(values) - 1) // 2 :]
    ties = np.unique(better, return_counts=True)[1]
    return float(ties @ (ties - 1)) / max(len(better) * (len(better) - 1), 1)
