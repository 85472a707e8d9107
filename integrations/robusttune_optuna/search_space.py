"""Infers a fixed, conditional space from the trials of a define-by-run study."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.distributions import (
    Parameter,
    can_take,
    from_tuner,
    nearest,
    parameter_for,
    spanning,
    to_tuner,
    values_of,
)

# A range that changed this often was edited by the user, and its latest form holds. One that
# changed more often depends on other parameters, and all its forms hold. Choices cannot depend.
MOST_EDITS = 3
MOST_PARENT_VALUES = 64
NO_PARAMETERS = {"": rt.Int(0, 0)}  # a tuner needs an axis

Condition = dict[str, list[Any]]


class SearchSpace:
    """With `everything`, the space holds every trial, even one enqueued out of range."""

    def __init__(
        self, trials: list[FrozenTrial], hidden: Collection[str] = (), everything: bool = False
    ) -> None:
        forms: dict[str, list[BaseDistribution]] = defaultdict(list)
        for trial in trials:
            for name, distribution in trial.distributions.items():
                if forms[name][-1:] != [distribution]:
                    forms[name].append(distribution)
        self._forms = dict(forms)
        self.distributions: dict[str, BaseDistribution] = {}
        self.constants: dict[str, BaseDistribution] = {}
        for name, seen in forms.items():
            if everything:
                spanned = spanning(
                    seen, [trial.params[name] for trial in trials if name in trial.params]
                )
            else:
                spanned = spanning(_in_force(seen))
            if spanned.single():
                self.constants[name] = spanned
            elif name not in hidden:
                self.distributions[name] = spanned
        # A trial that failed or was pruned may have stopped before it asked for every parameter.
        whole = [self._values(trial) for trial in trials if trial.state == TrialState.COMPLETE]
        self.conditions: dict[str, Condition] = {}
        self._unexplained: set[str] = set()  # absent at times, but not by a discrete parent
        # Commonest first: a parent is in every trial that its child is in.
        names = sorted(self.distributions, key=lambda name: -sum(name in row for row in whole))
        for place, name in enumerate(names):
            self.conditions[name] = self._explain(name, names[:place], whole)

    def parameters(self) -> dict[str, Parameter]:
        return {
            name: parameter_for(distribution, self.conditions[name] or None)
            for name, distribution in self.distributions.items()
        } or dict(NO_PARAMETERS)

    def accounts_for(self, trial: FrozenTrial) -> bool:
        """False if this trial shows something that calls for a new inference."""
        for name, distribution in trial.distributions.items():
            if distribution not in _in_force(self._forms.get(name, [])):
                return False
        values = self._values(trial)
        return trial.state != TrialState.COMPLETE or all(
            _holds(condition, values) == (name in values)
            for name, condition in self.conditions.items()
            if name not in self._unexplained
        )

    def params_of(self, trial: FrozenTrial) -> dict[str, Any]:
        """For the tuner. A parameter that the trial lacks gets a fixed stand-in."""
        for name, constant in self.constants.items():
            if name in trial.params and not can_take(constant, trial.params[name]):
                raise ValueError(f"{trial.params[name]!r} is no longer a choice of {name}")
        stand_ins = {
            name: _middle(distribution) for name, distribution in self.distributions.items()
        }
        return stand_ins | self._values(trial) or {"": 0}

    def for_optuna(self, params: dict[str, Any]) -> dict[str, Any]:
        return {
            name: from_tuner(self.distributions[name], value)
            for name, value in params.items()
            if name in self.distributions
        }

    def is_whole(self, trial: FrozenTrial) -> bool:
        """Whether a running trial has asked for all its parameters yet."""
        values = self._values(trial)
        return all(
            name in values
            for name, condition in self.conditions.items()
            if _holds(condition, values)
        )

    def _values(self, trial: FrozenTrial) -> dict[str, Any]:
        return {
            name: to_tuner(self.distributions[name], value)
            for name, value in trial.params.items()
            if name in self.distributions
        }

    def _explain(self, name: str, parents: list[str], rows: list[dict[str, Any]]) -> Condition:
        """Values of discrete parents under which `name` occurs; as few parents as will do."""
        present = [row for row in rows if name in row]
        absent = [row for row in rows if name not in row]
        parents = [parent for parent in parents if all(parent in row for row in present)]
        condition: Condition = {}
        while absent and present:
            options = [{parent: self._allowed(parent, present, absent)} for parent in parents]
            left = [[row for row in absent if _holds(option, row)] for option in options]
            useful = [
                i
                for i, option in enumerate(options)
                if any(option.values()) and len(left[i]) < len(absent)
            ]
            if not useful:
                self._unexplained.add(name)
                return {}
            # Among equals, the parent with the fewest values is the least likely to be chance.
            best = min(useful, key=lambda i: (len(left[i]), len(self._options(parents[i]))))
            condition |= options[best]
            absent = left[best]
            del parents[best]
        if absent:
            self._unexplained.add(name)
        return condition

    def _options(self, parent: str) -> Collection[int]:
        return values_of(self.distributions[parent], MOST_PARENT_VALUES)

    def _allowed(
        self, parent: str, present: list[dict[str, Any]], absent: list[dict[str, Any]]
    ) -> list[Any]:
        """A value is allowed until it has been seen only without the child."""
        ruled_out = {row.get(parent) for row in absent} - {row[parent] for row in present}
        return [value for value in self._options(parent) if value not in ruled_out]


def _in_force(forms: list[BaseDistribution]) -> list[BaseDistribution]:
    is_edited = len(forms) <= 1 + MOST_EDITS or isinstance(forms[-1], CategoricalDistribution)
    return forms[-1:] if is_edited else forms


def _holds(condition: Condition, values: dict[str, Any]) -> bool:
    return all(values.get(parent) in allowed for parent, allowed in condition.items())


def _middle(distribution: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return 0
    low, high = distribution.low, distribution.high
    return nearest(distribution, (low * high) ** 0.5 if distribution.log else (low + high) / 2)
