"""A tuner that follows an Optuna study, one trial at a time."""

from __future__ import annotations

import statistics
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.baseline import baseline_trial, is_attempt
from robusttune_optuna.choices import index_of
from robusttune_optuna.curves import Feed, curve_of
from robusttune_optuna.distributions import stands_for
from robusttune_optuna.editions import tuner_after
from robusttune_optuna.goals import Goals
from robusttune_optuna.pruned import implied_score
from robusttune_optuna.search_space import SearchSpace
from robusttune_optuna.trials import in_order_of_finishing, violation, worker_of


class Mirror:
    """The tuner is built anew only when the space, or something else below, changes."""

    def __init__(self, directions: tuple[str, ...], options: dict[str, Any]) -> None:
        self.directions, self._options, self._goals = directions, options, Goals(directions)
        self._steps: int | None = options.get("steps")
        # Otherwise an infeasible trial has failed; until one is feasible, violation is the score.
        self._has_limits = not self._steps and options.get("guided") is not False
        self._finished: list[FrozenTrial] = []
        self._seen: dict[int, FrozenTrial] = {}  # by number
        self._baseline: FrozenTrial | None = None
        self._hidden: frozenset[str] = frozenset()  # fixed by a PartialFixedSampler
        self._violations: set[bool] = set()  # of the complete trials
        self._pinned: dict[str, Any] = {}  # their latest values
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
        return all(_is_stored_as(trial, trials[trial.number]) for trial in latest)

    def has_read(self, trial: FrozenTrial) -> bool:
        return trial.number in self._seen

    def suspects(self, seed: int) -> set[int]:
        """The numbers of the trials whose result is probably false."""
        found = self.catch_up(seed).suspects()
        return {
            self.told[s.trial_id].number
            for s in found
            if s.step is None and s.trial_id in self.told
        }

    def read(self, trials: list[FrozenTrial]) -> None:
        """Take in what has finished since the last call."""
        news = in_order_of_finishing([trial for trial in trials if trial.number not in self._seen])
        self._seen.update((trial.number, trial) for trial in news)
        self._finished += news
        self._pending += news
        if any(map(is_attempt, news)):
            self._baseline = baseline_trial(self._finished)
        for trial in news if self._has_limits else ():
            self._goals.read(trial)
        self._violations |= {bool(violation(t)) for t in news if t.state == TrialState.COMPLETE}
        is_first = bool(news) and len(news) == len(self._finished)
        if is_first or not all(map(self.space.accounts_for, news)):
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

    def goes_on(self, trial: FrozenTrial, running: list[FrozenTrial], seed: int) -> bool:
        """Until a trial has ended, the space is that of those which advance together."""
        if not (self._finished or self.space.accounts_for(trial)):
            self.space = SearchSpace(running)
        if not (self.space.distributions and self._feasible):
            return True
        feed = self._feed_of(trial, self.catch_up(seed))
        return not feed or feed.goes_on(trial)

    def feed_for(self, trial: FrozenTrial) -> Feed | None:
        return self._open.get(trial.number) if self._feasible else None

    @property
    def _feasible(self) -> bool:
        """While trials only break their constraints, the search is not for scores."""
        return self._has_limits or self._violations != {True}

    def _feed_of(self, trial: FrozenTrial, tuner: rt.Tuner) -> Feed | None:
        if trial.number not in self._open and self.space.is_whole(trial):
            with suppress(ValueError):  # outside the space
                asked = tuner.ask(worker_of(trial), params=self.space.params_of(trial))
                self._open[trial.number] = Feed(tuner, asked)
        return self._open.get(trial.number)

    def catch_up(self, seed: int) -> rt.Tuner:
        pinned, space = {name: self._latest(name) for name in self._hidden}, self.space
        inferred = space.distributions, space.constants, space.conditions, space.added
        basis = (inferred, self._goals.basis, self._feasible, pinned, seed, self._baseline)
        if self.tuner is None or basis != self._basis:
            self._basis, self._pinned, self._pending = basis, pinned, []
            self.told, self._open, self._completed = {}, {}, []
            earlier: list[FrozenTrial] = []
            for trial in self._finished:
                (self._pending if self._is_of_today(trial) else earlier).append(trial)
            options = self._options | self._goals.options | {"seed": seed}
            if self._baseline and self._is_of_today(self._baseline):
                options["baseline"] = space.params_of(self._baseline)
            self.tuner = tuner_after(earlier, space, self._add, options)
        while self._pending:
            self._record(self.tuner, self._pending.pop(0))
        return self.tuner

    def _latest(self, name: str) -> Any:
        return next(
            trial.params[name] for trial in reversed(self._finished) if name in trial.params
        )

    def _is_of_today(self, trial: FrozenTrial) -> bool:
        return (
            self.space.holds(trial)
            and self._goals.knows(trial)
            and all(index_of(trial.params.get(n, v), [v]) == 0 for n, v in self._pinned.items())
        )

    def _record(self, tuner: rt.Tuner, trial: FrozenTrial) -> None:
        if feed := self._open.pop(trial.number, None):
            if self._followed(trial, feed.asked) and self._finish(tuner, feed, trial):
                self.told[feed.asked.id] = trial
                return
            tuner.retract(feed.asked)
        if self._is_of_today(trial):
            self._add(tuner, self.space, trial)

    def _finish(self, tuner: rt.Tuner, feed: Feed, trial: FrozenTrial) -> bool:
        if self._steps:
            return self._has_curve(trial) and feed.finish(trial, self._result(trial))
        tuner.tell(feed.asked, self._result(trial), worker=worker_of(trial))
        return True

    def _add(self, tuner: rt.Tuner, space: SearchSpace, trial: FrozenTrial) -> None:
        curve = curve_of(trial, self._steps) if self._steps and self._has_curve(trial) else {}
        if trial.params:
            with suppress(ValueError):  # enqueued out of range
                added = tuner.add(
                    space.params_of(trial), self._result(trial), worker_of(trial), **curve
                )
                self.told[added.id] = trial

    def _has_curve(self, trial: FrozenTrial) -> bool:
        return self._feasible and not violation(trial)

    def _result(self, trial: FrozenTrial) -> Any:
        if len(self.directions) > 1:
            values = trial.values if trial.state == TrialState.COMPLETE else None
        else:
            values = None if (score := self._score(trial)) is None else [score]
        return self._goals.result_of(trial, values)

    def _followed(self, trial: FrozenTrial, asked: rt.Trial) -> bool:
        """Whether the trial ran what was asked, but for rounding into its ranges of the moment."""
        proposed = self.space.for_optuna(asked.params)
        return all(
            name in proposed and stands_for(value, proposed[name], trial.distributions[name])
            for name, value in trial.params.items()
            if name in self.space.distributions
        )

    def _score(self, trial: FrozenTrial) -> float | None:
        better = 1 if self.directions[0] == "maximize" else -1
        if trial.state == TrialState.COMPLETE and trial.value is not None:
            if not self._feasible:
                return -better * violation(trial)
            if self._has_limits or not violation(trial):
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


def _is_stored_as(read: FrozenTrial, stored: FrozenTrial) -> bool:
    """The sampler reads a trial's end just before it is stored."""
    is_same = (read.state, read.values) == (stored.state, stored.values)
    return read.datetime_start == stored.datetime_start and (
        is_same or not stored.state.is_finished()
    )
