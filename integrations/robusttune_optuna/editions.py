"""A tuner that has the trials of a study's earlier spaces, and goes on in today's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from optuna.trial import FrozenTrial

import robusttune as rt
from robusttune_optuna.search_space import SearchSpace

MOST_EDITIONS = 4  # the latest ones

Add = Callable[[rt.Tuner, SearchSpace, FrozenTrial], None]


def tuner_after(
    earlier: list[FrozenTrial], today: SearchSpace, add: Add, options: dict[str, Any]
) -> rt.Tuner:
    """Each earlier space has a parameter of its own, so that its trials lie in no other."""
    editions: list[tuple[SearchSpace, list[FrozenTrial]]] = []
    while earlier and len(editions) < MOST_EDITIONS:
        space = SearchSpace(earlier, strays=True, choices_from=today, age=len(editions) + 1)
        editions.insert(0, (space, list(filter(space.holds, earlier))))
        earlier = [trial for trial in earlier if not space.holds(trial)]
    tuner = rt.Tuner(today.parameters(), **options)  # in which the baseline lies
    for space, trials in editions:
        tuner.adapt(space.parameters())
        for trial in trials:
            add(tuner, space, trial)
    if editions:
        tuner.adapt(today.parameters())
    return tuner
