"""The guided estimator: f and r of any point, pooled over all scores by the robust model.

It keeps nothing between rounds. Arms, regions and eliminations are derived afresh from the scores,
so a score that is later exposed or retracted leaves no trace.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from robusttune.arrays import Array, Mask, Point
from robusttune.model.model import Model
from robusttune.model.process import Posterior
from robusttune.search.candidates import near
from robusttune.space import Space

LEADERS, NEAR_LEADERS, ANYWHERE = 8, 160, 40
SHORTLIST = 48
CONSULT_EVERY = 4  # scores
CORRUPTION_RADIUS = 0.1  # the bound on one score's corruption that r allows for, in reward units
RADIUS = 1.3  # standard deviations


@dataclass
class Round:
    """What the estimator may know for one proposal."""

    space: Space
    model: Model
    running: Array  # the points of the open trials
    rng: np.random.Generator
    is_new: Callable[[Array], bool]
    may_retest: Callable[[int], bool]  # takes a configuration's place in the model


class View:
    """The model at one tolerance, with each open trial standing in at its predicted reward."""

    def __init__(self, round_: Round, budget: float) -> None:
        model, kernel = round_.model, round_.model.kernel
        self._round, self._budget = round_, budget
        seen = model.tolerating(budget)
        self._scaled = model.scaled
        self._posterior = Posterior(model.covariance, seen, kernel.noise)
        if len(round_.running):
            running = kernel.scaled(round_.running)
            guesses = self._posterior.mean(kernel.between(running, model.scaled))
            self._scaled = np.vstack([model.scaled, running])
            self._posterior = Posterior(
                kernel.among(self._scaled), seen.followed_by(guesses), kernel.noise
            )

    def at_arms(self) -> tuple[Array, Array]:
        model = self._round.model
        mean, variance = (part[: len(model.scaled)] for part in self._posterior.at_observed)
        return mean, self._radius(variance, model.covariance)

    def at(self, points: Array) -> tuple[Array, Array]:
        kernel = self._round.model.kernel
        cross = kernel.between(kernel.scaled(points), self._scaled)
        variance = self._posterior.variance(cross, kernel.signal)
        return self._posterior.mean(cross), self._radius(variance, cross)

    def covering(self) -> tuple[Array, Array, Array]:
        """The most promising candidate points, with their f and r."""
        space, rng = self._round.space, self._round.rng
        leaders = self._round.model.scores.points[_best(self.at_arms()[0], LEADERS)]
        anywhere = rng.random((ANYWHERE, space.dimension))
        points = space.snap(np.vstack([near(space, leaders, NEAR_LEADERS, rng), anywhere]))
        points = points[_untried(points, self._round.model.scores.points)]
        f, r = self.at(points)
        shortlist = _best(f + 2 * r, SHORTLIST)
        return points[shortlist], f[shortlist], r[shortlist]

    def _radius(self, variance: Array, cross: Array) -> Array:
        """sd + min(1, C / n), where n counts the configurations nearby by their likeness."""
        radius = RADIUS * np.sqrt(variance)
        if self._budget:
            nearby = cross.sum(axis=1) / self._round.model.kernel.signal
            radius += CORRUPTION_RADIUS * self._budget / np.maximum(nearby, self._budget)
        return radius


class _Pooled:
    round: Round

    def begin(self, round_: Round) -> None:
        self.round = round_

    def _best_new(self, points: Array, index: Array) -> int | None:
        ranked = _best(index, int(np.isfinite(index).sum()))
        return next((int(row) for row in ranked if self.round.is_new(points[row])), None)


class PooledArms(_Pooled):
    """Every evaluated configuration is an arm. A point counts as uncovered if its index is above
    every arm's: the arms' balls, which the model shapes, then do not account for it."""

    def estimates(self, budget: float) -> tuple[Array, Array]:
        self._view = View(self.round, budget)
        f, r = self._view.at_arms()
        self._active, self._index = np.arange(len(f)), f + 2 * r
        return f, r

    def remove(self, arms: Mask) -> None:
        self._active = self._active[~arms]

    def uncovered(self, number: int, leader: int | None) -> Point | None:
        assert leader is not None  # there is no model without a score
        points, f, r = self._view.covering()
        best, arm = self._best_new(points, f + 2 * r), int(self._active[leader])
        if best is None or (
            f[best] + 2 * r[best] < self._index[arm] and self.round.may_retest(arm)
        ):
            return None
        return tuple(points[best].tolist())

    def point(self, arm: int) -> Point:
        return tuple(self.round.model.scores.points[self._active[arm]].tolist())

    def start(self, point: Point) -> None:
        """The model learns of pulls from the history."""

    def observe(self, point: Point, reward: float | None) -> None:
        """The model learns of rewards from the history."""


class PooledRegions(_Pooled):
    """The regions are the neighbourhoods of this round's candidates, the same in every layer.
    Elimination is per round (Algorithm 3), by the drawn layer and at times the one above it."""

    def __init__(self, budgets: Sequence[float]) -> None:
        self._budgets = budgets

    def due(self, drawn: int) -> Iterable[int]:
        self._points, f, r = View(self.round, self._budgets[drawn]).covering()
        self._estimates = {drawn: (f, r)}
        self._active = np.ones((len(self._budgets), len(f)), dtype=bool)
        # The layer above seldom eliminates anything, and costs as much as this one to consult.
        consulted = 2 if len(self.round.model.trust) % CONSULT_EVERY == 0 else 1
        return range(drawn, min(drawn + consulted, len(self._budgets)))

    def estimates(self, layer: int) -> tuple[Array, Array]:
        if layer not in self._estimates:
            self._estimates[layer] = View(self.round, self._budgets[layer]).at(self._points)
        return self._estimates[layer]

    def named(self, layer: int, regions: Mask) -> Mask:
        return regions

    def eliminate(self, layer: int, names: Mask) -> None:
        self._active[layer, names] = False

    def refresh(self, layer: int) -> None:
        """There are no epochs: old scores lose credit gradually instead."""

    def choose(self, layer: int, number: int) -> Point | None:
        if not self._active[layer].any():
            return None
        f, r = self.estimates(layer)
        index = f + 2 * r
        best = self._best_new(self._points, np.where(self._active[layer], index, -np.inf))
        if best is None:  # what is left has all been tried
            best = self._best_new(self._points, index)
        return tuple(self._points[index.argmax() if best is None else best].tolist())

    def start(self, layer: int, point: Point) -> None:
        """The model learns of pulls from the history."""

    def observe(self, layer: int, point: Point, reward: float | None) -> None:
        """The model learns of rewards from the history."""


def _untried(points: Array, tried: Array) -> Mask:
    """A quick sieve by a random-looking projection; `Round.is_new` has the last word."""
    direction = np.sqrt(np.arange(2.1, points.shape[1] + 2))
    known = np.append(np.sort(tried @ direction), np.inf)
    keys = points @ direction
    untried: Mask = known[known.searchsorted(keys - 1e-13)] > keys + 1e-13
    return untried if untried.any() else ~untried


def _best(values: Array, count: int) -> np.ndarray:
    # Rounded, so that float error does not decide between equals.
    return np.argsort(-np.round(values, 9), kind="stable")[:count]
