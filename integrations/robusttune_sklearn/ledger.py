"""The rows of a search: what was fitted, on which folds, and what came of it."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import robusttune as rt
from robusttune_sklearn.folds import Array, Verdict, judge_rows

SUSPECT_ABOVE = 0.9

Fit = dict[str, Any]  # scikit-learn's record of one fit


@dataclass
class Row:
    trial: rt.Trial
    params: dict[str, Any]
    round: int
    fits: list[Fit] | None = None  # None: every fit failed, and scikit-learn kept no record


class Ledger:
    def __init__(self, n_splits: int, error_score: Any) -> None:
        self.rows: list[Row] = []
        self.metric: str | None = None
        self._n_splits, self._error_score = n_splits, error_score

    def round_for(self, trial: rt.Trial, waiting: list[Row]) -> int:
        return (
            sum(row.trial.params == trial.params for row in [*self.rows, *waiting])
            if trial.is_retest
            else 0
        )

    def verdicts(self, first: int = 0) -> list[Verdict]:
        rounds = np.array([row.round for row in self.rows])
        verdicts = judge_rows(self._table(), rounds, range(first, len(self.rows)))
        # A candidate that cannot be fitted on a fold where others can has failed.
        failed = np.array(
            [
                [fit is None or bool(fit["fit_error"]) for fit in self._fits(row)]
                for row in self.rows
            ]
        )
        return [
            verdict._replace(score=np.nan)
            if (failed[row] & ~failed[rounds == 0].all(axis=0)).any()
            else verdict
            for row, verdict in enumerate(verdicts, first)
        ]

    def conclude(self, space: dict[str, Any]) -> tuple[rt.Recommendation | None, list[rt.Suspect]]:
        """Judged anew, now that the difficulty of the folds is known best. Ids are row numbers."""
        tuner, table, suspects = rt.Tuner(space, "maximize", seed=0), self._table(), []
        for number, (row, verdict) in enumerate(zip(self.rows, self.verdicts(), strict=True)):
            tuner.add(row.trial.params, verdict.score)
            for fold in np.flatnonzero((verdict.doubt > SUSPECT_ABOVE) & ~np.isnan(table[number])):
                score, expected = float(table[number, fold]), float(verdict.expected[fold])
                side = "better" if score > expected else "worse"
                reason = f"split {fold} is {side} than the other splits suggest"
                suspects.append(
                    rt.Suspect(
                        number, score, expected, round(float(verdict.doubt[fold]), 2), reason
                    )
                )
        suspects = sorted(
            [*suspects, *tuner.suspects()], key=lambda s: (-s.probability, s.expected - s.score)
        )
        if all(trial.state == "failed" for trial in tuner.trials):
            return None, suspects
        best = tuner.recommend()
        return replace(best, params=self.rows[best.trial_ids[0]].params), suspects

    def most_typical(self, best: rt.Recommendation) -> int:
        """The pick's row whose raw mean is nearest to its estimate."""
        gaps = np.abs(self._table()[list(best.trial_ids)].mean(axis=1) - best.score)
        return best.trial_ids[int(np.nan_to_num(gaps, nan=np.inf).argmin())]

    def all_fits(self) -> list[Fit]:
        """With a record made up, in the shape of a real one, for each fit that has none."""
        real = next(row.fits[0] for row in self.rows if row.fits)
        blank = real | {"fit_time": 0.0, "score_time": 0.0}
        for key in real.keys() & {"test_scores", "train_scores"}:
            several = isinstance(real[key], dict)
            blank[key] = (
                dict.fromkeys(real[key], self._error_score) if several else self._error_score
            )
        return [fit or blank for row in self.rows for fit in self._fits(row)]

    def _fits(self, row: Row) -> list[Any]:
        return row.fits or [None] * self._n_splits

    def _table(self) -> Array:
        return np.array([[self._score(fit) for fit in self._fits(row)] for row in self.rows])

    def _score(self, fit: Fit | None) -> float:
        if fit is None or fit["fit_error"]:
            return np.nan
        scores = fit["test_scores"]
        score = float(scores[self.metric] if isinstance(scores, dict) else scores)
        # A scorer that raised is given `error_score`, which may look like a real score.
        return (
            np.nan
            if isinstance(self._error_score, numbers.Real) and score == self._error_score
            else score
        )
