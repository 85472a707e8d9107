"""The untried point with the most value, among random candidates that cover the box lazily."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import islice

import numpy as np

from robusttune.common.arrays import Array, best_first
from robusttune.engine.divergence import outside
from robusttune.engine.surrogate.kernel import distances, matern, unwarp_input, warp_input
from robusttune.engine.surrogate.model import Model
from robusttune.engine.value import ValueOfRun
from robusttune.rule import Rule
from robusttune.space import INACTIVE, Space

CANDIDATES = 100  # in each of two rounds; twice as many along a front or a limit
ANYWHERE = 0.2  # the share of them that are not near a centre
LEADERS = 8  # the arms that are the centres of the first round
REFINED = 4  # the best candidates of that round, which are the centres of the second
LONGEST_STEP = 0.5  # of the box
SHORTEST_STEP = 0.02  # as a share of the longest
TO_A_BOUND = 0.1  # the share of moves that go straight to a bound
MOST_REDRAWS = 10
SCOUTS = 4  # points anywhere, of which the best is taken
LEADING = 0.8  # the quantile of the arms from which they draw the scouts
PREDICTIVE, FEW_SCORES = 0.6, 10  # see `is_rough`
ALIKE = 0.6  # the kernel's correlation from which a point is near an arm


class Candidates:
    def __init__(
        self,
        space: Space,
        value: ValueOfRun,
        is_new: Callable[[Array], bool],
        rule: Rule,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._value, self._is_new, self._rule = space, value, is_new, rule
        self._avoided, self._rng = value.avoided, rng
        self._belief, self._model = value.belief, value.belief.models[0]

    def best(self, log_price: Callable[[Array], Array] | None = None) -> tuple[Array, float] | None:
        """Return the best point and its value for its price, or None if no candidate is untried."""
        centres, kept = self._leaders(), np.empty((0, self._space.dimension))
        for _ in range(2):
            if not len(centres) or not len(points := np.vstack([kept, self._around(centres)])):
                return None
            logs = self._value.log_of_new(points) - (log_price(points) if log_price else 0)
            order = best_first(logs)
            centres = kept = points[order[:REFINED]]
        found = next((place for place in order if self._is_new(points[place])), None)
        return None if found is None else (points[found], math.exp(logs[found]))

    def scout(self) -> Array | None:
        """Return the one of a few random points that is most like the leading arms.

        In a rough objective, good runs are rare among poor ones. A mean and a deviation do not
        describe that.
        """
        drawn = islice(self._rule.draws(self._rng), SCOUTS)
        if not len(points := np.array(list(map(self._space.point_of, drawn)))):
            return None
        merit = self._value.utility.index(self._belief.at_arms, 0)
        leads = np.maximum(merit - np.quantile(merit, LEADING), 0)
        likeness = matern(distances(self._model.kernel.scaled(points), self._model.scaled))
        prospects = likeness @ leads * np.exp(self._belief.failures.log_chance(points))
        return next(filter(self._is_new, points[best_first(prospects)]), None)

    def _leaders(self) -> Array:
        belief, utility = self._belief, self._value.utility
        merit = utility.index(belief.at_arms, 0)
        if belief.is_front:  # Its members are level, so chance chooses among them.
            merit += (utility.index(belief.at_arms, 1) - merit) * self._rng.random(len(merit))
            merit = np.where(merit < 0, merit, self._rng.random(len(merit)))
        ranked = belief.scores.points[best_first(merit)]
        return np.asarray(ranked[outside(self._avoided, ranked)][:LEADERS])

    def _around(self, centres: Array) -> Array:
        """Under a strict rule, it takes several draws to find enough that are valid."""
        points = self._drawn_around(centres)
        for _ in range(MOST_REDRAWS if self._rule else 0):
            if len(points) < CANDIDATES / 2:
                points = np.vstack([points, self._drawn_around(centres)])
        return points

    def _drawn_around(self, centres: Array) -> Array:
        total = CANDIDATES * min(len(self._belief.models), 2)
        log_ratios, count = self._model.kernel.log_ratios, int(ANYWHERE * total)
        near = self._near(centres, log_ratios, total - count)
        anywhere = _in_box(self._rng.random((count, self._space.dimension)), log_ratios)
        points = self._space.snap(np.vstack([near, anywhere]))
        return points[outside(self._avoided, points) & self._rule.allows_points(points)]

    def _near(self, centres: Array, log_ratios: Array, count: int) -> Array:
        """Draw points that differ from a centre mostly on few axes, and now and then on all."""
        space, rng = self._space, self._rng
        base = centres[rng.integers(len(centres), size=count)]
        moves = rng.random(base.shape) < rng.random((count, 1)) ** 2 + 0.5 / space.dimension
        moves[np.arange(count), rng.integers(space.dimension, size=count)] = True
        steps = np.maximum(LONGEST_STEP * SHORTEST_STEP ** rng.random((count, 1)), 1 / space.levels)
        shifted = warp_input(np.maximum(base, 0), log_ratios)
        shifted += steps * rng.standard_normal(base.shape)
        # Half stop on a bound that they cross, where optima often lie; half turn back from it.
        shifted = np.where(rng.random((count, 1)) < 0.5, shifted, 1 - np.abs(1 - np.abs(shifted)))
        fresh = rng.random(base.shape)
        shifted = np.where(rng.random(base.shape) < TO_A_BOUND, fresh.round(), shifted)
        moved = np.where(space.unordered, fresh, _in_box(shifted, log_ratios))
        return np.where(base == INACTIVE, fresh, np.where(moves, moved, base))


def is_rough(model: Model) -> bool:
    """Return whether the arms hardly predict each other. Each is left out of its own prediction,
    which lowers the correlation where there are few."""
    return model.predictability < min(PREDICTIVE, 1 - FEW_SCORES / len(model.scores.rows))


def is_far(model: Model, point: Array) -> bool:
    """Return whether the point is far from the two best arms."""
    best = model.scaled[best_first(model.posterior.mean)[:2]]
    return bool(matern(distances(model.kernel.scaled(point[None]), best)).max() < ALIKE)


def _in_box(points: Array, log_ratios: Array) -> Array:
    return np.minimum(unwarp_input(np.minimum(np.maximum(points, 0), 1), log_ratios), 1)
