"""Lets a bandit take rewards of any scale, by learning the scale from the first few."""

from __future__ import annotations

import math

import numpy as np

from robusttune.bandits.bandit import Bandit
from robusttune.common.arrays import Array, Point
from robusttune.common.randomness import uniform

WARM_UP = 40
UNIT = 0.25  # the reward for one spread; makes the Lipschitz constant about 1
LINEAR = 4.0  # spreads around the median within which nothing is compressed
ABSURD = 100.0  # rewards this many typical deviations above the median do not set the scale
PRECISION = 2.0**24  # rounding hides the float error of a shift or a rescaling


class Normalised(Bandit):
    """Plays uniformly until the scale is known. Then the median maps to 0.5."""

    def __init__(self, bandit: Bandit, dimension: int) -> None:
        super().__init__(bandit.seed)
        self.inner, self._dimension = bandit, dimension
        self._early: list[float] = []
        self._warming: set[int] = set()
        self._scale: tuple[float, float] | None = None

    def propose(self, number: int) -> Point:
        if self._scale:
            return self.inner.propose(number)
        return tuple(uniform(self.seed, number, b"warm", axis) for axis in range(self._dimension))

    def start(self, number: int, point: Point) -> None:
        if self._scale:
            self.inner.start(number, point)
        else:
            self._warming.add(number)

    def observe(self, number: int, point: Point, reward: float | None) -> None:
        if number not in self._warming:
            self.inner.observe(number, point, None if reward is None else self._bounded(reward))
            return
        self._warming.remove(number)
        if reward is not None and not self._scale:
            self._learn(reward)

    def adopt(self, point: Point, reward: float) -> None:
        if self._scale:
            self.inner.adopt(point, self._bounded(reward))
        else:
            self._learn(reward)

    def _learn(self, reward: float) -> None:
        if not math.isnan(reward):
            self._early.append(reward)
            # Equal rewards give no scale.
            if len(self._early) >= WARM_UP and (
                reward != self._early[0] or len(set(self._early[:WARM_UP])) > 1
            ):
                self._scale = _median_and_spread(np.array(self._early) / 2)

    def _bounded(self, reward: float) -> float:
        assert self._scale
        median, spread = self._scale
        spreads = (reward / 2 - median) / spread  # halved, so that no difference overflows
        if not spreads >= -LINEAR:  # failures too
            spreads = -LINEAR
        elif spreads > LINEAR:
            spreads = 2 * LINEAR - LINEAR**2 / spreads
        return 0.5 + UNIT * round(spreads * PRECISION) / PRECISION


def _median_and_spread(rewards: Array) -> tuple[float, float]:
    """The spread reaches to the 90% quantile, or is the typical deviation where those two tie."""
    ordered = np.sort(rewards)
    median = float(ordered[round((len(ordered) - 1) / 2)])
    deviations = ordered - median
    sizes = np.sort(np.abs(deviations[deviations != 0]))
    if not len(sizes):
        return median, 1.0
    typical = float(sizes[(len(sizes) - 1) // 2])
    credible = deviations[deviations / ABSURD <= typical]
    above = credible[credible > 0]
    high = float(credible[round(0.9 * (len(credible) - 1))])
    return median, high or (float(above[0]) if len(above) else typical)
