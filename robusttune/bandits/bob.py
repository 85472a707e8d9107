"""BoB Robust Zooming (Algorithm 4): EXP3.P picks the corruption budget for each batch."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from robusttune.bandits.bandit import Bandit, Master, draw
from robusttune.common.arrays import Point
from robusttune.common.randomness import uniform


@dataclass(slots=True)
class _Batch:
    choice: int
    probability: float
    base: Bandit
    started: int = 0
    ended: int = 0
    total: float = 0.0  # s; the paper's listing forgets to reset it


class BoB(Bandit):
    def __init__(
        self,
        new_base: Callable[[int], Bandit],
        master: Master,
        batch_length: int,
        normaliser: float,
        restart: bool,
        seed: int,
    ) -> None:
        super().__init__(seed)
        self.master = master
        self._new_base, self._restart = new_base, restart
        self._length, self._normaliser = batch_length, normaliser
        self._bases: dict[int, Bandit] = {}
        self._batch: _Batch | None = None
        self._batch_of: dict[int, _Batch] = {}  # of each open pull

    def propose(self, number: int) -> Point:
        return self._current_batch(number).base.propose(number)

    def start(self, number: int, point: Point) -> None:
        batch = self._batch_of[number] = self._current_batch(number)
        batch.started += 1
        batch.base.start(number, point)

    def observe(self, number: int, point: Point, reward: float | None) -> None:
        batch = self._batch_of.pop(number)
        batch.base.observe(number, point, reward)
        batch.ended += 1
        if reward is not None and not math.isnan(reward):
            batch.total += reward
        if batch.ended == self._length:
            scaled = min(max(batch.total / self._normaliser, -1.0), 1.0)
            self.master.update(batch.choice, batch.probability, scaled)

    def adopt(self, point: Point, reward: float) -> None:
        """The master is not told: no base chose this point."""
        if not self._bases:
            self._bases[0] = self._new_base(0)
        (self._batch.base if self._batch else self._bases[0]).adopt(point, reward)

    def _current_batch(self, number: int) -> _Batch:
        if self._batch is None or self._batch.started == self._length:
            choice, probability = draw(self.master, uniform(self.seed, number, b"base"))
            if self._restart or choice not in self._bases:
                self._bases[choice] = self._new_base(choice)
            self._batch = _Batch(choice, probability, self._bases[choice])
        return self._batch
