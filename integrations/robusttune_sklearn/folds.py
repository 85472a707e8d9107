"""Finds false scores among a candidate's folds, so that no single fold flatters it.

A fold's score is expected at the candidate's own level plus that fold's difficulty, which is read
off the candidates of the most similar level. A miss is a fact about the data until shown otherwise:
- A low one always is. Hard groups, outliers and divergence all look like that, and only a retest of
  the candidate could tell.
- A high one is false if no unsurprising score comes near it. Failing that, it is doubted as far as
  high misses outnumber low ones throughout the folds, which honest scores have no reason to do.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

PEERS, FEWEST_PEERS = 7, 3
FEWEST_FOLDS = 3  # to say which is the odd one
SURPRISING = 3.0  # spreads
HUGE = 1e150  # its square is still a float
ROUNDING = 1e-12  # scores that are closer than this share of their size tie


class Verdict(NamedTuple):
    score: float  # the mean over the folds that have one, with false scores replaced
    expected: Array  # per fold
    doubt: Array  # per fold


class Reading(NamedTuple):
    expected: Array
    spread: Array
    surprise: Array  # in spreads


class FoldJudge:
    """Keeps its reading of earlier rows, so that a new row costs little."""

    def __init__(self) -> None:
        self._readings: list[Reading] = []

    def judge(self, table: Array, rounds: Indices, first: int) -> list[Verdict]:
        """From row `first` on. `table` is candidates by folds; rows of a round share folds."""
        table = np.clip(table, -HUGE, HUGE)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty rows
            levels, step = np.nanmedian(table, axis=1), _usual_step(table)
            start = min(first, len(self._readings))
            rows = range(start, len(table))
            self._readings[start:] = [_read(table, levels, rounds, row, step) for row in rows]
            expected, spread, surprise = np.array(self._readings).transpose(1, 0, 2)
            doubt = _doubt(table, spread, surprise)
            scores = np.nanmean(np.where(doubt > 0.5, expected, table), axis=1)
        return [
            Verdict(float(scores[row]), expected[row], doubt[row]) for row in rows if row >= first
        ]


def _read(table: Array, levels: Array, rounds: Indices, row: int, step: float) -> Reading:
    scores = table[row]
    by_likeness = np.argsort(np.abs(levels - levels[row]), kind="stable")
    others = by_likeness[(by_likeness != row) & ~np.isnan(levels[by_likeness])]
    peers = others[rounds[others] == rounds[row]][:PEERS]
    if len(peers) >= FEWEST_PEERS:
        deviations = table[peers] - levels[peers, None]
        difficulty = np.nan_to_num(np.nanmedian(deviations, axis=0))
        residuals = deviations - difficulty
        # Peers of other levels may feel a fold's ease more, or less.
        slack = np.abs(difficulty) * 0.3
    else:  # these folds are new, so any of them may be as unusual as any known
        similar = np.append(others[:PEERS], row)
        residuals = table[similar] - levels[similar, None]
        difficulty = np.zeros(len(scores))
        slack = np.full(len(scores), np.nanmax(np.abs(np.nanmedian(residuals, axis=0))) / 2)
    level = np.nanmedian(scores - difficulty)
    expected = level + difficulty
    # Medians leave many residuals at exactly 0, so an upper quantile gives the spread.
    own = np.nanmedian(np.abs(scores - expected))
    spread = np.hypot(max(np.nanquantile(np.abs(residuals), 0.7), own, step), slack)
    # To be untouched by a fold that is hard for others is a merit, and no surprise.
    miss = scores - np.clip(scores, np.minimum(level, expected), np.maximum(level, expected))
    is_judged = np.sum(~np.isnan(scores)) >= FEWEST_FOLDS
    return Reading(expected, spread, np.nan_to_num(miss / spread) * is_judged)


def _usual_step(table: Array) -> float:
    """Between the values of a fold. Accuracy on a few samples is coarse, not false."""
    steps = np.diff(np.sort(table, axis=0), axis=0)
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 1.0


def _doubt(table: Array, spread: Array, surprise: Array) -> Array:
    high, low = surprise > SURPRISING, surprise < -SURPRISING
    beyond = np.maximum(table - np.nanmax(table[~high], initial=-HUGE), 0) / spread
    unheard_of = -np.expm1(-(np.nan_to_num(beyond / SURPRISING) ** 2))
    share = _earned_share(high, low, proven=float(unheard_of[high].sum()))
    return np.asarray(high * np.maximum(unheard_of, share))


def _earned_share(high: NDArray[np.bool_], low: NDArray[np.bool_], proven: float) -> float:
    """Of the high surprises not yet `proven` false, the share that the low ones do not mirror. What
    gathers in one fold is that fold's nature, so on each side the fullest counts as the next."""
    counts = np.sort([high.sum(axis=0), low.sum(axis=0)], axis=1)
    counts[:, -1] = counts[:, -2:].min(axis=1)
    highs, lows = counts.sum(axis=1)
    return float(max(highs - lows - proven - 1, 0) / max(high.sum() - proven, 1))
