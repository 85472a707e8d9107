"""A tuner that has the trials of a study's earlier spaces, and goes on in today's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from optuna.trial import FrozenTrial

from robusttune.from_optuna.search_space import SearchSpace

MOST_EDITIONS = 4  # the latest ones


class Adaptable(Protocol):
    """This package lies below `Tuner`, so callers hand it that class."""

    def adapt(self, space: Any) -> None: ...

    def add(self, params: Any, score: Any) -> Any: ...

    def _imported(self, count: int) -> None: ...


AnyTuner = TypeVar("AnyTuner", bound=Adaptable)


def tuner_after(
    make: Callable[..., AnyTuner],
    earlier: list[FrozenTrial],
    today: SearchSpace,
    add: Callable[[AnyTuner, SearchSpace, FrozenTrial], None],
    options: dict[str, Any],
) -> AnyTuner:
    """Each earlier space has a parameter of its own, so that its trials lie in no other."""
    editions: list[tuple[SearchSpace, list[FrozenTrial]]] = []
    while earlier and len(editions) < MOST_EDITIONS:
        space = SearchSpace(earlier, strays=True, choices_from=today, age=len(editions) + 1)
        editions.insert(0, (space, list(filter(space.holds, earlier))))
        earlier = [trial for trial in earlier if not space.holds(trial)]
    tuner = make(today.parameters(), **options)  # in which the baseline lies
    for space, trials in editions:
        tuner.adapt(space.parameters())
        for trial in trials:
            add(tuner, space, trial)
    if editions:
        tuner.adapt(today.parameters())
    return tuner
