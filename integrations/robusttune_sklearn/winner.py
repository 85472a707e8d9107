"""The winner and the suspects of a finished search. Ids are row numbers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import robusttune as rt
from robusttune_sklearn.folds import Array, Verdict
from robusttune_sklearn.ledger import Ledger

PERFECT = 1.0  # scikit-learn's usual metrics end here, or at 0
COVERAGE = 0.9
HOW_TO_CONFIRM = "Retests can confirm this: search with a cv that shuffles, and a larger n_iter."


class Outcome(NamedTuple):
    row: int
    recommendation: rt.Recommendation | None
    suspects: list[rt.Suspect]


def conclude(ledger: Ledger, space: dict[str, Any]) -> Outcome:
    """Every row is judged anew, now that the difficulty of the folds is known best."""
    table, verdicts = ledger.table(), ledger.verdicts()
    tuner = rt.Tuner(space, "maximize", seed=0)
    for row, verdict in zip(ledger.rows, verdicts, strict=True):
        tuner.add(row.trial.params, verdict.score)
    means = np.array([verdict.score for verdict in verdicts])
    false_folds, false_rows = _false_folds(table, verdicts), tuner.suspects()
    if not np.isfinite(means).any():
        return Outcome(0, None, false_folds)
    if false_folds or any(row.round for row in ledger.rows):
        best = _in_plain_names(tuner.front()[0], space)
    else:
        # Nothing has shown a lie, and a row's folds are repeats that vouch for it.
        false_rows = _absurd(false_rows, table, means)
        means[[found.trial_id for found in false_rows]] = np.nan
        best = _by_its_folds(table, int(np.nanargmax(means)))
    suspects = sorted(
        false_folds + false_rows, key=lambda s: (-s.probability, s.expected - s.score)
    )
    winner = _most_typical(table, best)
    advice = "" if best.confirmed else HOW_TO_CONFIRM
    return Outcome(
        winner, replace(best, params=ledger.rows[winner].params, advice=advice), suspects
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
    """Those that are better than perfect, and than any fold of the rows that are not in doubt."""
    believed = np.isfinite(means)
    believed[[suspect.trial_id for suspect in suspects]] = False
    limit = np.nanmax(table[believed], initial=PERFECT) if believed.any() else math.inf
    return [suspect for suspect in suspects if suspect.score > limit]


def _by_its_folds(table: Array, row: int) -> rt.Recommendation:
    scores = table[row][np.isfinite(table[row])]
    mean, margin = float(scores.mean()), math.inf
    if len(scores) > 1:
        margin = float(stats.t.ppf((1 + COVERAGE) / 2, len(scores) - 1) * stats.sem(scores))
    return rt.Recommendation({}, mean, (mean - margin, mean + margin), 1, False, (row,))


def _most_typical(table: Array, best: rt.Recommendation) -> int:
    """The pick's row whose raw mean is nearest to its estimate."""
    gaps = np.abs(table[list(best.trial_ids)].mean(axis=1) - best.score)
    return best.trial_ids[int(np.nan_to_num(gaps, nan=np.inf).argmin())]
