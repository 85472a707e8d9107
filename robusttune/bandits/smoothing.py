"""Model selection with the smoothing transformation (Pacchiano et al., 2020).

Each round of the master is two pulls. First the chosen base plays and learns. Then one of that
base's past arms, drawn uniformly, is played again; that reward, less the base's regret bound per
round, goes to the master.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from robusttune.bandits.bandit import Bandit, Master, draw
from robusttune.common.arrays import Point
from robusttune.common.randomness import uniform


class _Step(NamedTuple):
    base: int
    probability: float
    replay: bool
    played: int  # s: how often the base has played


class Smoothed(Bandit):
    def __init__(
        self,
        bases: Sequence[Bandit],
        master: Master,
        average_regret: Callable[[int, int], float],
        seed: int,
    ) -> None:
        super().__init__(seed)
        self.master = master
        self._bases, self._average_regret = bases, average_regret
        self._past: list[list[Point]] = [[] for _ in bases]
        self._next: _Step | None = None
        self._steps: dict[int, _Step] = {}  # of the open pulls

    def propose(self, number: int) -> Point:
        step = self._step(number)
        if step.replay:
            return self._past[step.base][int(uniform(self.seed, number, b"past") * step.played)]
        return self._bases[step.base].propose(number)

    def start(self, number: int, point: Point) -> None:
        step = self._steps[number] = self._step(number)
        self._next = None
        if not step.replay:
            self._bases[step.base].start(number, point)
            self._past[step.base].append(point)
            self._next = step._replace(replay=True)

    def observe(self, number: int, point: Point, reward: float | None) -> None:
        step = self._steps.pop(number)
        if not step.replay:
            self._bases[step.base].observe(number, point, reward)
        elif reward is not None:
            bounded = 0.0 if math.isnan(reward) else min(max(reward, 0.0), 1.0)
            smoothed = bounded - min(self._average_regret(step.base, step.played), 1.0)
            self.master.update(step.base, step.probability, (smoothed + 1) / 2)

    def adopt(self, point: Point, reward: float) -> None:
        self._bases[0].adopt(point, reward)

    def _step(self, number: int) -> _Step:
        if self._next is None:
            base, probability = draw(self.master, uniform(self.seed, number, b"base"))
            self._next = _Step(base, probability, False, len(self._past[base]) + 1)
        return self._next
