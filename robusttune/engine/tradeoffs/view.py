"""All measures as a bandit sees them: an arm's reward is its lead over the front."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.search.acquisition import best_first
from robusttune.engine.search.candidates import LEADERS, candidates
from robusttune.engine.search.view import Round, View
from robusttune.engine.surrogate.divergence import outside
from robusttune.engine.surrogate.regions import RADIUS
from robusttune.engine.surrogate.warp import ROUNDING
from robusttune.engine.tradeoffs.hypervolume import Reaches
from robusttune.engine.tradeoffs.standing import Standing, log_within

REACHES = (0.5, 0.15)  # of the candidates around the leaders, then around the best of those
NARROW = 0.5  # the share of the model's doubt that counts where only survivors are played
REFINED = 3  # the best candidates of one round, around which the next one looks


@dataclass
class JointRound(Round):
    standing: Standing

    def view(self, budget: float) -> JointView:
        return JointView(self, budget)


class JointView:
    def __init__(self, round_: JointRound, budget: float) -> None:
        self._round, self._standing, self.model = round_, round_.standing, round_.model
        standing = round_.standing
        self._views = [
            View(replace(round_, model=b.gauge.surface), budget) for b in standing.beliefs
        ]
        self._surviving, self._width = standing.has_score, 1.0
        front = standing.mean[:, standing.feasible]
        if len(round_.running):  # each stands in at its predicted measures
            mean, _, log_keeps = self._predict(round_.running)
            front = np.hstack([front, mean[:, log_keeps > np.log(0.5)]])
        self._reaches = Reaches(front, standing.typical, round_.rng) if front.size else None

    def inside(self, surviving: Mask) -> JointView:
        view = copy(self)
        view._surviving, view._width = surviving, NARROW
        return view

    def at_arms(self) -> tuple[Array, Array]:
        """Until a configuration keeps the limits, the reward is the chance of that."""
        standing, count = self._standing, len(self._standing.objectives)
        mean, radius = np.array([view.at_arms() for view in self._views[:count]]).swapaxes(0, 1)
        shortfall = np.sqrt(-2 * np.minimum(standing.log_keeps - np.log(0.5), 0))  # in deviations
        if not self._reaches:
            return -np.log1p(shortfall), np.full(len(shortfall), RADIUS)
        lead = self._reaches.leads(mean)
        f = np.where(shortfall > 0, np.minimum(lead, 0) - np.log1p(shortfall), lead)
        return f, self._reaches.leads(mean + radius) - lead

    def best_new(self) -> tuple[Array, float] | None:
        """The untried candidate that is expected to add most to the front, and its index."""
        round_, arms = self._round, self.model.scores.points
        f, r = self.at_arms()
        # The front's members are level, so chance chooses among them.
        merit = np.minimum(
            f + r * round_.rng.random(len(f)), round_.rng.random(len(f)) * ROUNDING**0.5
        )
        ranked = arms[np.lexsort((-merit, ~self._surviving))]
        leaders = ranked[outside(round_.avoided, ranked)][:LEADERS]
        found: list[tuple[float, Array]] = []
        for reach in REACHES:
            if not len(leaders):
                break
            points = candidates(
                round_.space, self.model.kernel.log_ratios, leaders, reach, round_.rng
            )
            points = points[outside(round_.avoided, points)]
            index = self._index(points)
            untried = (row for row in best_first(index) if round_.is_new(points[row]))
            rows = list(islice(untried, REFINED))
            found += [(float(index[row]), points[row]) for row in rows]
            leaders = points[rows]
        if not found:
            return None
        # Retests are scheduled by the front, so no arm's index is to outbid a new point.
        return max(found, key=lambda pair: pair[0])[1], np.inf

    def doubted_fall(self) -> Array | None:
        falls = (view.believed_fall() for view in self._views)
        return next((fall for fall in falls if fall is not None), None)

    def _index(self, points: Array) -> Array:
        mean, sd, log_keeps = self._predict(points)
        if not self._reaches:
            return log_keeps
        gains = self._reaches.expected_gains(mean, self._width * sd, self._reaches.furthest)
        return np.asarray(np.log(gains + ROUNDING**2) + log_keeps)

    def _predict(self, points: Array) -> tuple[Array, Array, Array]:
        """The objectives' means and deviations, and the log of the chance to keep the limits."""
        objectives, log_keeps = [], np.zeros(len(points))
        for belief, view in zip(self._standing.beliefs, self._views, strict=True):
            (mean, sd), kernel = view.at_points(points), belief.gauge.surface.kernel
            if belief.gauge.measure.is_objective:
                objectives.append((mean, sd))
            if belief.gauge.measure.is_limited:
                # Closer to the limit than its noise, no few retests could show that it keeps it.
                margin = 0 if belief.ranking.deterministic else np.sqrt(kernel.noise)
                log_keeps += log_within(belief.gauge, mean, np.sqrt(sd**2 + kernel.nugget), margin)
        mean, sd = np.array(objectives).swapaxes(0, 1)
        return mean, sd, log_keeps
