"""The model as a bandit sees it in one round: f and r of any point, at one tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.search.acquisition import (
    ascend,
    best_first,
    log_expected_improvement,
    optimism,
)
from robusttune.engine.search.candidates import LEADERS, candidates
from robusttune.engine.search.doubts import believed_fall, doubted_claim
from robusttune.engine.surrogate.divergence import Zone, outside
from robusttune.engine.surrogate.fits import Fit
from robusttune.engine.surrogate.model import Model
from robusttune.engine.surrogate.process import Posterior, Targets
from robusttune.engine.surrogate.regions import RADIUS, Region
from robusttune.engine.surrogate.restarts import hopeful
from robusttune.space import Space

MOST_TOLERATED = 0.25  # of the scores
TOLERATED_WEIGHT = 0.02  # of a score that is taken to have been pushed down
NARROW = 0.6  # the share of the optimism that holds in a region, and beside an unstable zone
ASCENT_CANDIDATES = 100  # in each round


class Sight(Protocol):
    """What the estimators need of a view."""

    @property
    def model(self) -> Model: ...
    def inside(self, surviving: Mask) -> Sight: ...
    def at_arms(self) -> tuple[Array, Array]: ...
    def best_new(self) -> tuple[Array, float] | None: ...
    def doubted_fall(self) -> Array | None: ...


@dataclass
class Round:
    """What the estimator may know for one proposal."""

    space: Space
    model: Model
    fit: Fit
    running: Array  # the points of the open trials
    avoided: list[Zone]
    rng: np.random.Generator
    is_new: Callable[[Array], bool]
    may_retest: Callable[[int], bool]  # takes a configuration's place in the model
    may_check: Callable[[int], bool]  # the same, for one that may have failed or be exact

    def view(self, budget: float) -> Sight:
        return View(self, budget)


class View:
    """Each open trial stands in at its predicted reward."""

    def __init__(self, round_: Round, budget: float = 0, region: Region | None = None) -> None:
        self._round, self._budget, self._region = round_, budget, region
        self.model = model = region.model(round_.fit.inner_kernel) if region else round_.model
        kernel, self._scaled = model.kernel, model.scaled
        seen = _tolerating(model, budget)
        self._posterior = (
            Posterior(model.covariance, seen, kernel.noise) if budget else model.posterior
        )
        if len(round_.running):
            running = kernel.scaled(round_.running)
            guesses = self._posterior.mean(kernel.between(running, model.scaled))
            self._scaled = np.vstack([model.scaled, running])
            self._posterior = Posterior(
                kernel.among(self._scaled), seen.followed_by(guesses), kernel.noise
            )

    def inside(self, surviving: Mask) -> View:
        """A view of the region that holds these arms."""
        return View(self._round, region=Region.holding(self.model, surviving))

    def at_arms(self) -> tuple[Array, Array]:
        mean, variance = (part[: len(self.model.scaled)] for part in self._posterior.at_observed)
        return mean, RADIUS * np.sqrt(variance)

    def at_points(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the smooth part."""
        kernel = self.model.kernel
        scaled = kernel.scaled(points)
        cross = kernel.between(scaled, self._scaled)
        variance = self._posterior.variance(cross, kernel.variances(scaled))
        return self._posterior.mean(cross), np.sqrt(variance)

    def best_new(self) -> tuple[Array, float] | None:
        """The untried candidate with the most expected improvement, and the best f + 2r of any."""
        round_, region, arms = self._round, self._region, self.model.scores.points
        ranked = arms[best_first(self.at_arms()[0])]
        leaders = ranked[outside(round_.avoided, ranked)][:LEADERS]
        if not len(leaders):
            return None
        log_ratios = self.model.kernel.log_ratios
        reach = float(np.ptp(arms, axis=0).mean()) / 2 if region else 0.5
        width = optimism(len(round_.model.scaled), round_.space.dimension)
        width *= NARROW if region or round_.avoided else 1
        best = float(self._posterior.at_observed[0].max())
        indices: list[float] = []

        def near(centres: Array) -> Array:
            points = candidates(
                round_.space, log_ratios, centres, reach, round_.rng, ASCENT_CANDIDATES
            )
            points = points[outside(round_.avoided, points)]
            return points[region.contains(points)] if region else points

        def worth(points: Array) -> Array:
            mean, sd = self.at_points(points)
            indices.append(float((mean + 2 * RADIUS * sd).max()))
            return log_expected_improvement(mean, width * sd, best)

        point = next(filter(round_.is_new, ascend(worth, near, leaders)), None)
        return None if point is None else (point, max(indices))

    def doubted_fall(self) -> Array | None:
        """An arm whose score may have been pushed down, if one is due a retest."""
        return self._checkable(doubted_claim(self.model, 2), believed_fall(self.model))

    def believed_fall(self) -> Array | None:
        return self._checkable(believed_fall(self.model))

    def _checkable(self, *arms: int | None) -> Array | None:
        for arm in arms:
            if arm is not None and self._round.may_check(arm):
                return np.asarray(self.model.scores.points[arm])
        return None


def _tolerating(model: Model, budget: float) -> Targets:
    """The evidence if an adversary pushed down the `budget` scores that fall most short."""
    count = int(min(budget, MOST_TOLERATED * len(model.honest)))
    if not count:
        return model.seen
    honest, shortfall = hopeful(model)
    honest[best_first(shortfall)[:count]] *= TOLERATED_WEIGHT
    return model.observations(honest)
