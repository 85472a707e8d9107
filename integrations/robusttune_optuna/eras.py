"""A tuner that has the trials of a study's earlier spaces, and goes on in today's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from optuna.trial import FrozenTrial

import robusttune as rt
from robusttune_optuna.search_space import SearchSpace

MOST_ERAS = 4  # the latest ones

Add = Callable[[rt.Tuner, SearchSpace, FrozenTrial], None]


def tuner_after(
    earlier: list[FrozenTrial], today: SearchSpace, add: Add, options: dict[str, Any]
) -> rt.Tuner:
    """Each earlier space has a parameter of its own, so that its trials lie in no other."""
    eras: list[tuple[SearchSpace, list[FrozenTrial]]] = []
    while earlier and len(eras) < MOST_ERAS:
        space = SearchSpace(earlier, strays=True, choices_from=today, era=len(eras) + 1)
        eras.insert(0, (space, list(filter(space.holds, earlier))))
        earlier = [trial for trial in earlier if not space.holds(trial)]
    tuner = rt.Tuner((eras[0][0] if eras else today).parameters(), **options)
    for space, trials in eras:
        tuner.adapt(space.parameters())
        for trial in trials:
            add(tuner, space, trial)
    if eras:
        tuner.adapt(today.parameters())
    return tuner
