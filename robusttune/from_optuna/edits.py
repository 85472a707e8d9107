"""Tells a user's edit of the objective from a parameter that depends on others."""

from __future__ import annotations

import math
from collections import defaultdict

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

# A range that changed this often was edited by the user, and its latest form holds. One that
# changed more often depends on other parameters, and all its forms hold. Choices cannot depend.
MOST_EDITS = 3
LEAST_ODDS = 100  # against a parameter's trials coming in one stretch by chance


def in_force(
    name: str, forms: list[BaseDistribution], trials: list[FrozenTrial]
) -> list[BaseDistribution]:
    """`forms` are in order of time, with no two alike in a row."""
    if len(forms) == 1 or isinstance(forms[-1], CategoricalDistribution):
        return forms[-1:]
    is_edited = len(forms) <= 1 + MOST_EDITS and not _follows_a_choice(name, trials)
    return forms[-1:] if is_edited else forms


def is_no_chance(inside: int, outside: int) -> bool:
    """So many trials in a row have a parameter, and so many before and after them lack it."""
    return min(inside, outside) > 1 and math.comb(inside + outside, inside) > LEAST_ODDS


def _follows_a_choice(name: str, trials: list[FrozenTrial]) -> bool:
    """As in a grid, which runs all the trials of one choice and then those of the next."""
    having = [trial for trial in trials if name in trial.distributions]
    for parent, choices in having[0].distributions.items():
        if isinstance(choices, CategoricalDistribution):
            forms = defaultdict(set)
            for trial in having:
                if trial.distributions.get(parent) != choices:
                    break
                forms[repr(trial.params[parent])].add(repr(trial.distributions[name]))
            else:
                if all(len(each) == 1 for each in forms.values()):
                    return True
    return False
