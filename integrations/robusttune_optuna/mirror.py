"""A tuner that follows an Optuna study, one trial at a time."""

from __future__ import annotations

import statistics
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.choices import index_of
from robusttune_optuna.curves import Feed, curve_of
from robusttune_optuna.distributions import stands_for
from robusttune_optuna.pruned import implied_score
from robusttune_optuna.search_space import SearchSpace
from robusttune_optuna.trials import in_order_of_finishing, violation, worker_of


class Mirror:
    """The tuner is built anew only when the space, or something else below, changes."""

    def __init__(self, direction: str, options: dict[str, Any]) -> None:
        self._direction, self._options = direction, options
        self._steps: int | None = options.get("steps")
        self._finished: list[FrozenTrial] = []
        self._seen: dict[int, FrozenTrial] = {}  # by number
        self._hidden: frozenset[str] = frozenset()  # fixed by a PartialFixedSampler
        self._feasible = False  # until a trial is, the search is for a smaller violation
        self._basis: object = None
        self.space = SearchSpace([])
        self.known: dict[str, BaseDistribution] = {}  # the hidden parameters too
        self.tuner: rt.Tuner | None = None
        self.told: dict[int, FrozenTrial] = {}  # by the tuner's id
        self._open: dict[int, Feed] = {}  # by Optuna's number
        self._completed: list[FrozenTrial] = []
        self._pending: list[FrozenTrial] = []

    def is_continued_by(self, trials: list[FrozenTrial]) -> bool:
        """False for a copy of the study that went another way. Finished trials never change."""
        if max([*self._seen, *self._open], default=-1) >= len(trials):
            return False
        latest = [self._finished[-1], self._seen[max(self._seen)]] if self._seen else []
        return all(_outcome(trial) == _outcome(trials[trial.number]) for trial in latest)

    def read(self, trials: list[FrozenTrial]) -> None:
        """Take in what has finished since the last call."""
        news = in_order_of_finishing([trial for trial in trials if trial.number not in self._seen])
        self._seen.update((trial.number, trial) for trial in news)
        self._finished += news
        self._pending += news
        self._feasible |= any(t.state == TrialState.COMPLETE and not violation(t) for t in news)
        if not all(map(self.space.accounts_for, news)):
            self.space = SearchSpace(self._finished, self._hidden)
            self.known = (
                SearchSpace(self._finished).distributions
                if self._hidden
                else self.space.distributions
            )

    def ask(
        self, trial: FrozenTrial, running: list[FrozenTrial], wanted: Collection[str], seed: int
    ) -> dict[str, Any]:
        """Values for `trial`. Known names outside `wanted` are held fixed."""
        hidden = frozenset(self.known.keys() - wanted)
        if hidden != self._hidden:
            self._hidden, self.space = hidden, SearchSpace(self._finished, hidden)
        if not self.space.distributions:
            return {}
        tuner = self.catch_up(seed)
        for other in running:
            self._feed_of(other, tuner)
        if trial.number not in self._open:
            self._open[trial.number] = Feed(tuner, tuner.ask(worker_of(trial)))
        return self.space.for_optuna(self._open[trial.number].asked.params)

    def goes_on(self, trial: FrozenTrial, seed: int) -> bool:
        """Until a trial is feasible, the search is not for scores, so reports do not count."""
        if not (self.space.distributions and self._feasible):
            return True
        feed = self._feed_of(trial, self.catch_up(seed))
        return not feed or feed.goes_on(trial)

    def feed_for(self, trial: FrozenTrial) -> Feed | None:
        return self._open.get(trial.number) if self._feasible else None

    def _feed_of(self, trial: FrozenTrial, tuner: rt.Tuner) -> Feed | None:
        if trial.number not in self._open and self.space.is_whole(trial):
            with suppress(ValueError):  # outside the space
                asked = tuner.ask(worker_of(trial), params=self.space.params_of(trial))
                self._open[trial.number] = Feed(tuner, asked)
        return self._open.get(trial.number)

    def catch_up(self, seed: int) -> rt.Tuner:
        pinned = {name: self._latest(name) for name in self._hidden}
        space = self.space.distributions, self.space.constants, self.space.conditions
        basis = (space, self._feasible, pinned, seed)
        if self.tuner is None or basis != self._basis:
            self.tuner = rt.Tuner(
                self.space.parameters(), self._direction, seed=seed, **self._options
            )
            self._basis, self._pending = basis, list(self._finished)
            self.told, self._open, self._completed = {}, {}, []
        while self._pending:
            self._record(self.tuner, self._pending.pop(0), pinned)
        return self.tuner

    def _latest(self, name: str) -> Any:
        return next(
            trial.params[name] for trial in reversed(self._finished) if name in trial.params
        )

    def _record(self, tuner: rt.Tuner, trial: FrozenTrial, pinned: dict[str, Any]) -> None:
        score, feed = self._score(trial), self._open.pop(trial.number, None)
        has_curve = bool(self._steps and self._feasible and not violation(trial))
        if feed and self._followed(trial, feed.asked):
            if not self._steps:
                tuner.tell(feed.asked, score, worker=worker_of(trial))
            if not self._steps or (has_curve and feed.finish(trial, score)):
                self.told[feed.asked.id] = trial
                return
        if feed:
            tuner.retract(feed.asked)
        if trial.params and all(
            index_of(trial.params.get(name, value), [value]) == 0 for name, value in pinned.items()
        ):
            curve = curve_of(trial, self._steps) if self._steps and has_curve else {}
            with suppress(ValueError):  # outside today's ranges
                added = tuner.add(self.space.params_of(trial), score, worker_of(trial), **curve)
                self.told[added.id] = trial

    def _followed(self, trial: FrozenTrial, asked: rt.Trial) -> bool:
        """Whether the trial ran what was asked, but for rounding into its ranges of the moment."""
        proposed = self.space.for_optuna(asked.params)
        return all(
            name in proposed and stands_for(value, proposed[name], trial.distributions[name])
            for name, value in trial.params.items()
            if name in self.space.distributions
        )

    def _score(self, trial: FrozenTrial) -> float | None:
        better = 1 if self._direction == "maximize" else -1
        if trial.state == TrialState.COMPLETE and trial.value is not None:
            if not self._feasible:
                return -better * violation(trial)
            if not violation(trial):
                self._completed.append(trial)
                return trial.value
        is_pruned = trial.state == TrialState.PRUNED and not self._steps
        if is_pruned and trial.last_step is not None and self._completed:
            if (implied := implied_score(trial, self._completed, better)) is not None:
                return implied
            # Its last report, but no better than a middling trial that ran to the end.
            middling = statistics.median_low(t.values[0] for t in self._completed[-100:])
            return better * min(
                better * trial.intermediate_values[trial.last_step], better * middling
            )
        return None


def _outcome(trial: FrozenTrial) -> object:
    return trial.state, trial.values, trial.datetime_start, trial.datetime_complete
