"""Checks a leading row by cross-validating its candidate again on the same folds.

The row leads because it read high, so it has no vote itself: two repeats of three decide. To
overrule a row is no accusation, since an estimator without a seed may just have been lucky. It is
called false only if the noise between its repeats cannot explain it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

import robusttune as rt
from robusttune_sklearn.folds import HUGE, ROUNDING, SURPRISING, Array
from robusttune_sklearn.ledger import Ledger, Row

MAJORITY = 2  # of three repeats
ONE_WAY = 0.9  # Noise moves folds both ways. A repeat falls short if this share of it is down.
SIGNIFICANCE = 0.0005


def check(ledger: Ledger, number: int, metric: str, run: Callable[[list[Row]], None]) -> None:
    """Upholds row `number`, or overrules it and adds its poorest repeat to the ledger."""
    row = ledger.rows[number]
    is_scored = np.isfinite(ledger.scores(row, metric))

    def folds(of: Row) -> Array:
        scores = ledger.scores(of, metric)[is_scored]
        return np.clip(np.where(np.isfinite(scores), scores, -HUGE), -HUGE, HUGE)

    row.is_checked, first = True, folds(row)
    short: list[Row] = []
    agreeing = 0
    while len(short) < MAJORITY:
        repeat = Row(point=row.point, params=row.params, round=row.round, is_checked=True)
        run([repeat])
        if _falls_short(folds(repeat), first):
            short.append(repeat)
            continue
        agreeing += 1
        # A passing fault may read 1.0 twice, but it does not repeat a pattern to the digit.
        if agreeing == MAJORITY or (np.ptp(first) and not _falls(folds(repeat), first).any()):
            return
    poorer, better = sorted(short, key=lambda repeat: folds(repeat).mean())
    if not _falls_short(np.maximum(folds(poorer), folds(better)), first):
        return  # They fell on different folds, so each fold's score has repeated.
    row.is_overruled = True
    if _is_beyond_noise(first, folds(better), folds(poorer), _finest_step(ledger.table(metric))):
        row.suspect = rt.Suspect(
            trial_id=number,
            score=float(first.mean()),
            expected=float(folds(better).mean()),
            probability=0.99,
            reason="two repeats on the same splits scored far lower",
            kind="too_good",
        )
    ledger.rows.append(poorer)


def _falls(repeat: Array, first: Array) -> Array:
    return np.where(np.isclose(first, repeat, rtol=ROUNDING, atol=0), 0, first - repeat)


def _falls_short(repeat: Array, first: Array) -> bool:
    falls = _falls(repeat, first)
    return bool(falls[falls > 0].sum() > ONE_WAY * np.abs(falls).sum())


def _is_beyond_noise(first: Array, second: Array, third: Array, step: float) -> bool:
    """Student's test. Coarse scores tie by chance, so the gap must also be several `step`s."""
    count = len(first)
    error = math.sqrt(np.mean((second - third) ** 2) / count)
    margin = max(stats.t.isf(SIGNIFICANCE, count) * error, SURPRISING * step)
    return bool(second.min() > -HUGE and first.mean() - second.mean() > margin)


def _finest_step(table: Array) -> float:
    """The least difference between two scores of a fold, such as that of one sample's label."""
    ordered = np.sort(np.clip(table, -HUGE, HUGE), axis=0)
    steps = np.diff(ordered, axis=0)
    steps = steps[steps > ROUNDING * np.abs(ordered[1:])]
    return float(steps.min()) if len(steps) else 0.0
