"""The first trials in a space, for as long as no model can choose better.

They are the user's guess and the leaders of earlier studies, if there are any, and then the centre
and space-filling points.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Point
from robusttune.common.randomness import generator
from robusttune.common.sobol import sobol_points
from robusttune.engine.budget import Budget
from robusttune.engine.knowledge import Knowledge
from robusttune.measures import is_several
from robusttune.rule import Rule, checked_stream
from robusttune.settings import Settings
from robusttune.space import Codes
from robusttune.storage.events import Role
from robusttune.storage.history import OUTSIDE, History

OPENING = 5  # trials
INFORMED_OPENING = 2  # with a guess or an earlier study
COSTED_OPENING = 3  # where runs differ in cost, to which the opening is blind
FRONT_OPENING = 12  # with several objectives, whose best points lie all over the box
SOBOL_POINTS = 256  # balanced at a power of two; later points are random
DRAWS = 200  # random points among which an untried one is looked for
LATEST_TRIALS = 200  # that count towards the least tried configuration
YOUNG = 12  # results


class Proposal(NamedTuple):
    codes: Codes
    pull: Point | None = None  # the bandit's point, if the bandit chose it
    role: Role | None = None


class Opening:
    def __init__(
        self,
        settings: Settings,
        history: History,
        rule: Rule,
        knowledge: Callable[[], Knowledge],
        budget: Budget,
    ) -> None:
        self._space, self._history, self._seed = settings.space, history, settings.seed
        self._rule, self._knowledge, self._budget = rule, knowledge, budget
        self._is_front = is_several(settings.direction)
        self._points: list[list[float]] = []

    @property
    def _length(self) -> int:
        if self._is_front:
            return FRONT_OPENING
        if any(self._knowledge().columns):
            return INFORMED_OPENING
        return COSTED_OPENING if self._budget.account else OPENING

    def known_start(self, number: int, results: int) -> Codes | None:
        """Return the guess, or in a young study an earlier leader, unless a trial has had those
        values. What they leave open is filled in as the opening would."""
        knowledge, history = self._knowledge(), self._history
        leaders = knowledge.leaders * (results < YOUNG)
        # Once there is a result, the model does better than the further leaders, unless those
        # are to try values for parameters that no earlier study had.
        if results and leaders and self._space.codes_if_complete(leaders[0]) and not self._is_front:
            del leaders[1:]
        for place, known in enumerate(filter(None, [knowledge.guess, *leaders])):
            codes = self._space.codes_at(self._point(place), known)
            active = [axis for axis in known if codes[axis] is not None]
            was_run = any(all(other[a] == codes[a] for a in active) for other in history.codes)
            if was_run:
                continue
            if self._rule.allows(codes):
                return codes
            rng, is_open = generator(self._seed, number, b"known"), len(known) < len(codes)
            if is_open and (other := next(self._rule.draws(rng, known), None)):
                return other
        return None

    def lasts(self, results: int) -> bool:
        """Open trials count towards the opening's length, but half of it must have results."""
        length = self._length if results < FRONT_OPENING else 0
        return results < length / 2 or results + len(self._history.deadlines) < length

    @property
    def lasts_with_stops(self) -> bool:
        """A stopped run has no result, but counts too."""
        return len(self._history.codes) < self._length

    def untried(self, number: int) -> Codes | None:
        """Return a configuration that no trial has had, or None if there seems to be none left."""
        if number < SOBOL_POINTS:
            codes = self._space.codes_at(self._point(number))
            if codes not in self._history.configs and self._rule.allows(codes):
                return codes
        candidates = islice(self._rule.draws(generator(self._seed, number, b"opening")), DRAWS)
        return next((codes for codes in candidates if codes not in self._history.configs), None)

    def least_tried(self) -> Codes:
        counts = np.bincount(
            [r.config for r in self._history.records[-LATEST_TRIALS:] if r.config != OUTSIDE],
            minlength=len(self._history.codes),
        )
        ranked = (self._history.codes[config] for config in counts.argsort(kind="stable"))
        # The rule was checked on this very stream, so it has a valid configuration.
        return next(chain(filter(self._rule.allows, ranked), self._rule.draws(checked_stream())))

    def _point(self, number: int) -> list[float]:
        if not self._points:
            rng = generator(self._seed, 0, b"sobol")
            points = sobol_points(self._space.dimension, SOBOL_POINTS, rng)
            points[0, ~self._space.unordered] = 0.5  # people put a range around a value that works
            self._points = points.tolist()
        return self._points[number]
