"""All that a tuner is to be told of an Optuna study."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.choices import are_same
from robusttune.from_optuna.curves import noted_curves
from robusttune.from_optuna.editions import AnyTuner, tuner_after
from robusttune.from_optuna.goals import Goals
from robusttune.from_optuna.search_space import SearchSpace
from robusttune.from_optuna.translator import Translator
from robusttune.from_optuna.trials import (
    all_trials,
    amount_of,
    baseline_trial,
    count_imported,
    directions_of,
    in_order_of_finishing,
    is_deterministic,
    runs_outside_baseline,
    worker_of,
)
from robusttune.measures import as_result, split
from robusttune.results import Results, State, Trial


class Transcript:
    """A study's finished trials, as they are at this moment.

    Args:
        study: It may have been run with any sampler, and is only read.
        goals: Other names for the objectives and constraints than the study's own.
        before: An earlier transcript of this study, which saves work on its pruned trials.

    Attributes:
        space: The study's latest space. A tuner knows each choice in it by its index.
        options: The other arguments of `Tuner`.
        trials: The trials that lie in that space, in order of finishing.
        entries: For each of those, the arguments of `Tuner.add`.
    """

    def __init__(
        self, study: Study, *, goals: Goals | None = None, before: Transcript | None = None
    ) -> None:
        directions = directions_of(study)
        goals = goals or Goals(directions, study.metric_names if len(directions) > 1 else None)
        options = noted_curves(study) | {"seed": 0, "deterministic": is_deterministic(study)}
        self._translator = translator = Translator(directions, options, goals)
        if before:
            translator.implied = before._translator.implied
        finished = in_order_of_finishing(all_trials(study))
        translator.read(finished)
        self._values = dict(self._counted(finished))
        baseline = baseline_trial(finished)
        apart = {trial.number for trial in finished if runs_outside_baseline(trial, baseline)}
        counted = [
            trial
            for trial in finished
            if trial.number in self._values
            and (
                trial.number not in apart or (baseline and are_same(trial.params, baseline.params))
            )
        ]
        self.space = space = SearchSpace(counted, strays=True, unspanned=apart)
        self.options = translator.options(space, baseline)
        # Until our sampler has run a trial, nothing can be held against the others.
        self._imported = count_imported(study.study_name, counted) % max(len(counted), 1)
        self.trials: list[FrozenTrial] = []
        self._earlier: list[FrozenTrial] = []
        for trial in counted:
            (self.trials if translator.holds(space, trial) else self._earlier).append(trial)
        self.entries = [translator.entry(space, t, self._values[t.number]) for t in self.trials]
        self._basis = space.parameters(), self.options, _numbers(self._earlier), self._imported

    @property
    def has_implied_scores(self) -> bool:
        return bool(self._translator.implied)

    def extends(self, before: Transcript) -> bool:
        """Whether it differs from `before` only by further entries."""
        known = len(before.entries)
        return (
            before._basis == self._basis
            and _numbers(before.trials) == _numbers(self.trials[:known])
            and before.entries == self.entries[:known]
        )

    def told_to(self, make: Callable[..., AnyTuner]) -> tuple[AnyTuner, list[FrozenTrial]]:
        """Return a new tuner of the class `make` with all this in it, and the trials by its ids."""
        told: list[FrozenTrial] = []

        def add(tuner: AnyTuner, space: SearchSpace, trial: FrozenTrial) -> None:
            tuner.add(**self._translator.entry(space, trial, self._values[trial.number]))
            told.append(trial)

        tuner = tuner_after(make, self._earlier, self.space, add, self.options)
        for entry in self.entries:
            tuner.add(**entry)
        tuner._imported(self._imported)
        return tuner, told + self.trials

    def _counted(self, finished: list[FrozenTrial]) -> Iterator[tuple[int, list[float] | None]]:
        """A pruned trial that implies no score is left out, since it has not failed."""
        translator = self._translator
        for trial in finished:
            values = translator.values_of(trial)
            if trial.state == TrialState.PRUNED and not translator.steps:
                if translator.goals.result_of(trial, values) is not None:
                    yield trial.number, values
            elif trial.params or trial.state == TrialState.COMPLETE:
                yield trial.number, values


def results_of(study: Study) -> Results:
    """With the values that the objective got. A pruned trial counts as one that was stopped."""
    directions = directions_of(study)
    goals = Goals(directions, study.metric_names if len(directions) > 1 else None)
    finished, trials = in_order_of_finishing(all_trials(study)), []
    for trial in finished:
        goals.read(trial)
    for trial in finished:
        told = goals.result_of(trial, trial.values) if trial.state == TrialState.COMPLETE else None
        score, scores = split(as_result(told), goals.measures)
        state: State = "stopped" if score is None else "complete"
        run = Trial(id=trial.number, params=trial.params, seed=0, is_retest=False, state=state)
        run.score, run.scores, run.worker = score, scores or {}, worker_of(trial)
        run.stderr = amount_of(trial, "stderr")
        trials.append(run)
    return Results(study.study_name, **goals.options, trials=trials)


def _numbers(trials: list[FrozenTrial]) -> list[int]:
    return [trial.number for trial in trials]
