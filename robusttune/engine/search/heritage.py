"""How trials guide the search once the space has changed so that it no longer holds them.

They are no scores of any of today's configurations, so the model does not get them. Their leaders
are run again instead, each as near as today's space allows, and with new values where it is new.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from robusttune.common.randomness import generator
from robusttune.parameters import Float, Int
from robusttune.settings import Settings
from robusttune.space import Codes, Space
from robusttune.storage.history import History

INHERITED = 6  # the first trials in a new space
KEPT_FOR_RETESTS = 6  # the last of a budget


def inherited(
    settings: Settings, history: History, leaders: Callable[[], list[dict[str, Any]]]
) -> Codes | None:
    """They take the first trials. After those, ever fewer trials go to them."""
    space, seed, number = settings.space, settings.seed, len(history.records)
    rng, since = generator(seed, number, b"heritage"), number - history.adapted_at
    is_ending = 0 < (settings.n_trials or 0) - history.n_finished <= KEPT_FOR_RETESTS
    if since >= INHERITED and (is_ending or rng.random() * since > 1):
        return None
    # A Latin hypercube for each opening's worth of trials.
    rounds, place = divmod(since, INHERITED)
    strata = generator(seed, rounds, b"strata").random((INHERITED, space.dimension)).argsort(axis=0)
    point = (strata[place] + rng.random(space.dimension)) / INHERITED
    found = leaders()
    turn = since % max(len(found), 1)
    for params in found[turn:] + found[:turn]:
        codes = space.codes_at(point.tolist(), _nearest_codes(space, params))
        if codes not in history.configs:
            return codes
    return None


def _nearest_codes(space: Space, params: dict[str, Any]) -> dict[int, float]:
    codes = {}
    for axis, (name, parameter) in enumerate(space.parameters.items()):
        with suppress(KeyError, TypeError, ValueError):  # a new parameter, or a choice that is gone
            value = params[name]
            if isinstance(parameter, Float | Int):
                value = parameter._nearest(min(max(value, parameter.low), parameter.high))
            codes[axis] = parameter._code_of(value)
    return codes
