"""Robust Zooming (Algorithm 1). With a budget of 0 it is classic Zooming."""

from __future__ import annotations

from robusttune.bandits.bandit import Bandit
from robusttune.bandits.estimators import Arms
from robusttune.common.arrays import Point


class RobustZooming(Bandit):
    def __init__(self, arms: Arms, budget: float, seed: int) -> None:
        super().__init__(seed)
        self.arms, self.budget = arms, budget

    def propose(self, number: int) -> Point:
        leader = self._remove_beaten_arms()
        point = self.arms.uncovered(number, leader)  # activation
        if point is None:
            assert leader is not None  # with no arm, nothing is covered
            point = self.arms.point(leader)  # selection
        return point

    def start(self, number: int, point: Point) -> None:
        self.arms.start(point)

    def observe(self, number: int, point: Point, reward: float | None) -> None:
        self.arms.observe(point, reward)

    def _remove_beaten_arms(self) -> int | None:
        """Remove each u with f(v) - f(u) >= r(v) + 2r(u); return the arm with the best index."""
        f, r = self.arms.estimates(self.budget)
        if not len(f):
            return None
        index, lower = f + r + r, f - r
        bar = lower[lower.argmax()]
        if index[index.argmin()] <= bar:
            beaten = index <= bar
            self.arms.remove(beaten)
            index = index[~beaten]
        return int(index.argmax())
