"""Infers a fixed, conditional space from the trials of a define-by-run study."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.distributions import (
    Parameter,
    can_take,
    contains,
    from_tuner,
    middle,
    parameter_for,
    spanning,
    to_tuner,
    values_of,
    with_choices_first,
)
from robusttune.from_optuna.edits import in_force, is_no_chance
from robusttune.parameters import Int

MOST_PARENT_VALUES = 64
NO_PARAMETERS = {"": Int(0, 0)}  # a tuner needs an axis

Row = dict[str, Any]
Condition = dict[str, list[Any]]


class SearchSpace:
    """The latest space of these trials.

    Args:
        hidden: Names that are no part of it.
        strays: Whether it also holds values that were enqueued out of range. Such a space is for
            an answer, so it takes a parameter for added or dropped only on good evidence.
        unspanned: The numbers of the trials whose values it need not hold even then.
        choices_from: A later space, whose choices keep their index in this one.
        age: How many spaces came after it.
    """

    def __init__(
        self,
        trials: list[FrozenTrial],
        hidden: Collection[str] = (),
        strays: bool = False,
        choices_from: SearchSpace | None = None,
        age: int = 0,
        unspanned: Collection[int] = (),
    ) -> None:
        forms: dict[str, list[BaseDistribution]] = defaultdict(list)
        for trial in trials:
            for name, distribution in trial.distributions.items():
                if forms[name][-1:] != [distribution]:
                    forms[name].append(distribution)
        self._forms = {name: in_force(name, seen, trials) for name, seen in forms.items()}
        self._marker = {f"robusttune:edition {age}": 0} if age else {}
        self.distributions: dict[str, BaseDistribution] = {}
        self.constants: dict[str, BaseDistribution] = {}
        for name, seen in self._forms.items():
            own = (t for t in trials if name in t.params and t.number not in unspanned)
            held = (t.params[name] for t in own if self._fits(t, name))
            spanned = spanning(seen, list(held) if strays else ())
            if choices_from and name in choices_from.distributions:
                spanned = with_choices_first(choices_from.distributions[name], spanned)
            if spanned.single():
                self.constants[name] = spanned
            elif name not in hidden:
                self.distributions[name] = spanned
        self.conditions: dict[str, Condition] = {}
        self._unexplained: set[str] = set()  # absent at times, but not by a discrete parent
        self.added: dict[str, int] = {}  # the number of the first trial that has it
        self.dropped: set[str] = set()
        # A trial that failed or was pruned may have stopped before it asked for every parameter.
        whole = sorted(
            (t for t in trials if t.state == TrialState.COMPLETE), key=lambda t: t.number
        )
        # A flat space has one form of each parameter, and each in every complete trial.
        self._is_flat = (
            bool(whole)
            and not strays
            and all(len(seen) == 1 for seen in forms.values())
            and all(trial.params.keys() == forms.keys() for trial in whole)
        )
        rows, numbers = list(map(self._values, whole)), [trial.number for trial in whole]
        # Commonest first: a parent is in every trial that its child is in.
        for name in sorted(self.distributions, key=lambda name: -sum(name in row for row in rows)):
            self._place(name, rows, numbers, is_eager=not strays)

    def _place(self, name: str, rows: list[Row], numbers: list[int], is_eager: bool) -> None:
        """Finds when a parameter is there: under a condition, from some trial on, or no longer."""
        parents = list(self.conditions)
        condition = self._explain(name, parents, rows)
        if (condition is None or len(condition) > 1) and any(name in row for row in rows):
            places = [place for place, row in enumerate(rows) if name in row]
            first, end = places[0], places[-1] + 1
            within = self._explain(name, parents, rows[first:end])
            before, after = (
                sum(within is not None and _holds(within, row) for row in part)
                for part in (rows[:first], rows[end:])
            )
            if before + after and (is_eager or is_no_chance(len(places), before + after)):
                if after:
                    self.dropped.add(name)
                    del self.distributions[name]
                    return
                condition, self.added[name] = within, numbers[first]
        if condition is None:
            self._unexplained.add(name)
        self.conditions[name] = condition or {}

    def parameters(self) -> dict[str, Parameter]:
        marker: dict[str, Parameter] = dict.fromkeys(self._marker, Int(0, 1))
        return marker | {
            name: parameter_for(distribution, self.conditions[name] or None)
            for name, distribution in self.distributions.items()
        } or dict(NO_PARAMETERS)

    def accounts_for(self, trial: FrozenTrial) -> bool:
        """False if this trial shows something that calls for a new inference."""
        for name, distribution in trial.distributions.items():
            if name in self.dropped or distribution not in self._forms.get(name, []):
                return False
        values = self._values(trial)
        return trial.state != TrialState.COMPLETE or all(
            _holds(condition, values) == (name in values)
            for name, condition in self.conditions.items()
            if name not in self._unexplained
        )

    def is_unchanged_by(self, trial: FrozenTrial) -> bool:
        """Whether a new inference with this trial is sure to give this very space.

        In a conditional space, even a trial that fits may tip the choice between two parents.
        """
        is_whole = trial.state != TrialState.COMPLETE or trial.params.keys() == self._forms.keys()
        return self._is_flat and is_whole and self.accounts_for(trial)

    def holds(self, trial: FrozenTrial) -> bool:
        """False if it ran in an earlier space, and is no configuration of this one."""
        if any(name in self.dropped or not self._fits(trial, name) for name in trial.params):
            return False
        values = self._values(trial) if self.added else {}
        return not any(
            trial.number < since and name not in values and _holds(self.conditions[name], values)
            for name, since in self.added.items()
        )

    def _fits(self, trial: FrozenTrial, name: str) -> bool:
        forms = self._forms[name]
        if len(forms) > 1 or trial.distributions[name] == forms[0]:  # then all its forms hold
            return True
        return contains(forms[0], trial.params[name])

    def params_of(self, trial: FrozenTrial) -> dict[str, Any]:
        """For the tuner. A parameter that the trial had no use for gets a fixed stand-in."""
        for name, constant in self.constants.items():
            if name in trial.params and not can_take(constant, trial.params[name]):
                raise ValueError(f"{trial.params[name]!r} is no longer a choice of {name}")
        return self._marker | self._stand_ins | self._values(trial) or {"": 0}

    @cached_property
    def _stand_ins(self) -> dict[str, Any]:
        return {name: middle(distribution) for name, distribution in self.distributions.items()}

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

    def _explain(self, name: str, parents: list[str], rows: list[Row]) -> Condition | None:
        """Values of discrete parents under which `name` occurs; as few as will do, if any do."""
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
                return None
            # Among equals, the parent with the fewest values is the least likely to be chance.
            best = min(useful, key=lambda i: (len(left[i]), len(self._options(parents[i]))))
            condition |= options[best]
            absent = left[best]
            del parents[best]
        return None if absent else condition

    def _options(self, parent: str) -> Collection[int]:
        return values_of(self.distributions[parent], MOST_PARENT_VALUES)

    def _allowed(
        self, parent: str, present: list[dict[str, Any]], absent: list[dict[str, Any]]
    ) -> list[Any]:
        """A value is allowed until it has been seen only without the child."""
        ruled_out = {row.get(parent) for row in absent} - {row[parent] for row in present}
        return [value for value in self._options(parent) if value not in ruled_out]


def _holds(condition: Condition, values: dict[str, Any]) -> bool:
    return all(values.get(parent) in allowed for parent, allowed in condition.items())
