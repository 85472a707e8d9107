"""The best untried point: the most expected gain among candidates, which cover the box lazily."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Mask, best_first
from robusttune.engine.belief import View
from robusttune.engine.surrogate.divergence import Zone, outside
from robusttune.engine.surrogate.kernel import distances, matern, unwarp_input, warp_input
from robusttune.engine.surrogate.regions import RADIUS
from robusttune.engine.utility import Prediction
from robusttune.space import INACTIVE, Space

CANDIDATES = 100  # in each of two rounds; twice as many along a front or a limit
LEADERS = 8  # the arms near which most candidates of the first round lie
REFINED = 4  # the best of those candidates, near which the second round looks
LONGEST_STEP = 0.5  # of the box
SHORTEST_STEP = 0.02  # as a share of the longest
TO_A_BOUND = 0.15  # the share of moves that go straight to a bound
MOST_OPTIMISM = 3.0
FEW_PER_AXIS = 2  # configurations
NARROW = 0.6  # the share of the optimism that holds among survivors, and beside an unstable zone
SCOUTS = 4  # points anywhere, of which the best is taken
LEADING = 0.8  # the quantile of the arms from which one draws the scouts


class Found(NamedTuple):
    point: Array
    candidates: list[Prediction]  # of each round


class Acquisition:
    def __init__(
        self,
        space: Space,
        is_new: Callable[[Array], bool],
        avoided: list[Zone],
        rng: np.random.Generator,
    ) -> None:
        self._space, self._is_new, self._avoided, self._rng = space, is_new, avoided, rng

    def best(self, view: View, surviving: Mask | None = None) -> Found | None:
        """With `surviving`, it stays near those arms."""
        if surviving is not None:
            view = view.inside(surviving)
        optimism = self._optimism(view) * (NARROW if surviving is not None or self._avoided else 1)
        seen: list[Prediction] = []

        def ranked(points: Array) -> Array:
            seen.append(view.predict(points))
            return points[best_first(self._worth(view, seen[-1], optimism))]

        leaders = self._leaders(view, None if view.region else surviving)
        if not len(leaders) or not len(points := self._candidates(view, leaders)):
            return None
        points = ranked(points)[:REFINED]
        points = ranked(np.vstack([points, self._candidates(view, points)]))
        point = next(filter(self._is_new, points), None)
        return None if point is None else Found(point, seen)

    def scout(self, view: View) -> Array | None:
        """For a rough objective: of a few random points, the one most like the leading arms. Good
        runs are then rare among poor ones, which a mean and a deviation do not describe."""
        points = self._space.snap(self._rng.random((SCOUTS, self._space.dimension)))
        merit = view.utility.index(view.at_arms, 0)
        leads = np.maximum(merit - np.quantile(merit, LEADING), 0)
        likeness = matern(distances(view.model.kernel.scaled(points), view.model.scaled))
        return next(filter(self._is_new, points[best_first(likeness @ leads)]), None)

    def _worth(self, view: View, points: Prediction, optimism: float) -> Array:
        worth = view.utility.log_expected_gain(points, optimism)
        if view.belief.first_models[0].has_seen_noise and len(view.belief.marginals) == 1:
            # A run teaches little where the doubt is below the noise (Huang et al., 2006). With
            # several measures, it may still teach where a limit or the front lies.
            worth += np.log(
                1
                + ROUNDING
                - (1 + (optimism * points.sd[0]) ** 2 / view.model.kernel.noise) ** -0.5
            )
        return worth

    def _optimism(self, view: View) -> float:
        """The factor on a deviation. Fitted to few scores, a model is too sure of its lengths. With
        several measures the search is spread out already."""
        if len(view.belief.marginals) > 1:
            return 1
        arms = len(view.belief.first_models[0].scaled)
        factor = MOST_OPTIMISM * math.sqrt(FEW_PER_AXIS * self._space.dimension / arms)
        return min(max(factor, 1), MOST_OPTIMISM)

    def _leaders(self, view: View, surviving: Mask | None) -> Array:
        merit = view.utility.index(view.at_arms, 0)
        if view.belief.is_front:  # its members are level, so chance chooses among them
            hopeful = view.utility.index(view.at_arms, RADIUS)
            merit += (hopeful - merit) * self._rng.random(len(merit))
            merit = np.where(merit < 0, merit, self._rng.random(len(merit)))
        order = best_first(merit)
        ranked = view.arms[order if surviving is None else order[surviving[order]]]
        return np.asarray(ranked[outside(self._avoided, ranked)][:LEADERS])

    def _candidates(self, view: View, centres: Array) -> Array:
        """Near the centres at every scale. The rest of the box gets as many as two leaders do."""
        total = CANDIDATES * min(len(view.belief.marginals), 2)
        log_ratios, count = view.model.kernel.log_ratios, 2 * total // (LEADERS + 2)
        reach = float(np.ptp(view.arms, axis=0).mean()) / 2 if view.region else LONGEST_STEP
        near = self._near(centres, reach, log_ratios, total - count)
        anywhere = _in_box(self._rng.random((count, self._space.dimension)), log_ratios)
        points = self._space.snap(np.vstack([near, anywhere]))
        points = points[outside(self._avoided, points)]
        return points[view.region.contains(points)] if view.region else points

    def _near(self, centres: Array, reach: float, log_ratios: Array, count: int) -> Array:
        """Points that differ from a centre on some axes: mostly on few, now and then on all."""
        space, rng = self._space, self._rng
        base = centres[rng.integers(len(centres), size=count)]
        moves = rng.random(base.shape) < rng.random((count, 1)) ** 2 + 0.5 / space.dimension
        moves[np.arange(count), rng.integers(space.dimension, size=count)] = True
        steps = np.maximum(reach * SHORTEST_STEP ** rng.random((count, 1)), 1 / space.levels)
        shifted = warp_input(np.maximum(base, 0), log_ratios)
        shifted += steps * rng.standard_normal(base.shape)
        # Half stop on a bound that they cross, where optima often lie; half turn back from it.
        shifted = np.where(rng.random((count, 1)) < 0.5, shifted, 1 - np.abs(1 - np.abs(shifted)))
        fresh = rng.random(base.shape)
        shifted = np.where(rng.random(base.shape) < TO_A_BOUND, fresh.round(), shifted)
        moved = np.where(space.unordered, fresh, _in_box(shifted, log_ratios))
        return np.where(base == INACTIVE, fresh, np.where(moves, moved, base))


def _in_box(points: Array, log_ratios: Array) -> Array:
    return np.minimum(unwarp_input(np.minimum(np.maximum(points, 0), 1), log_ratios), 1)
