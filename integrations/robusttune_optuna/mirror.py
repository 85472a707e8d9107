"""A tuner that follows an Optuna study, one trial at a time."""

from __future__ import annotations

import copy
import zlib
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.common.clock import Clock
from robusttune.from_optuna.choices import includes, index_of
from robusttune.from_optuna.distributions import stands_for
from robusttune.from_optuna.editions import tuner_after
from robusttune.from_optuna.goals import Goals
from robusttune.from_optuna.search_space import SearchSpace
from robusttune.from_optuna.translator import Translator
from robusttune.from_optuna.trials import (
    amount_of,
    baseline_trial,
    count_imported,
    in_order_of_finishing,
    is_attempt,
    names_outside,
    runs_outside_baseline,
    stderr_of,
    violation,
    worker_of,
)
from robusttune_optuna.curves import Feed
from robusttune_optuna.knowledge import Knowledge
from robusttune_optuna.proposals import planned, proposal_of

MOST_REPLAYED = 200  # trials that a new tuner is asked for again; each takes as long as it did


class Mirror:
    """The tuner is built anew only when the space, or something else below, changes."""

    def __init__(self, name: str, directions: tuple[str, ...], options: dict[str, Any]) -> None:
        options = dict(options)
        self._name, self._knowledge = name, options.pop("knowledge", None) or Knowledge()
        self._translator = Translator(directions, options, Goals(directions))
        self._n_trials: int | None = options.get("n_trials")
        self._has_total_cost = bool(options.get("total_cost"))
        self.clock: Clock | None = None
        self._finished: list[FrozenTrial] = []
        self._running: list[FrozenTrial] = []
        self._seen: dict[int, FrozenTrial] = {}  # the finished ones, by number
        self._shown: list[FrozenTrial] = []  # those from which the space is inferred
        self._outside: list[tuple[FrozenTrial, set[str]]] = []  # with the names that are
        self.baseline: FrozenTrial | None = None
        self._hidden: frozenset[str] = frozenset()  # fixed by a PartialFixedSampler
        self._violations: set[bool] = set()  # of the complete trials
        self._pinned: dict[str, Any] = {}  # their latest values
        self._basis: object = None
        self._digest = 0  # of the tuner's arguments
        self.space = SearchSpace([])
        self.known: dict[str, BaseDistribution] = {}  # the hidden parameters too
        self.tuner: rt.Tuner | None = None
        self.told: dict[int, FrozenTrial] = {}  # by the tuner's id
        self._open: dict[int, Feed] = {}  # by Optuna's number
        self._pending: list[FrozenTrial] = []

    def is_continued_by(self, trials: list[FrozenTrial]) -> bool:
        """False for a copy of the study that went another way. Finished trials never change."""
        if max([*self._seen, *self._open], default=-1) >= len(trials):
            return False
        latest = [self._finished[-1], self._seen[max(self._seen)]] if self._seen else []
        return all(_is_stored_as(trial, trials[trial.number]) for trial in latest)

    @property
    def strays(self) -> list[FrozenTrial]:
        """The trials that were given a value outside its range, which the tuner cannot hold."""
        outside = (trial for trial, names in self._outside if names - self._hidden)
        return [trial for trial in outside if not runs_outside_baseline(trial, self.baseline)]

    @property
    def goals(self) -> Goals:
        return self._translator.goals

    @property
    def origin(self) -> dict[str, int]:
        """Goes with a proposal: which tuner made it, and after how many finished trials."""
        return {"tuner": self._digest, "after": len(self._finished)}

    def suspects(self, seed: int) -> set[int]:
        """The numbers of the trials whose result is probably false."""
        found = self.catch_up(seed).suspects()
        return {
            self.told[s.trial_id].number
            for s in found
            if s.step is None and s.trial_id in self.told
        }

    def read(self, trials: list[FrozenTrial]) -> None:
        """Take in what has begun or finished since the last call."""
        had_complete = bool(self._violations)
        news = in_order_of_finishing([trial for trial in trials if trial.number not in self._seen])
        self._seen.update((trial.number, trial) for trial in news)
        self._finished += news
        self._pending += news
        self._running = [
            t for t in trials if t.state == TrialState.RUNNING and t.number not in self._seen
        ]
        for trial in news:
            if names := names_outside(trial):
                self._outside.append((trial, names))
        if any(map(is_attempt, news)):
            self.baseline = baseline_trial(self._finished)
        self._translator.read(news)
        self._violations |= {bool(violation(t)) for t in news if t.state == TrialState.COMPLETE}
        self._shown = self._finished
        if not self._violations:  # until a trial is complete, the running ones show the space too
            news = news + self._running
            self._shown = sorted(self._finished + self._running, key=lambda trial: trial.number)
        # Where it can be replayed, the space must be the very one that a fresh reading gives.
        is_due = len(self._shown) <= MOST_REPLAYED or had_complete != bool(self._violations)
        fits = self.space.is_unchanged_by if is_due else self.space.accounts_for
        if not all(map(fits, news)):
            self.space = SearchSpace(self._shown, self._hidden)
            self.known = (SearchSpace(self._shown) if self._hidden else self.space).distributions

    def ask(self, trial: FrozenTrial, hidden: Collection[str], seed: int) -> dict[str, Any]:
        """Values for `trial`. The `hidden` parameters are held fixed."""
        if frozenset(hidden) != self._hidden:
            self._hidden, self.space = frozenset(hidden), SearchSpace(self._shown, hidden)
        if not self.space.distributions:
            return {}
        tuner = self.catch_up(seed)
        for other in self._running:
            if other.number != trial.number:
                self._make_room(other, tuner)
        if trial.number not in self._open:
            self._open[trial.number] = Feed(tuner, tuner.ask(worker_of(trial)))
        return self.space.for_optuna(self._open[trial.number].asked.params)

    def withdraw(self, trial: FrozenTrial) -> None:
        """Take back what was asked for this trial, since it runs something else."""
        if self.tuner and (feed := self._open.pop(trial.number, None)):
            self.tuner.retract(feed.asked)

    def goes_on(self, trial: FrozenTrial, seed: int) -> bool:
        if not (self.space.distributions and self._feasible):
            return True
        feed = self._feed_of(trial, self.catch_up(seed))
        return not feed or feed.goes_on(trial)

    def feed_for(self, trial: FrozenTrial) -> Feed | None:
        return self._open.get(trial.number) if self._feasible else None

    @property
    def _feasible(self) -> bool:
        """While trials only break their constraints, the search is not for scores."""
        return self._translator.has_limits or self._violations != {True}

    def _make_room(self, running: FrozenTrial, tuner: rt.Tuner) -> None:
        """Tell the tuner what another trial runs, even if it has not asked for every value yet."""
        feed = self._open.get(running.number)
        if feed and not self._followed(running, feed.asked):
            self.withdraw(running)
        whole = copy.copy(running)
        whole.params = planned(running)
        self._feed_of(whole, tuner)

    def _feed_of(self, trial: FrozenTrial, tuner: rt.Tuner) -> Feed | None:
        if trial.number not in self._open and self.space.is_whole(trial):
            with suppress(ValueError):  # outside the space
                asked = tuner.ask(worker_of(trial), params=self.space.params_of(trial))
                self._open[trial.number] = Feed(tuner, asked)
        return self._open.get(trial.number)

    def catch_up(self, seed: int) -> rt.Tuner:
        pinned, space = {name: self._latest(name) for name in self._hidden}, self.space
        inferred = space.distributions, space.constants, space.conditions, space.added
        if n_trials := self._n_trials:
            n_trials = max(n_trials - len(self.strays), 1)
        basis = (
            inferred,
            self._translator.goals.basis,
            self._feasible,
            pinned,
            seed,
            self.baseline,
            n_trials,
        )
        if self.tuner is None or basis != self._basis:
            self._basis, self._pinned, self._pending = basis, pinned, []
            self.told, self._open = {}, {}
            self._translator.forget_scores()
            earlier: list[FrozenTrial] = []
            for trial in self._finished:
                (self._pending if self._is_of_today(trial) else earlier).append(trial)
            is_of_today = self.baseline and self._is_of_today(self.baseline)
            options = self._translator.options(space, self.baseline if is_of_today else None)
            options |= {"seed": seed, "n_trials": n_trials}
            known = self._knowledge.options(space, pinned, self.goals)
            self.tuner = tuner_after(rt.Tuner, earlier, space, self._add, options | known)
            self.tuner._imported(
                count_imported(self._name, [t for t in self._finished if t.params])
            )
            arguments = space.parameters(), sorted(options.items()), sorted(pinned.items())
            self._digest = zlib.crc32(repr(arguments).encode())
            self._replay(self.tuner)
        while self._pending:
            self._record(self.tuner, self._pending.pop(0))
        self.tuner._set_clock(self.clock)
        return self.tuner

    def _replay(self, tuner: rt.Tuner) -> None:
        """Ask again for the latest trials, if a tuner with these very arguments proposed them.

        A tuner knows why it chose a trial, and goes on from that. Merely to add their results
        would send a resumed study another way than an unbroken one.
        """
        own: list[tuple[int, int, FrozenTrial]] = []
        for trial in sorted(self._finished + self._running, key=lambda trial: -trial.number):
            proposal = proposal_of(trial)
            if proposal.get("tuner") == self._digest:
                own.append((proposal["after"], trial.number, trial))
            elif "tuner" in proposal:
                break
        places = {trial.number: place for place, trial in enumerate(self._finished)}
        for after, number, trial in sorted(own) if len(own) <= MOST_REPLAYED else ():
            while self._pending and places[self._pending[0].number] < after:
                self._record(tuner, self._pending.pop(0))
            if number in places and not any(t.number == number for t in self._pending):
                return
            for other in sorted(self._pending + self._running, key=lambda other: other.number):
                if other.number < number:  # it was running then
                    self._make_room(other, tuner)
            feed = self._open[number] = Feed(tuner, tuner.ask(worker_of(trial)))
            if not includes(proposal_of(trial)["params"], self.space.for_optuna(feed.asked.params)):
                self.withdraw(trial)  # as after an upgrade, or where other processes took part
                return
            if self._translator.steps:
                feed.goes_on(trial)

    def _latest(self, name: str) -> Any:
        return next((t.params[name] for t in reversed(self._finished) if name in t.params), None)

    def _is_of_today(self, trial: FrozenTrial) -> bool:
        return self._translator.holds(self.space, trial) and all(
            index_of(trial.params.get(n, v), [v]) == 0 for n, v in self._pinned.items()
        )

    def _record(self, tuner: rt.Tuner, trial: FrozenTrial) -> None:
        if feed := self._open.pop(trial.number, None):
            if self._followed(trial, feed.asked) and self._finish(tuner, feed, trial):
                self.told[feed.asked.id] = trial
                tuner._note(feed.asked, cost=self._cost_of(trial), stderr=stderr_of(trial))
                return
            tuner.retract(feed.asked)
        if self._is_of_today(trial):
            self._add(tuner, self.space, trial)

    def _finish(self, tuner: rt.Tuner, feed: Feed, trial: FrozenTrial) -> bool:
        if self._translator.steps:
            has_curve = self._feasible and not violation(trial)
            return has_curve and feed.finish(trial, self._result(trial))
        tuner.tell(feed.asked, self._result(trial), worker=worker_of(trial))
        return True

    def _add(self, tuner: rt.Tuner, space: SearchSpace, trial: FrozenTrial) -> None:
        if trial.params:
            values = self._values_of(trial)
            with suppress(ValueError):  # It was enqueued out of range.
                entry = self._translator.entry(space, trial, values, with_reports=self._feasible)
                self.told[tuner.add(**entry, cost=self._cost_of(trial)).id] = trial

    def _cost_of(self, trial: FrozenTrial) -> float | None:
        """Towards a `total_cost`, it is the attribute "cost" if the objective sets that. A trial
        that ended early may not have come to it."""
        if self._has_total_cost and (
            "cost" in trial.user_attrs or trial.state != TrialState.COMPLETE
        ):
            return amount_of(trial, "cost")
        return max(trial.duration.total_seconds(), 0) if trial.duration else None

    def _result(self, trial: FrozenTrial) -> Any:
        return self._translator.goals.result_of(trial, self._values_of(trial))

    def _values_of(self, trial: FrozenTrial) -> list[float] | None:
        """Until a trial keeps its constraints, the search is for a smaller violation."""
        translator = self._translator
        if not self._feasible and translator.is_single and trial.state == TrialState.COMPLETE:
            return [-translator.sign * violation(trial)]
        return translator.values_of(trial)

    def _followed(self, trial: FrozenTrial, asked: rt.Trial) -> bool:
        """Whether the trial ran what was asked, but for rounding into its ranges of the moment."""
        proposed = self.space.for_optuna(asked.params)
        return all(
            name in proposed and stands_for(value, proposed[name], trial.distributions[name])
            for name, value in trial.params.items()
            if name in self.space.distributions
        )


def _is_stored_as(read: FrozenTrial, stored: FrozenTrial) -> bool:
    """The sampler reads a trial's end just before it is stored."""
    is_same = (read.state, read.values) == (stored.state, stored.values)
    return read.datetime_start == stored.datetime_start and (
        is_same or not stored.state.is_finished()
    )
