"""The winner and the suspects of a finished search. Ids are row numbers."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import robusttune as rt
from robusttune_sklearn.folds import HUGE, PEERS, Array, Verdict
from robusttune_sklearn.ledger import Ledger

PERFECT = 1.0  # scikit-learn's usual metrics end here, or at 0
COVERAGE = 0.9
LONE_LEAD = 0.3  # a lone peak's lead on the second, as a share of that on the upper quartile
ROUNDING = 1e-12  # scores that are closer than this share of their size tie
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
        if not _has_width(*best.interval):
            best = replace(best, interval=_interval(table, means, best.trial_ids[0], best.score))
    else:
        # Nothing has shown a lie, and a row's folds are repeats that vouch for it.
        doubted, false_rows = false_rows, _absurd(false_rows, table, means)
        means[[found.trial_id for found in false_rows]] = np.nan
        best = _by_its_folds(table, means, int(np.nanargmax(means)))
        caveats = _lone_peak(best, tuner, means, doubted)
        best = replace(best, caveats=caveats, warnings=tuple(c.text for c in caveats))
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


def _by_its_folds(table: Array, means: Array, row: int) -> rt.Recommendation:
    mean = float(table[row][np.isfinite(table[row])].mean())
    return rt.Recommendation({}, mean, _interval(table, means, row, mean), 1, False, (row,))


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


def _lone_peak(
    best: rt.Recommendation, tuner: rt.Tuner, means: Array, doubted: list[rt.Suspect]
) -> tuple[rt.Caveat, ...]:
    """Its lead is large, is beyond the noise of its folds, and the tuner does not believe it."""
    (row,), false_rows = best.trial_ids, [found.trial_id for found in doubted]
    others = np.delete(means, [row, *false_rows])
    if not len(others := others[np.isfinite(others)]):
        return ()
    second, good = others.max(), np.quantile(others, 0.75)
    is_far = best.score - second > LONE_LEAD * (best.score - good)
    if not is_far or second >= best.interval[0] > -math.inf:
        return ()
    pick = tuner.front()[0]
    is_borne_out = row in pick.trial_ids and all(c.kind != "lone_peak" for c in pick.caveats)
    if is_borne_out and row not in false_rows:
        return ()
    text = (
        f"The winner stands alone: its mean, {best.score:.4g}, is far above those of similar "
        f"candidates, and the next best is {second:.4g}. That is a narrow optimum or a "
        "false score, as from a leak or a stale cache. Cross-validate it again on other folds."
    )
    return (rt.Caveat("lone_peak", text),)


def _most_typical(table: Array, best: rt.Recommendation) -> int:
    """The pick's row whose raw mean is nearest to its estimate."""
    gaps = np.abs(table[list(best.trial_ids)].mean(axis=1) - best.score)
    return best.trial_ids[int(np.nan_to_num(gaps, nan=np.inf).argmin())]
