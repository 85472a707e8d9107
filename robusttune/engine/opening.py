"""The first trials in a space, for as long as no model can choose better.

They are its centre and space-filling points. After a change of space they are a warm start: trials
that it no longer holds are no scores of any of today's configurations, so the model does not get
them. Their leaders are run again instead, each as near as today's space allows.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from robusttune.common.arrays import Point
from robusttune.common.randomness import generator
from robusttune.common.sobol import sobol_points
from robusttune.measures import is_several
from robusttune.parameters import Float, Int
from robusttune.settings import Settings
from robusttune.space import Codes, Space
from robusttune.storage.events import Role
from robusttune.storage.history import OUTSIDE, History

OPENING = 5  # trials
FRONT_OPENING = 12  # with several objectives, whose best points lie all over the box
STEPS_OPENING = 10  # where most runs are short
SOBOL_POINTS = 256  # balanced at a power of two; later points are random
DRAWS = 200  # random points among which an untried one is looked for
LATEST_TRIALS = 200  # that count towards the least tried configuration
WARM_START = 6  # trials
KEPT_FOR_RETESTS = 6  # the last of a budget


class Proposal(NamedTuple):
    codes: Codes
    pull: Point | None = None  # the bandit's point, if the bandit chose it
    role: Role | None = None


class Opening:
    def __init__(self, settings: Settings, history: History) -> None:
        self._space, self._history, self._seed = settings.space, history, settings.seed
        self._length = FRONT_OPENING if is_several(settings.direction) else OPENING
        self._points: list[list[float]] = []

    def lasts(self, results: int) -> bool:
        """Open trials count towards its length, but half of it must have results."""
        return results < self._length / 2 or results + len(self._history.deadlines) < self._length

    def lasts_with_stops(self, are_cheap: bool) -> bool:
        return len(self._history.codes) < (STEPS_OPENING if are_cheap else self._length)

    def untried(self, number: int) -> Codes | None:
        """A configuration that no trial has had; None if there seems to be none left."""
        if number < SOBOL_POINTS:
            codes = self._space.codes_at(self._point(number))
            if codes not in self._history.configs:
                return codes
        draws = generator(self._seed, number, b"opening").random((DRAWS, self._space.dimension))
        candidates = (self._space.codes_at(point) for point in draws.tolist())
        return next((codes for codes in candidates if codes not in self._history.configs), None)

    def least_tried(self) -> Codes:
        counts = np.bincount(
            [r.config for r in self._history.records[-LATEST_TRIALS:] if r.config != OUTSIDE],
            minlength=len(self._history.codes),
        )
        return self._history.codes[int(counts.argmin())]

    def _point(self, number: int) -> list[float]:
        if not self._points:
            rng = generator(self._seed, 0, b"sobol")
            points = sobol_points(self._space.dimension, SOBOL_POINTS, rng)
            points[0, ~self._space.unordered] = 0.5  # people put a range around a value that works
            self._points = points.tolist()
        return self._points[number]


def warm_start(
    settings: Settings, history: History, leaders: Callable[[], list[dict[str, Any]]]
) -> Codes | None:
    """The leaders take the first trials. After those, ever fewer trials go to them."""
    space, seed, number = settings.space, settings.seed, len(history.records)
    rng, since = generator(seed, number, b"leaders"), number - history.adapted_at
    is_ending = 0 < (settings.n_trials or 0) - history.n_finished <= KEPT_FOR_RETESTS
    if since >= WARM_START and (is_ending or rng.random() * since > 1):
        return None
    # A Latin hypercube for each opening's worth of trials.
    rounds, place = divmod(since, WARM_START)
    strata = (
        generator(seed, rounds, b"strata").random((WARM_START, space.dimension)).argsort(axis=0)
    )
    point = (strata[place] + rng.random(space.dimension)) / WARM_START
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
