"""The tuners that propose candidates: one for each metric that is tuned, taking turns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import robusttune as rt
from robusttune_sklearn.distributions import Distributions
from robusttune_sklearn.ledger import Ledger, Row

FIRST_BATCH = 5  # enough to see which folds are hard


class Guides:
    """Every tuner hears of every row, whichever of them proposed it."""

    def __init__(
        self,
        ledger: Ledger,
        distributions: Distributions,
        *,
        n_iter: int,
        batch_size: int,
        seed: int,
        retests: bool,
        knowledge: dict[str, Any],
    ) -> None:
        self._ledger, self._distributions = ledger, distributions
        self._n_iter, self._batch_size = n_iter, batch_size
        self._seed, self._retests, self._knowledge = seed, retests, knowledge
        self._tuners = [self._new_tuner(0)]
        self._turn = 0

    def search(self, run: Callable[[list[Row]], list[str]]) -> None:
        """`run` cross-validates a batch, and returns the metrics to tune once a fit shows them."""
        ledger = self._ledger
        while asked := self._ask():
            first = len(ledger.rows)
            batch = [row for _, row in asked]
            metrics = run(batch)
            while len(self._tuners) < len(metrics):
                self._tuners.append(self._new_tuner(len(self._tuners)))
                for row in ledger.rows:  # They all failed, or the metrics would have been known.
                    self._tuners[-1].add(row.point, None)
            ledger.rows += batch
            for place, tuner in enumerate(self._tuners):
                verdicts = ledger.verdicts(metrics[place] if metrics else "", first)
                for (trial, row), verdict in zip(asked, verdicts, strict=True):
                    if place == self._turn:
                        tuner.tell(trial, verdict.score)
                    else:
                        tuner.add(row.point, verdict.score)
            self._turn = (self._turn + 1) % len(self._tuners)

    def _ask(self) -> list[tuple[rt.Trial, Row]]:
        rows = list(self._ledger.rows)
        size = self._batch_size if rows else max(self._batch_size, FIRST_BATCH)
        asked = []
        for _ in range(min(size, self._n_iter - len(rows))):
            trial = self._tuners[self._turn].ask()
            if trial.is_retest and not self._retests:  # Every candidate has been tried.
                break
            earlier = sum(row.point == trial.params for row in rows) if self._retests else 0
            params = self._distributions.decode(trial.params)
            rows.append(Row(point=trial.params, params=params, round=earlier))
            asked.append((trial, rows[-1]))
        return sorted(asked, key=lambda pair: pair[1].round)

    def _new_tuner(self, place: int) -> rt.Tuner:
        tuner = rt.Tuner(
            self._distributions.space,
            "maximize",
            n_trials=self._n_iter,
            seed=self._seed + place,
            guided=True,
            retests=self._retests,
            **self._knowledge,
        )
        tuner._imported(0)  # The rows that it is given are of this very search.
        return tuner
