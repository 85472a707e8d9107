"""What every bandit offers, and what it needs from an estimator of f and r."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from robusttune.checks import as_score
from robusttune.evidence.scores import Mask
from robusttune.parameters import Array
from robusttune.space import Point

UNASKED = -2  # the number of a pull that came from elsewhere


class Pull(NamedTuple):
    number: int
    point: Point


class Bandit(ABC):
    """Maximises a reward over the unit box. Users call `ask` and `tell`.

    Beneath those, `propose` is apart from `start` so that a stored history can be replayed, and a
    reward is credited by its number and point, never to the latest pull.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._asked = 0
        self._open: set[int] = set()

    def ask(self) -> Pull:
        number = self._asked
        point = self.propose(number)
        self.start(number, point)
        self._asked += 1
        self._open.add(number)
        return tuple.__new__(Pull, (number, point))  # a third of the cost of Pull(...)

    def tell(self, pull: Pull, reward: float | None) -> None:
        """Report a reward, in any order. None, NaN and ±inf mean that the pull failed."""
        number, point = pull
        reward = as_score(reward)
        if number not in self._open:
            raise ValueError(f"pull {number} is not open: it is unknown or was told already")
        self._open.remove(number)
        self.observe(number, point, math.nan if reward is None else reward)

    @abstractmethod
    def propose(self, number: int) -> Point: ...

    @abstractmethod
    def start(self, number: int, point: Point) -> None: ...

    @abstractmethod
    def observe(self, number: int, point: Point, reward: float | None) -> None:
        """End a started pull. NaN: it failed. None: it was abandoned, and says nothing."""

    def adopt(self, point: Point, reward: float) -> None:
        """Take in a result that the bandit did not ask for."""
        self.start(UNASKED, point)
        self.observe(UNASKED, point, reward)


class Master(Protocol):
    """Learns which of several base algorithms to play."""

    probabilities: Array

    def update(self, base: int, probability: float, reward: float) -> None:
        """`probability` is the one with which the base was drawn; rewards may come late."""


def draw(master: Master, chance: float) -> tuple[int, float]:
    """A base and its probability, for a uniform `chance`."""
    probabilities = master.probabilities
    base = min(int(probabilities.cumsum().searchsorted(chance, "right")), len(probabilities) - 1)
    return base, float(probabilities[base])


class Arms(Protocol):
    """The active arms of Zooming and their balls."""

    def estimates(self, budget: float) -> tuple[Array, Array]:
        """f and r of each active arm, if corruption of up to `budget` is tolerated."""

    def remove(self, arms: Mask) -> None:
        """Take these arms and their balls out of the active space."""

    def uncovered(self, number: int, leader: int | None) -> Point | None:
        """A point of the active space outside every ball. `leader` has the best index."""

    def point(self, arm: int) -> Point: ...

    def start(self, point: Point) -> None: ...

    def observe(self, point: Point, reward: float | None) -> None: ...


class Regions(Protocol):
    """The active regions of each layer of RMEL. Layer 0 tolerates the least corruption."""

    def due(self, drawn: int) -> Iterable[int]:
        """The layers whose elimination rule is to be applied now."""

    def estimates(self, layer: int) -> tuple[Array, Array]:
        """f and r of each region of the layer."""

    def named(self, layer: int, regions: Mask) -> Any:
        """Name these regions in a way that holds in every layer."""

    def eliminate(self, layer: int, names: Any) -> None:
        """Drop the layer's regions that lie inside the named ones."""

    def refresh(self, layer: int) -> None:
        """If the layer's epoch is over, divide its regions and start afresh."""

    def choose(self, layer: int, number: int) -> Point | None:
        """A point in the region that is next to be played; None if the layer has none left."""

    def start(self, layer: int, point: Point) -> None: ...

    def observe(self, layer: int, point: Point, reward: float | None) -> None: ...
