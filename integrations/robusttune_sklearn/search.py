"""The scikit-learn search."""

from __future__ import annotations

import inspect
import itertools
import numbers
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import RandomizedSearchCV
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval

import robusttune as rt
from robusttune_sklearn.distributions import Distributions
from robusttune_sklearn.ledger import ErrorScore, Ledger, Row
from robusttune_sklearn.splits import Splits
from robusttune_sklearn.winner import conclude

FIRST_BATCH = 5  # enough to see which folds are hard
ALL_FAILED = re.compile(r"\s*All the \d+ fits failed")


class RobustLipschitzSearchCV(RandomizedSearchCV):  # type: ignore[misc]
    """`RandomizedSearchCV` with a guided search, and a winner that false scores do not decide.

    It takes the same arguments and sets the same attributes, and these besides.

    Parameters
    ----------
    metric : str, default=None
        With several metrics, the one to tune. By default the one that `refit` names.
    batch_size : int, default=1
        Candidates evaluated at once. Raise it when `n_jobs` is above the number of folds.

    Attributes
    ----------
    recommendation_ : robusttune.Recommendation
        The winner's estimate and interval. `trial_ids` are rows of `cv_results_`.
    suspects_ : list of robusttune.Suspect
        The scores that are probably false. `trial_id` is a row of `cv_results_`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.svm import SVC
    >>> search = RobustLipschitzSearchCV(SVC(), {"C": [0.01, 1, 100]}, n_iter=3, random_state=0)
    >>> search.fit(*load_iris(return_X_y=True)).best_params_ == search.recommendation_.params
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **RandomizedSearchCV._parameter_constraints,
        "metric": [str, None],
        "batch_size": [Interval(numbers.Integral, 1, None, closed="left")],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = np.nan,
        return_train_score: bool = False,
        metric: str | None = None,
        batch_size: int = 1,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.metric = metric
        self.batch_size = batch_size

    def _run_search(
        self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any = None
    ) -> None:
        rng = check_random_state(self.random_state)
        distributions = Distributions(self.param_distributions, rng)
        splits = Splits(self._splitter(evaluate_candidates), int(rng.randint(2**31 - 1)))
        tuner = rt.Tuner(
            distributions.space,
            "maximize",
            n_trials=self.n_iter,
            seed=rng.randint(2**31 - 1),
            guided=True,
            retests=splits.can_reshuffle,
        )
        self._mark_error_score(evaluate_candidates)
        ledger = Ledger(self.n_splits_, self.error_score)
        results, failure = None, None
        with self._task(callback_ctx, "search", None) as search_ctx:
            while batch := self._next_batch(tuner, ledger, distributions, splits):
                for number, group in itertools.groupby(batch, key=lambda row: row.round):
                    try:
                        results = self._fit_rows(
                            evaluate_candidates, list(group), splits.round(number), search_ctx
                        )
                    except ValueError as error:
                        if not ALL_FAILED.match(str(error)):
                            raise
                        failure = error
                ledger.rows += batch
                if results and not ledger.metric:
                    ledger.metric = self._tuned_metric(results["fits"][0]["test_scores"])
                for row, verdict in zip(
                    batch, ledger.verdicts(len(ledger.rows) - len(batch)), strict=True
                ):
                    tuner.tell(row.trial, verdict.score)
        self._conclude(ledger, distributions, results, failure)

    def _splitter(self, evaluate_candidates: Any) -> Any:
        """Older releases keep the checked splitter and its size only in the closure."""
        if hasattr(self, "_checked_cv_orig"):
            return self._checked_cv_orig
        closure = inspect.getclosurevars(evaluate_candidates).nonlocals
        self.n_splits_: int = closure["n_splits"]
        return closure["cv_orig"]

    def _mark_error_score(self, evaluate_candidates: Any) -> None:
        """scikit-learn keeps no other record that a scorer raised."""
        if isinstance(self.error_score, numbers.Real):
            closure = inspect.getclosurevars(evaluate_candidates).nonlocals
            closure["fit_and_score_kwargs"]["error_score"] = ErrorScore(self.error_score)

    def _next_batch(
        self, tuner: rt.Tuner, ledger: Ledger, distributions: Distributions, splits: Splits
    ) -> list[Row]:
        size = self.batch_size if ledger.rows else max(self.batch_size, FIRST_BATCH)
        batch: list[Row] = []
        for _ in range(min(size, self.n_iter - len(ledger.rows))):
            trial = tuner.ask()
            if trial.is_retest and not splits.can_reshuffle:  # every candidate has been tried
                break
            batch.append(
                Row(trial, distributions.decode(trial.params), ledger.round_for(trial, batch))
            )
        return sorted(batch, key=lambda row: row.round)

    def _fit_rows(
        self, evaluate: Callable[..., Any], rows: list[Row], cv: Any, search_ctx: Any
    ) -> Any:
        count = self.n_splits_
        with self._task(search_ctx, "batch", len(rows) * count) as context:
            options = {"callback_ctx": context} if context else {}
            results = evaluate([row.params for row in rows], cv=cv, **options)
        fits = results["fits"][-len(rows) * count :]
        for place, row in enumerate(rows):
            row.fits = fits[place * count : (place + 1) * count]
        return results

    @contextmanager
    def _task(self, parent: Any, name: str, subtasks: int | None) -> Iterator[Any]:
        """Reports to the callbacks of scikit-learn 1.9 and later."""
        if parent is None:
            yield None
            return
        context = parent.subcontext(
            task_name=name, max_subtasks=subtasks, sequential_subtasks=subtasks is None
        )
        context.call_on_fit_task_begin(estimator=self)
        try:
            yield context
        finally:
            context.call_on_fit_task_end(estimator=self)

    def _format_results(
        self, candidate_params: Any, n_splits: int, out: Any, more_results: Any = None
    ) -> Any:
        """The table is made once, in `_conclude`, instead of after every batch."""
        return {"fits": out}

    def _tuned_metric(self, scores: Any) -> str:
        if not isinstance(scores, dict):
            return "score"
        metric = self.metric or (self.refit if isinstance(self.refit, str) else None)
        if metric is None:
            metric = next(iter(scores))
            warnings.warn(
                f"Tuning for {metric!r}, the first metric. Set metric= to choose.", stacklevel=2
            )
        if metric not in scores:
            raise ValueError(f"the metric to tune, {metric!r}, is not one of {list(scores)}")
        return str(metric)

    def _conclude(
        self, ledger: Ledger, distributions: Distributions, results: Any, failure: ValueError | None
    ) -> None:
        if failure and results is None:
            raise failure
        if failure:
            count = sum(row.fits is None for row in ledger.rows)
            details = str(failure).partition("failures:")[2]
            message = (
                f"Every fit failed for {count} of {len(ledger.rows)} candidates. The last:{details}"
            )
            warnings.warn(message, FitFailedWarning, stacklevel=2)
        self._winner, self.recommendation_, self.suspects_ = conclude(ledger, distributions.space)
        for caveat in self.recommendation_.caveats if self.recommendation_ else ():
            if caveat.kind == "lone_peak":  # whoever reads `best_params_` alone must learn of it
                warnings.warn(caveat.text, stacklevel=2)
        params = [row.params for row in ledger.rows]
        # `fit` keeps this very dict as `cv_results_`.
        results.clear()
        results.update(super()._format_results(params, self.n_splits_, ledger.all_fits()))

    def _select_best_index(self, refit: Any, refit_metric: str, results: Any) -> Any:
        if callable(refit):
            return super()._select_best_index(refit, refit_metric, results)
        return self._winner
