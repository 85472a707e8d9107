"""The winner and the suspects of a finished search. Ids are row numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import robusttune as rt
from robusttune_sklearn.folds import HUGE, PEERS, ROUNDING, Array, Verdict
from robusttune_sklearn.ledger import Ledger, Row
from robusttune_sklearn.repeats import check

PERFECT = 1.0  # scikit-learn's usual metrics end here, or at 0
COVERAGE = 0.9
ABSURD = 100  # times the best believed score, where that is above `PERFECT`
HOW_TO_CONFIRM = "Retests can confirm this: search with a cv that shuffles, and a larger n_iter."


class Outcome(NamedTuple):
    row: int
    recommendation: rt.Recommendation | None
    suspects: list[rt.Suspect]


def conclude(
    ledger: Ledger, space: dict[str, Any], metric: str, run: Callable[[list[Row]], None]
) -> Outcome:
    """Checks one leader after another, until the lead is held by a row that was checked."""
    while True:
        outcome = _standing(ledger, space, metric)
        if not outcome.recommendation or ledger.rows[outcome.row].is_checked:
            return outcome
        check(ledger, outcome.row, metric, run)
        if not ledger.rows[outcome.row].is_overruled:
            return outcome


def _standing(ledger: Ledger, space: dict[str, Any], metric: str) -> Outcome:
    """Every row is judged anew, now that the difficulty of the folds is known best."""
    rows, table, verdicts = ledger.rows, ledger.table(metric), ledger.verdicts(metric)
    means = np.array([verdict.score for verdict in verdicts])
    tuner = rt.Tuner(space, "maximize", seed=0)
    for number, row in enumerate(rows):
        trial = tuner.add(row.point, means[number])
        if row.is_overruled:
            tuner.retract(trial)
            means[number] = np.nan
    suspects = [s for s in _false_folds(table, verdicts) if not rows[s.trial_id].suspect]
    has_false_fold = any(not rows[s.trial_id].is_overruled for s in suspects)
    suspects += [row.suspect for row in rows if row.suspect]
    if not np.isfinite(means).any():
        return Outcome(0, None, suspects)
    if has_false_fold or any(row.round for row in rows):
        suspects += tuner.suspects()
        best = _in_plain_names(tuner.front()[0], space)
        if not _has_width(*best.interval):
            best = replace(best, interval=_interval(table, means, best.trial_ids[0], best.score))
    else:
        # No standing row has shown a false fold, so a row's folds vouch for its mean.
        absurd = _absurd(tuner.suspects(), table, means)
        suspects += absurd
        means[[found.trial_id for found in absurd]] = np.nan
        best = _by_its_folds(table, means, int(np.nanargmax(means)))
    winner = _on_the_given_folds(rows, rows[best.trial_ids[0]].point)
    advice = "" if best.confirmed else HOW_TO_CONFIRM
    return Outcome(
        row=winner,
        recommendation=replace(best, params=rows[winner].params, advice=advice),
        suspects=sorted(suspects, key=lambda s: (-s.probability, s.expected - s.score)),
    )


def _on_the_given_folds(rows: list[Row], point: dict[str, Any]) -> int:
    """A candidate's row in round 0, so that `best_score_` is its mean on the user's own `cv`."""
    return next(
        number
        for number, row in enumerate(rows)
        if row.point == point and not row.round and not row.is_overruled
    )


def _in_plain_names(best: rt.Recommendation, space: dict[str, Any]) -> rt.Recommendation:
    """The tuner's names start with their branch."""
    return best.renamed({key: key.partition(":")[2] for key in space})


def _false_folds(table: Array, verdicts: list[Verdict]) -> list[rt.Suspect]:
    return [
        rt.Suspect(
            trial_id=row,
            score=float(table[row, fold]),
            expected=float(verdict.expected[fold]),
            probability=round(float(verdict.doubt[fold]), 2),
            reason=f"split {fold} is better than the other splits suggest",
            kind="too_good",
        )
        for row, verdict in enumerate(verdicts)
        for fold in np.flatnonzero(verdict.doubt > 0.5)
    ]


def _absurd(suspects: list[rt.Suspect], table: Array, means: Array) -> list[rt.Suspect]:
    """Those that are beyond what the metric can give, which no repeat makes true."""
    believed = np.isfinite(means)
    believed[[suspect.trial_id for suspect in suspects]] = False
    top = np.nanmax(table[believed]) if believed.any() else math.inf
    limit = PERFECT if top <= PERFECT else ABSURD * top
    return [suspect for suspect in suspects if suspect.score > limit]


def _by_its_folds(table: Array, means: Array, row: int) -> rt.Recommendation:
    mean = float(table[row][np.isfinite(table[row])].mean())
    return rt.Recommendation(
        params={},
        score=mean,
        interval=_interval(table, means, row, mean),
        n_scores=1,
        confirmed=False,
        trial_ids=(row,),
    )


def _interval(table: Array, means: Array, row: int, score: float) -> tuple[float, float]:
    """Student's. Folds that tie say nothing of the noise, so rows of a like level lend theirs."""
    nearest = np.argsort(np.abs(means - means[row]))[: np.isfinite(means).sum()]
    lent = list(filter(None, (_spread(table[other]) for other in nearest)))[:PEERS]
    count = int(np.isfinite(table[row]).sum())
    if count < 2 or not lent:
        return -math.inf, math.inf
    spread = _spread(table[row]) or np.median(lent)
    margin = float(stats.t.ppf((1 + COVERAGE) / 2, count - 1) * spread / math.sqrt(count))
    top = float(table[np.isfinite(table)].max())
    ceiling = max(top, score) if top in (0, PERFECT) else math.inf
    return score - margin, min(score + margin, ceiling)


def _spread(folds: Array) -> float:
    scores = np.clip(folds[np.isfinite(folds)], -HUGE, HUGE)
    return float(scores.std(ddof=1)) if _has_width(scores.min(), scores.max()) else 0.0


def _has_width(low: float, high: float) -> bool:
    return not math.isclose(low, high, rel_tol=ROUNDING)
