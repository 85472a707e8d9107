"""Zooming's arms, each estimated from its own rewards, as in the paper."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robusttune.bandits.empirical.covering import Covering
from robusttune.bandits.empirical.tallies import Statistic, Tally, estimates_of
from robusttune.common.arrays import Array, Mask, Point

# A ball shrinks in steps, a little ahead of r, so that the covering is not checked every round.
BALL_STEP = 0.85


@dataclass(frozen=True)
class Radius:
    """r = confidence · σ / √n + min(1, (slack + C) / n); the ball's radius is reach · r."""

    confidence: float
    slack: float = 0.0
    reach: float = 1.0


@dataclass(slots=True)
class Arm:
    tally: Tally
    ball: int
    ball_radius: float
    open: int = 0
    slot: int | None = None  # its place among the active arms


class EmpiricalArms:
    """`ball_budget` is the C of the balls: the smallest of the bases that share these arms."""

    # By slot.
    _f: Array
    _doubt: Array
    _n: Array
    _r: Array
    _budget: float  # the C that `_r` holds; NaN: it is to be worked out anew

    def __init__(
        self, dimension: int, statistic: Statistic, radius: Radius, ball_budget: float, seed: int
    ) -> None:
        self._statistic, self._radius, self._ball_budget = statistic, radius, ball_budget
        self._covering = Covering(dimension, seed)
        self.arms: dict[Point, Arm] = {}  # also the removed ones, whose balls stay out of play
        self.active: list[Arm] = []
        self._revision = statistic.revision
        self._activate([])

    def estimates(self, budget: float) -> tuple[Array, Array]:
        if self._revision != self._statistic.revision:  # what a removal rested on may be void
            self._revision = self._statistic.revision
            self._activate([arm for arm in self.arms.values() if arm.tally.n])
        if budget != self._budget:
            self._budget = budget
            self._r = (
                self._doubt
                + self._noise_term() / np.sqrt(self._n)
                + np.minimum(1, (self._radius.slack + budget) / self._n)
            )
        return self._f, self._r

    def remove(self, arms: Mask) -> None:
        self._activate(
            [arm for arm, beaten in zip(self.active, arms.tolist(), strict=True) if not beaten]
        )

    def uncovered(self, number: int, leader: int | None) -> Point | None:
        point = self._covering.uncovered(number) if self._covering.unchecked else None
        if point is None and leader is None:  # every arm still awaits its first reward
            return self._covering.anywhere(number)
        return point

    def point(self, arm: int) -> Point:
        return self.active[arm].tally.point

    def start(self, point: Point) -> None:
        arm = self.arms.get(point)
        if arm is None:
            radius = BALL_STEP * self._radius.reach * self._r_of(1, self._ball_budget)
            ball = self._covering.add(point, radius)
            arm = self.arms[point] = Arm(self._statistic.tally(point), ball, radius)
        arm.open += 1

    def observe(self, point: Point, reward: float | None) -> None:
        arm = self.arms[point]
        arm.open -= 1
        tally = arm.tally
        if reward is None:
            if not tally.n and not arm.open:  # an arm that never had a reward covers nothing
                self._covering.shrink(self.arms.pop(point).ball, 0.0)
            return
        tally.add(reward)
        slot, n = arm.slot, tally.n
        r = self._r_of(n, self._ball_budget)
        if slot is not None:
            f, doubt = tally.estimate()
            self._f[slot], self._doubt[slot], self._n[slot] = f, doubt, n
            same = self._budget == self._ball_budget
            self._r[slot] = doubt + (r if same else self._r_of(n, self._budget))
        elif n == 1:
            self._append(arm)
        else:
            return
        radius = self._radius.reach * r
        if radius < arm.ball_radius:
            arm.ball_radius = BALL_STEP * radius
            self._covering.shrink(arm.ball, arm.ball_radius)

    def _noise_term(self) -> float:
        return self._radius.confidence * self._statistic.noise

    def _r_of(self, n: int, budget: float) -> float:
        radius, corruption = self._radius, (self._radius.slack + budget) / n
        sampling = radius.confidence * self._statistic.noise / math.sqrt(n)
        return sampling + (corruption if corruption < 1 else 1.0)

    def _append(self, arm: Arm) -> None:
        arm.slot = len(self.active)
        self.active.append(arm)
        f, doubt = arm.tally.estimate()
        self._f, self._doubt = np.append(self._f, f), np.append(self._doubt, doubt)
        self._n, self._r = np.append(self._n, 1), np.append(self._r, 0)
        self._budget = math.nan

    def _activate(self, arms: list[Arm]) -> None:
        for arm in self.active:
            arm.slot = None
        for slot, arm in enumerate(arms):
            arm.slot = slot
        self.active = arms
        self._f, self._doubt = estimates_of(arm.tally for arm in arms)
        self._n = np.array([arm.tally.n for arm in arms], dtype=float)
        self._r = np.zeros(len(arms))
        self._budget = math.nan
