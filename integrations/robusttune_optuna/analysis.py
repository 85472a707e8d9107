"""The robust answer for a study that was run with any sampler."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.curves import curve_of
from robusttune_optuna.eras import tuner_after
from robusttune_optuna.goals import Goals
from robusttune_optuna.pruned import implied_score
from robusttune_optuna.search_space import SearchSpace
from robusttune_optuna.trials import (
    all_trials,
    directions_of,
    in_order_of_finishing,
    noted_steps,
    violation,
    worker_of,
)

CONFIRMING = 3  # complete runs; with fewer, a pruned retest must not confirm a pick


def recommend(study: Study) -> rt.Recommendation:
    """The feasible configuration with the best evidence. `trial_ids` are trial numbers."""
    replay = Replay(study)
    with replay.in_optunas_terms():
        return replay.translated(replay.tuner.recommend())


def front(study: Study) -> list[rt.Recommendation]:
    """What `study.best_trials` is by raw values, by the evidence. `scores` go by the study's
    metric names, or else as "values_0", "values_1" and so on."""
    replay = Replay(study)
    with replay.in_optunas_terms():
        return list(map(replay.translated, replay.tuner.front()))


def suspects(study: Study) -> list[rt.Suspect]:
    """The scores that are probably false, worst first. `trial_id` is the trial's number."""
    replay = Replay(study)
    return [
        replace(suspect, trial_id=trial.number)
        for suspect in replay.tuner.suspects()
        if (trial := replay.trials[suspect.trial_id]).state == TrialState.COMPLETE
        or replay.tuner.steps
    ]


class Replay:
    """Of the trials that another pruner than ours has stopped, only retests count."""

    def __init__(self, study: Study) -> None:
        self._directions, self._steps = directions_of(study), noted_steps(study)
        self._goals = Goals(self._directions, study.metric_names)
        finished = in_order_of_finishing(all_trials(study))
        for trial in () if self._steps else finished:
            self._goals.read(trial)
        self._values = dict(self._counted(finished))
        counted = [trial for trial in finished if trial.number in self._values]
        space = SearchSpace(counted, strays=True)
        held = {t.number: t for t in counted if space.holds(t) and self._goals.knows(t)}
        self.trials: list[FrozenTrial] = []  # by the tuner's id
        options = self._goals.options | {"seed": 0, "steps": self._steps}
        earlier = [trial for trial in counted if trial.number not in held]
        self.tuner = tuner_after(earlier, space, self._add, options)
        for trial in held.values():
            self._add(self.tuner, space, trial)

    def translated(self, found: rt.Recommendation) -> rt.Recommendation:
        own = [self.trials[number] for number in found.trial_ids]
        chosen = [trial for trial in own if trial.state == TrialState.COMPLETE]
        return replace(
            found,
            params=dict(own[0].params),
            n_scores=len(chosen),
            confirmed=found.confirmed and len(chosen) >= min(found.n_scores, CONFIRMING),
            trial_ids=tuple(trial.number for trial in chosen),
        )

    @contextmanager
    def in_optunas_terms(self) -> Iterator[None]:
        try:
            yield
        except rt.InfeasibleError as error:
            raise rt.InfeasibleError(self.translated(error.nearest), error.misses) from None

    def _counted(self, finished: list[FrozenTrial]) -> Iterator[tuple[int, list[float] | None]]:
        """Where runs have steps there are no limits, so an infeasible trial has failed."""
        complete: list[FrozenTrial] = []
        sign = 1 if self._directions[0] == "maximize" else -1
        for trial in finished:
            if trial.state == TrialState.COMPLETE and not (self._steps and violation(trial)):
                complete.append(trial)
                yield trial.number, trial.values
            elif trial.state == TrialState.PRUNED and not self._steps:
                implied = implied_score(trial, complete, sign)
                if implied is not None and self._goals.result_of(trial, [implied]) is not None:
                    yield trial.number, [implied]
            elif trial.params or trial.state == TrialState.COMPLETE:
                yield trial.number, None

    def _add(self, tuner: rt.Tuner, space: SearchSpace, trial: FrozenTrial) -> None:
        curve = curve_of(trial, self._steps) if self._steps and not violation(trial) else {}
        result = self._goals.result_of(trial, self._values[trial.number])
        tuner.add(space.params_of(trial), result, worker_of(trial), **curve)
        self.trials.append(trial)
