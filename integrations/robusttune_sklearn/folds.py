"""Finds false scores among a candidate's folds, so that no single fold decides.

A fold's score is expected at the candidate's own level plus that fold's difficulty. Difficulty is
read off the candidates of the most similar level: a fold that is hard for good candidates may be
like any other for those that only guess.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Array = NDArray[np.float64]

PEERS, FEWEST_PEERS = 7, 3
FALSE_SHARE = 0.03


class Verdict(NamedTuple):
    score: float  # the mean over folds, with false scores replaced; NaN if most are missing
    expected: Array  # per fold
    doubt: Array  # per fold


def judge_rows(table: Array, rounds: NDArray[np.intp], rows: range) -> list[Verdict]:
    """`table` is candidates by folds; rows of the same round had the same folds."""
    table = np.where(np.isfinite(table), np.clip(table, -1e150, 1e150), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # medians of nothing are NaN, as wanted
        levels = np.nanmedian(table, axis=1)
        return [_judge(table, levels, rounds, row) for row in rows]


def _judge(table: Array, levels: Array, rounds: NDArray[np.intp], row: int) -> Verdict:
    scores, missing = table[row], np.isnan(table[row])
    if 2 * missing.sum() > len(scores):
        return Verdict(np.nan, scores, np.zeros(len(scores)))
    by_likeness = np.argsort(np.abs(levels - levels[row]), kind="stable")
    others = by_likeness[(by_likeness != row) & ~np.isnan(levels[by_likeness])]
    peers = others[rounds[others] == rounds[row]][:PEERS]
    if len(peers) >= FEWEST_PEERS:
        deviations = table[peers] - levels[peers, None]
        difficulty = np.nan_to_num(np.nanmedian(deviations, axis=0))
        residuals = deviations - difficulty
        # Peers of other levels may feel a fold's difficulty more, or less.
        slack = np.abs(difficulty) * 0.3
    else:  # these folds are new, so any of them may be as hard as the hardest known
        similar = np.append(others[:PEERS], row)
        residuals = table[similar] - levels[similar, None]
        difficulty = np.zeros(len(scores))
        slack = np.full(len(scores), np.nanmax(np.abs(np.nanmedian(residuals, axis=0))) / 2)
    expected = np.nanmedian(scores - difficulty) + difficulty
    # Medians leave many residuals at exactly 0, so an upper quantile gives the spread.
    own = np.nanmedian(np.abs(scores - expected))
    spread = np.hypot(max(np.nanquantile(np.abs(residuals), 0.7), own), slack)
    width = float(np.ptp(np.nanquantile(table, [0.02, 0.98], method="nearest"))) or 1.0
    spread = np.maximum(spread, 1e-3 * width)
    honest = (1 - FALSE_SHARE) * stats.t.pdf((scores - expected) / spread, df=6) / spread
    false = FALSE_SHARE / np.maximum(width, 6 * spread)
    doubt = np.where(missing, 1, false / (false + honest))
    if len(scores) < 3:  # too few to say which is the odd one
        doubt = missing.astype(float)
    return Verdict(float(np.where(doubt > 0.5, expected, scores).mean()), expected, doubt)
