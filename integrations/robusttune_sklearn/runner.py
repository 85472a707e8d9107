"""Cross-validates rows through the function that scikit-learn hands to a search."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from robusttune_sklearn.ledger import Row
from robusttune_sklearn.splits import Splits

ALL_FAILED = re.compile(r"\s*All the \d+ fits failed")


class Runner:
    """Fills in the `fits` of rows, and goes on where scikit-learn gives up on a batch.

    Attributes:
        results: The dict of the last batch that had a fit. `fit` keeps it as `cv_results_`.
        failure: The error of the last batch that had none.
    """

    def __init__(
        self, search: Any, evaluate: Callable[..., Any], splits: Splits, context: Any
    ) -> None:
        self._search, self._evaluate = search, evaluate
        self._splits, self._context = splits, context
        self.results: dict[str, Any] | None = None
        self.failure: ValueError | None = None

    def run(self, rows: list[Row]) -> None:
        for number, group in itertools.groupby(rows, key=lambda row: row.round):
            try:
                self._run_on(self._splits.round(number), list(group))
            except ValueError as error:
                if not ALL_FAILED.match(str(error)):
                    raise
                self.failure = error

    def _run_on(self, cv: Any, rows: list[Row]) -> None:
        count = self._search.n_splits_
        with task(self._search, self._context, "batch", len(rows) * count) as context:
            options = {"callback_ctx": context} if context else {}
            self.results = self._evaluate([row.params for row in rows], cv=cv, **options)
        fits = self.results["fits"][-len(rows) * count :]
        for place, row in enumerate(rows):
            row.fits = fits[place * count : (place + 1) * count]


@contextmanager
def task(search: Any, parent: Any, name: str, subtasks: int | None) -> Iterator[Any]:
    """Reports to the callbacks of scikit-learn 1.9 and later."""
    if parent is None:
        yield None
        return
    context = parent.subcontext(
        task_name=name, max_subtasks=subtasks, sequential_subtasks=subtasks is None
    )
    context.call_on_fit_task_begin(estimator=search)
    try:
        yield context
    finally:
        context.call_on_fit_task_end(estimator=search)
