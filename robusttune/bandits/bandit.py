"""What every bandit offers, and what a master over several bandits offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from robusttune.common.arrays import Array, Point
from robusttune.common.checks import as_score

UNASKED = -2  # the number of a pull that came from elsewhere


class Pull(NamedTuple):
    """One play of a bandit: its `number` from 0, and its `point` in the unit box."""

    number: int
    point: Point


class Bandit(ABC):
    """A bandit maximises a reward over the unit box. Users call `ask` and `tell`.

    Beneath those, `propose` is apart from `start` so that a stored history can be replayed, and a
    reward is credited by its number and point, never to the latest pull.
    """

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._asked = 0
        self._open: set[int] = set()

    def ask(self) -> Pull:
        """Open a pull. Any number may be open at once."""
        number = self._asked
        point = self.propose(number)
        self.start(number, point)
        self._asked += 1
        self._open.add(number)
        return tuple.__new__(Pull, (number, point))  # a third of the cost of Pull(...)

    def tell(self, pull: Pull, reward: float | None) -> None:
        """Report a reward, in any order. None, NaN and ±inf mean that the pull failed.

        Raises:
            ValueError: The pull is unknown, or was told already.
        """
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
