"""RMEL, robust multi-layer elimination (Algorithms 2 and 3)."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

from robusttune.bandits.bandit import Bandit
from robusttune.bandits.estimators import Regions
from robusttune.common.arrays import Point
from robusttune.common.randomness import uniform


class Layers:
    """RMEL's draw. The more corruption a layer tolerates, the rarer it plays, and an attacker
    cannot tell when. Layer l has the probability rate / tolerances[l]; the first takes the rest."""

    def __init__(self, tolerances: Sequence[float], seed: int, rate: float = 1) -> None:
        shares = [rate / tolerance for tolerance in tolerances[1:]]
        if sum(shares) >= 1:
            raise ValueError("the base is too near 1: the layers' probabilities add up to over 1")
        self._seed = seed
        self._cumulative = list(accumulate(shares, initial=1 - sum(shares)))[:-1]

    def draw(self, number: int) -> int:
        return bisect_right(self._cumulative, uniform(self._seed, number, b"layer"))


class RMEL(Bandit):
    """Each layer eliminates regions by its own rewards, for itself and for the layers below it."""

    def __init__(self, regions: Regions, tolerances: Sequence[float], seed: int) -> None:
        super().__init__(seed)
        self.regions, self.tolerances = regions, tolerances
        self.layers = Layers(tolerances, seed)
        self._played: dict[int, int] = {}  # the layer of each open pull
        self._proposed = (-1, 0)

    def propose(self, number: int) -> Point:
        drawn = self.layers.draw(number)
        for layer in self.regions.due(drawn):
            self._eliminate(layer)
            self.regions.refresh(layer)
        for layer in range(drawn, len(self.tolerances)):
            point = self.regions.choose(layer, number)
            if point is not None:
                self._proposed = (number, layer)
                return point
        raise AssertionError("the top layer always keeps its best region")

    def start(self, number: int, point: Point) -> None:
        proposed, layer = self._proposed
        self._played[number] = layer = layer if proposed == number else 0
        self.regions.start(layer, point)

    def observe(self, number: int, point: Point, reward: float | None) -> None:
        self.regions.observe(self._played.pop(number), point, reward)

    def _eliminate(self, layer: int) -> None:
        """Drop the regions that trail the best one, in this layer and in all below it."""
        f, r = self.regions.estimates(layer)
        if not len(f):
            return
        trailing = f + r < (f - r).max()
        if trailing.any():
            names = self.regions.named(layer, trailing)
            for lower in range(layer + 1):
                self.regions.eliminate(lower, names)
