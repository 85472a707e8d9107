"""The model as the estimator of RMEL and of Zooming. Every evaluated configuration is an arm.

Nothing is kept between rounds. Eliminations and regions are derived afresh from the scores, so a
score that is later exposed or retracted leaves no trace.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from robusttune.common.arrays import Array, Mask, Point
from robusttune.engine.search.view import Round, Sight


class PooledArms:
    """A point counts as uncovered if its index is above every arm's: the arms' balls, which the
    model shapes, then do not account for it. Every other round looks only where arms survive."""

    round: Round

    def estimates(self, budget: float) -> tuple[Array, Array]:
        self._view, self._budget = self.round.view(budget), budget
        f, r = self._view.at_arms()
        self._active, self._index = np.ones(len(f), dtype=bool), f + 2 * r
        return f, r

    def remove(self, arms: Mask) -> None:
        self._active = ~arms

    def uncovered(self, number: int, leader: int | None) -> Point | None:
        assert leader is not None  # there is no model without a score
        if self._budget and (fall := self._view.doubted_fall()) is not None:
            return tuple(fall.tolist())
        if self.round.rng.random() < 0.5 and (best := self._view.inside(self._active).best_new()):
            return tuple(best[0].tolist())
        best, arm = self._view.best_new(), int(np.flatnonzero(self._active)[leader])
        if best is None or (best[1] < self._index[arm] and self.round.may_retest(arm)):
            return None
        return tuple(best[0].tolist())

    def point(self, arm: int) -> Point:
        return tuple(self.round.model.scores.points[self._active][arm].tolist())

    def start(self, point: Point) -> None:
        """The model learns of pulls from the history."""

    def observe(self, point: Point, reward: float | None) -> None:
        """The model learns of rewards from the history."""


class PooledRegions:
    """The first layer is furthest in its epochs: it plays inside what survives elimination. The
    others play the whole box, each as if its budget of scores had been pushed down."""

    round: Round

    def __init__(self, budgets: Sequence[float]) -> None:
        self._budgets = budgets

    def due(self, drawn: int) -> Iterable[int]:
        self._views: dict[float, Sight] = {}
        self._surviving = np.ones(len(self.round.model.scaled), dtype=bool)
        return [0] if drawn == 0 else []

    def estimates(self, layer: int) -> tuple[Array, Array]:
        return self._view(layer).at_arms()

    def named(self, layer: int, regions: Mask) -> Mask:
        return regions

    def eliminate(self, layer: int, names: Mask) -> None:
        self._surviving &= ~names

    def refresh(self, layer: int) -> None:
        """The region follows from the survivors."""

    def choose(self, layer: int, number: int) -> Point | None:
        view = self._view(layer)
        if layer == 0 and not self.round.avoided:
            view = view.inside(self._surviving)
        elif self._budgets[layer] and (fall := view.doubted_fall()) is not None:
            return tuple(fall.tolist())
        if best := view.best_new():
            return tuple(best[0].tolist())
        if layer == 0:
            return None
        f, r = view.at_arms()
        return tuple(view.model.scores.points[(f + 2 * r).argmax()].tolist())

    def start(self, layer: int, point: Point) -> None:
        """The model learns of pulls from the history."""

    def observe(self, layer: int, point: Point, reward: float | None) -> None:
        """The model learns of rewards from the history."""

    def _view(self, layer: int) -> Sight:
        budget = self._budgets[layer]
        if budget not in self._views:
            self._views[budget] = self.round.view(budget)
        return self._views[budget]
