"""The rows of a search: what was fitted, on which folds, and what came of it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

import robusttune as rt
from robusttune_sklearn.folds import Array, FoldJudge, Verdict

Fit = dict[str, Any]  # scikit-learn's record of one fit


class ErrorScore(float):
    """What a fold gets if its scorer raised. A real score may have the same value."""


@dataclass
class Row:
    """One cross-validation of a candidate, and one row of `cv_results_`."""

    point: dict[str, Any]  # the candidate in the tuner's space
    params: dict[str, Any]  # and as the estimator gets it
    round: int
    fits: list[Fit] | None = None  # None: every fit failed, and scikit-learn kept no record
    is_checked: bool = False  # by repeats on the same folds
    is_overruled: bool = False  # Its repeats fell short, and one of them stands in its place.
    suspect: rt.Suspect | None = None  # They fell so far short that it was false.


class Ledger:
    def __init__(self, n_splits: int, error_score: Any) -> None:
        self.rows: list[Row] = []
        self._n_splits, self._error_score = n_splits, error_score
        self._judges: dict[str, FoldJudge] = defaultdict(FoldJudge)

    def scores(self, row: Row, metric: str) -> Array:
        """By fold; NaN where the fit or the scorer failed."""
        return np.array([_score(fit, metric) for fit in self._fits(row)])

    def table(self, metric: str) -> Array:
        """Rows by folds."""
        return np.array([self.scores(row, metric) for row in self.rows])

    def verdicts(self, metric: str, first: int = 0) -> list[Verdict]:
        """A candidate without a finite score on a fold where others have one has failed."""
        table, rounds = self.table(metric), np.array([row.round for row in self.rows])
        missing = ~np.isfinite(table)
        by_round = {number: missing[rounds == number].all(axis=0) for number in set(rounds)}
        unscorable = np.array([by_round[number] for number in rounds])
        failed, table[unscorable] = (missing & ~unscorable).any(axis=1), np.nan
        if failed.all():  # then each is taken by the folds that it has, if they are most
            failed = 2 * missing.sum(axis=1) > self._n_splits
        return [
            verdict._replace(score=np.nan) if failed[row] else verdict
            for row, verdict in enumerate(self._judges[metric].judge(table, rounds, first), first)
        ]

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


def _score(fit: Fit | None, metric: str) -> float:
    if fit is None or fit["fit_error"]:
        return np.nan
    scores = fit["test_scores"]
    score = scores[metric] if isinstance(scores, dict) else scores
    return np.nan if isinstance(score, ErrorScore) else float(score)
