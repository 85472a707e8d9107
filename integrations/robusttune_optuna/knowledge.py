"""The sampler's `learn_from`, `prior` and `valid`, for a space that is still growing."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution

from robusttune.from_optuna.distributions import can_take, middle, nearest, to_tuner
from robusttune.from_optuna.goals import Goals
from robusttune.from_optuna.search_space import SearchSpace
from robusttune.learning import as_sources, matching, mismatches
from robusttune.rule import as_test
from robusttune.sources import Plain, plain


class Knowledge:
    def __init__(self, learn_from: Any = None, prior: Any = None, valid: Any = None) -> None:
        if not (prior is None or isinstance(prior, Mapping)):
            raise TypeError(f"prior must be a dict of values by name, not {prior!r:.60}")
        as_test(valid)
        self._sources, self._prior, self.valid = as_sources(learn_from), dict(prior or {}), valid
        self._wanted: set[str] = set()  # the names that the rule has read in vain

    def __bool__(self) -> bool:
        return bool(self._sources or self._prior or self.valid)

    def allows(self, params: Mapping[str, Any]) -> bool:
        """A rule that reads a parameter which has no value yet does not apply yet."""
        try:
            return not (test := as_test(self.valid)) or bool(test(dict(params)))
        except KeyError as error:
            self._wanted.add(str(error.args[0] if error.args else ""))
            return True

    def first_value(self, name: str, form: BaseDistribution) -> Any:
        """For a parameter that no trial has had: the guess, or an earlier study's best value.
        The result is a list, which is empty if nothing is known."""
        if name in self._prior and can_take(form, self._prior[name]):
            return [nearest(form, self._prior[name])]
        for source in self._sources:
            if name in (best := source.params[0]) and can_take(
                form, value := _own(form, best[name])
            ):
                return [nearest(form, value)]
        return []

    def options(
        self, space: SearchSpace, pinned: Mapping[str, Any], goals: Goals
    ) -> dict[str, Any]:
        """For a tuner of this space. The `pinned` parameters are held fixed."""
        forms = space.distributions
        sources = matching(self._sources, forms, goals.measures)
        prior = {
            name: to_tuner(forms[name], nearest(forms[name], value))
            for name, value in self._prior.items()
            if name in forms and can_take(forms[name], value)
        }
        constants = {name: _only_value(form) for name, form in space.constants.items()}

        def valid(params: dict[str, Any]) -> bool:
            is_of_today = params.keys() <= forms.keys()  # An earlier space has a name of its own.
            return not is_of_today or self.allows(
                {**constants, **pinned, **space.for_optuna(params)}
            )

        return {
            "learn_from": [source.translated(partial(_for_tuner, forms)) for source in sources],
            "prior": prior,
            "valid": valid if self.valid else None,
        }

    def complaints(self, forms: Mapping[str, BaseDistribution], goals: Goals) -> list[str]:
        """About all that has had no effect on a study with these parameters."""
        found = mismatches(self._sources, forms, goals.measures)
        unused = [n for n, v in self._prior.items() if n not in forms or not can_take(forms[n], v)]
        if unused:
            found.append(f"The prior's values for {unused!r:.200} fit no parameter of any trial.")
        if unknown := sorted(self._wanted - forms.keys()):
            found.append(
                f"The rule `valid` never applies: no trial has asked for {unknown!r:.200}."
            )
        return found


def _own(form: BaseDistribution, value: Plain) -> Any:
    """The choice that a source's value stands for; otherwise that value."""
    choices = form.choices if isinstance(form, CategoricalDistribution) else ()
    return next((choice for choice in choices if plain(choice) == value), value)


def _for_tuner(forms: Mapping[str, BaseDistribution], params: dict[str, Plain]) -> dict[str, Any]:
    """The tuner knows a choice by its index, so any other value must not pass for one."""
    translated: dict[str, Any] = dict(params)
    for name in params.keys() & forms.keys():
        if isinstance(form := forms[name], CategoricalDistribution):
            translated[name] = f"other {params[name]}"
            with suppress(ValueError):
                translated[name] = list(map(plain, form.choices)).index(params[name])
    return translated


def _only_value(form: BaseDistribution) -> Any:
    return form.choices[0] if isinstance(form, CategoricalDistribution) else middle(form)
