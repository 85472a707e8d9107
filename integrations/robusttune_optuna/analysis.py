"""The robust answer for a study that was run with any sampler."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.baseline import baseline_trial
from robusttune_optuna.curves import curve_of, noted_curves
from robusttune_optuna.editions import tuner_after
from robusttune_optuna.goals import Goals
from robusttune_optuna.pruned import implied_score
from robusttune_optuna.search_space import SearchSpace
from robusttune_optuna.trials import (
    all_trials,
    directions_of,
    in_order_of_finishing,
    is_deterministic,
    violation,
    worker_of,
)

HOW_TO_CONFIRM = "A few retests can confirm this: robusttune_optuna.confirm(study, objective)."


def recommend(study: Study) -> rt.Recommendation:
    """The feasible configuration with the best evidence. `trial_ids` are trial numbers.

    Args:
        study: Run with any sampler. It is only read.

    Raises:
        ValueError: No trial has a score, or there are several objectives: use `front`.
        InfeasibleError: No configuration keeps the constraints.

    Examples:
        >>> study = optuna.create_study(sampler=optuna.samplers.GridSampler({"x": [1, 5, 8]}))
        >>> study.optimize(lambda trial: abs(trial.suggest_int("x", 1, 8) - 5))
        >>> ro.recommend(study).params
        {'x': 5}
    """
    replay = Replay(study)
    with replay.in_optunas_terms():
        return replay.translated(replay.tuner.recommend())


def front(study: Study) -> list[rt.Recommendation]:
    """What `study.best_trials` is by raw values, by the evidence.

    Args:
        study: Run with any sampler, with up to four objectives.

    Returns:
        The members. Their `scores` go by the study's metric names, or else as "values_0",
        "values_1" and so on.

    Raises:
        InfeasibleError: No configuration keeps the constraints.
    """
    return Replay(study).front()


def suspects(study: Study) -> list[rt.Suspect]:
    """The scores that are probably false, worst first. `trial_id` is the trial's number.

    Args:
        study: Run with any sampler. It is only read.
    """
    replay = Replay(study)
    return replay.own_suspects(replay.tuner.suspects())


class Replay:
    """A tuner that has been told a study's finished trials.

    `audit` and `view` read Optuna's files through it too, with `goals` that have their names.
    It takes over the tuner of the replay `before`, if the study has merely grown since.
    """

    def __init__(
        self, study: Study, before: Replay | None = None, goals: Goals | None = None
    ) -> None:
        self._directions, curves = directions_of(study), noted_curves(study)
        self._steps = curves.get("steps")
        names = study.metric_names if len(self._directions) > 1 else None
        self._goals = goals or Goals(self._directions, names)
        finished = in_order_of_finishing(all_trials(study))
        for trial in () if self._steps else finished:
            self._goals.read(trial)
        self._implied: dict[int, float | None] = before._implied if before else {}  # by number
        self._values = dict(self._counted(finished))
        counted = [trial for trial in finished if trial.number in self._values]
        self.space = space = SearchSpace(counted, strays=True)
        held = {t.number: t for t in counted if space.holds(t) and self._goals.knows(t)}
        self.trials: list[FrozenTrial] = []  # by the tuner's id
        options = self._goals.options | curves | {"seed": 0}
        options["deterministic"] = is_deterministic(study)
        if (baseline := baseline_trial(finished)) and baseline.number in held:
            options["baseline"] = space.params_of(baseline)
        earlier = [trial for trial in counted if trial.number not in held]
        self._basis = space.parameters(), options, [trial.number for trial in earlier]
        self._entries = [(t.number, self._entry(space, t)) for t in held.values()]
        known = len(before._entries) if before else 0
        if before and (before._basis, before._entries) == (self._basis, self._entries[:known]):
            self.tuner: rt.Tuner = before.tuner
            self.trials, before._basis = before.trials, ({}, {}, [])  # no other may take it
        else:
            self.tuner, known = tuner_after(earlier, space, self._add, options), 0
        for number, entry in self._entries[known:]:
            self.tuner.add(**entry)
            self.trials.append(held[number])
        if self._implied:
            self._pass_over_pruned()

    def _pass_over_pruned(self) -> None:
        """A configuration that was only ever pruned is evidence, but must not be the answer."""
        while True:
            try:
                members = self.tuner.front()
            except rt.InfeasibleError:
                return
            runs = [member.trial_ids for member in members]
            pruned = [
                run
                for own in runs
                if all(self.trials[run].state == TrialState.PRUNED for run in own)
                for run in own
            ]
            if not pruned:
                return
            self._basis = {}, {}, []  # a later replay must judge them afresh
            for run in pruned:
                self.tuner.retract(run)

    def front(self) -> list[rt.Recommendation]:
        with self.in_optunas_terms():
            return list(map(self.translated, self.tuner.front()))

    def own_suspects(self, found: Sequence[rt.Suspect]) -> list[rt.Suspect]:
        """From the tuner's. The score that a pruned trial implies was never told."""
        return [
            replace(suspect, trial_id=trial.number)
            for suspect in found
            if (trial := self.trials[suspect.trial_id]).state == TrialState.COMPLETE
            or self.tuner.steps
        ]

    def believed_runs(self) -> list[list[FrozenTrial]]:
        """For each member of the front, the runs that are believed and keep their constraints, or
        those that come closest to that. The one nearest to the estimate is first."""
        suspects = {found.trial_id for found in self.tuner.suspects() if found.step is None}

        def flaws(run: int) -> tuple[bool, bool, bool]:
            trial = self.trials[run]
            return trial.state != TrialState.COMPLETE, run in suspects, bool(violation(trial))

        def believed(member: rt.Recommendation) -> list[FrozenTrial]:
            runs = member.trial_ids
            fewest = min(map(flaws, runs))
            trials = [self.trials[run] for run in runs if flaws(run) == fewest]
            return sorted(trials, key=lambda trial: abs((trial.values or [0])[0] - member.score))

        with self.in_optunas_terms():
            return list(map(believed, self.tuner.front()))

    def to_retest(self, left: int) -> FrozenTrial:
        """The trial to run again, for the first of `left` retests."""
        wanted = self.tuner.ask(retests_left=left).params
        runs = (self.trials[run.id] for run in self.tuner.trials[:-1] if run.params == wanted)
        return max(runs, key=lambda trial: len(trial.params))  # One that failed may lack some.

    def translated(self, found: rt.Recommendation) -> rt.Recommendation:
        own = [self.trials[number] for number in found.trial_ids]
        chosen = [trial for trial in own if trial.state == TrialState.COMPLETE]
        # A pruned retest must not confirm a pick.
        confirmed = found.confirmed and len(chosen) >= min(found.n_scores, rt.CONFIRMING_SCORES)
        return replace(
            found,
            params=dict(own[0].params),
            n_scores=len(chosen),
            confirmed=confirmed,
            advice="" if confirmed else HOW_TO_CONFIRM,
            trial_ids=tuple(trial.number for trial in chosen),
        )

    @contextmanager
    def in_optunas_terms(self) -> Iterator[None]:
        try:
            yield
        except rt.InfeasibleError as error:
            raise rt.InfeasibleError(self.translated(error.nearest), error.misses) from None

    def _counted(self, finished: list[FrozenTrial]) -> Iterator[tuple[int, list[float] | None]]:
        """Optuna's reports hold no constraints, so with steps an infeasible trial has failed."""
        complete: list[FrozenTrial] = []
        sign = 1 if self._directions[0] == "maximize" else -1
        for trial in finished:
            if trial.state == TrialState.COMPLETE and not (self._steps and violation(trial)):
                complete.append(trial)
                yield trial.number, trial.values
            elif trial.state == TrialState.PRUNED and not self._steps:
                if trial.number not in self._implied:
                    self._implied[trial.number] = implied_score(trial, complete, sign)
                implied = self._implied[trial.number]
                if implied is not None and self._goals.result_of(trial, [implied]) is not None:
                    yield trial.number, [implied]
            elif trial.params or trial.state == TrialState.COMPLETE:
                yield trial.number, None

    def _entry(self, space: SearchSpace, trial: FrozenTrial) -> dict[str, Any]:
        """For `Tuner.add`."""
        curve = curve_of(trial, self._steps) if self._steps and not violation(trial) else {}
        result = self._goals.result_of(trial, self._values[trial.number])
        return {
            "params": space.params_of(trial),
            "score": result,
            "worker": worker_of(trial),
        } | curve

    def _add(self, tuner: rt.Tuner, space: SearchSpace, trial: FrozenTrial) -> None:
        tuner.add(**self._entry(space, trial))
        self.trials.append(trial)
