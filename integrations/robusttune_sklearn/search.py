"""The scikit-learn search."""

from __future__ import annotations

import inspect
import numbers
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import RandomizedSearchCV
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval

from robusttune_sklearn.distributions import Distributions
from robusttune_sklearn.guides import Guides
from robusttune_sklearn.knowledge import tuner_options
from robusttune_sklearn.ledger import ErrorScore, Ledger, Row
from robusttune_sklearn.runner import Runner, task
from robusttune_sklearn.splits import Splits
from robusttune_sklearn.winner import conclude

SINGLE = "score"  # what scikit-learn calls the only metric


class RobustLipschitzSearchCV(RandomizedSearchCV):  # type: ignore[misc]
    """This search replaces `RandomizedSearchCV`, and false scores do not decide its winner.

    It takes the same arguments and sets the same attributes, and adds those below. A model chooses
    the `n_iter` candidates. The leader is then cross-validated again, and it wins only if its score
    repeats.

    Parameters
    ----------
    metric : str, default=None
        The metric to tune, if there are several and `refit` names none of them. By default
        they take turns, and `recommendation_` is for the first.
    batch_size : int, default=1
        How many candidates run at once. Raise it when `n_jobs` is above the number of folds.
    learn_from : list, default=None
        Fitted searches, or anything that `robusttune.Tuner` takes by this name. They guide the
        search, and are never evidence for its winner.
    prior : dict, default=None
        Your guess at the best value of some or all parameters.
    valid : callable or str, default=None
        A function of a candidate's params, or a text such as "min_df < max_df". No candidate that
        breaks it is fitted.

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
        "learn_from": "no_validation",
        "prior": [dict, None],
        "valid": [callable, str, None],
    }
    learn_from = prior = valid = None  # Older pickles lack these.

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
        learn_from: Any = None,
        prior: Any = None,
        valid: Any = None,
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
        self.learn_from = learn_from
        self.prior = prior
        self.valid = valid

    def _run_search(
        self, evaluate_candidates: Callable[..., Any], *, callback_ctx: Any = None
    ) -> None:
        if not callable(self.scoring):  # A function shows its metrics only when it is called.
            self._tuned_metrics(self.scoring)
        rng = check_random_state(self.random_state)
        distributions = Distributions(self.param_distributions, rng)
        splits = Splits(self._splitter(evaluate_candidates), int(rng.randint(2**31 - 1)))
        self._mark_error_score(evaluate_candidates)
        ledger = Ledger(self.n_splits_, self.error_score)
        guides = Guides(
            ledger,
            distributions,
            n_iter=self.n_iter,
            batch_size=self.batch_size,
            seed=int(rng.randint(2**31 - 1)),
            retests=splits.can_reshuffle,
            knowledge=tuner_options(self, distributions),
        )
        with task(self, callback_ctx, "search", None) as context:
            runner = Runner(self, evaluate_candidates, splits, context)

            def metrics() -> list[str]:
                fits = runner.results["fits"] if runner.results else []
                return self._tuned_metrics(fits[0]["test_scores"]) if fits else []

            def run(batch: list[Row]) -> list[str]:
                runner.run(batch)
                return metrics()

            guides.search(run)
            if runner.failure and not runner.results:
                raise runner.failure
            self._winner, self.recommendation_, self.suspects_ = conclude(
                ledger, distributions.space, metrics()[0], runner.run
            )
        self._fill_in_results(ledger, runner)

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

    def _format_results(
        self, candidate_params: Any, n_splits: int, out: Any, more_results: Any = None
    ) -> Any:
        """The table is made once, in `_fill_in_results`, instead of after every batch."""
        return {"fits": out}

    def _tuned_metrics(self, scoring: Any) -> list[str]:
        """`scoring` is the argument of that name, or what it gave for a fold."""
        if not isinstance(scoring, dict | list | tuple | set):
            name = self.scoring if isinstance(self.scoring, str) else SINGLE
            if self.metric not in (None, SINGLE, name):
                raise ValueError(
                    f"metric={self.metric!r} chooses among several metrics, but there is only "
                    f"one; to tune for it, give scoring={self.metric!r}"
                )
            return [SINGLE]
        names = sorted(scoring) if isinstance(scoring, set) else list(scoring)
        self._check_refit_for_multimetric(names)
        refit = self.refit if isinstance(self.refit, str) else None
        if self.metric is not None and self.metric not in names:
            raise ValueError(f"the metric to tune, {self.metric!r}, is not one of {names}")
        if refit and self.metric not in (None, refit):
            raise ValueError(
                f"refit={refit!r} picks the winner by that metric, so metric={self.metric!r} "
                "cannot be the one to tune; leave metric out"
            )
        return [chosen] if (chosen := refit or self.metric) else names

    def _fill_in_results(self, ledger: Ledger, runner: Runner) -> None:
        if count := sum(row.fits is None for row in ledger.rows):
            details = str(runner.failure).partition("failures:")[2]
            message = (
                f"Every fit failed for {count} of {len(ledger.rows)} candidates. The last:{details}"
            )
            warnings.warn(message, FitFailedWarning, stacklevel=2)
        params = [row.params for row in ledger.rows]
        assert runner.results is not None
        runner.results.clear()
        runner.results.update(super()._format_results(params, self.n_splits_, ledger.all_fits()))

    def _select_best_index(self, refit: Any, refit_metric: str, results: Any) -> Any:
        if callable(refit):
            return super()._select_best_index(refit, refit_metric, results)
        return self._winner
