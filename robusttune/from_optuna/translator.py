"""The rules by which a finished Optuna trial becomes a tuner's result.

The sampler applies them trial by trial and `Transcript` to a whole study, so that the search and
the answer rest on the same scores.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.curves import curve_of
from robusttune.from_optuna.goals import Goals
from robusttune.from_optuna.pruned import implied_score
from robusttune.from_optuna.search_space import SearchSpace
from robusttune.from_optuna.trials import stderr_of, violation, worker_of


class Translator:
    """Gives the arguments of `Tuner` and of `Tuner.add`. Trials come in order of finishing.

    Args:
        directions: The direction of each objective.
        options: The tuner's options, except those that the trials show.
        goals: The names of the objectives and constraints.
    """

    def __init__(self, directions: Sequence[str], options: Mapping[str, Any], goals: Goals) -> None:
        self._options, self.goals, self.is_single = dict(options), goals, len(directions) == 1
        self.sign = 1 if directions[0] == "maximize" else -1
        self.steps: int | None = options.get("steps")
        # Optuna's reports hold no constraints, and a bare bandit takes no limits. In such a study,
        # a trial that breaks a constraint has failed.
        self.has_limits = not self.steps and options.get("guided") is not False
        self.complete: list[FrozenTrial] = []  # those that were given their own score
        self.implied: dict[int, float | None] = {}  # the scores of pruned trials, by number

    def read(self, trials: Sequence[FrozenTrial]) -> None:
        """Learn which constraints the study has."""
        for trial in trials if self.has_limits else ():
            self.goals.read(trial)

    def forget_scores(self) -> None:
        self.complete, self.implied = [], {}

    def holds(self, space: SearchSpace, trial: FrozenTrial) -> bool:
        """Whether the trial ran in this space, and under today's constraints."""
        return space.holds(trial) and self.goals.knows(trial)

    def options(self, space: SearchSpace, baseline: FrozenTrial | None) -> dict[str, Any]:
        options = self._options | self.goals.options
        if baseline and self.holds(space, baseline):
            options["baseline"] = space.params_of(baseline)
        return options

    def values_of(self, trial: FrozenTrial) -> list[float] | None:
        """Return a value for each objective, or None if the trial counts as failed or stopped."""
        if trial.state == TrialState.COMPLETE:
            if self.is_single and not self.has_limits and violation(trial):
                return None
            self.complete.append(trial)
            return list(trial.values)
        if trial.state == TrialState.PRUNED and self.is_single and not self.steps:
            if trial.number not in self.implied:
                self.implied[trial.number] = implied_score(trial, self.complete, self.sign)
            return None if (score := self.implied[trial.number]) is None else [score]
        return None

    def entry(
        self,
        space: SearchSpace,
        trial: FrozenTrial,
        values: Sequence[float] | None,
        *,
        with_reports: bool = True,
    ) -> dict[str, Any]:
        """Return the arguments of `Tuner.add`."""
        entry = {
            "params": space.params_of(trial),
            "score": self.goals.result_of(trial, values),
            "worker": worker_of(trial),
            "stderr": stderr_of(trial),
        }
        if self.steps and with_reports and not violation(trial):
            return entry | curve_of(trial, self.steps)
        return entry
