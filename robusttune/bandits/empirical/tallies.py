"""f of one arm or region from its own rewards, and the paper's choice for it: their mean."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from robusttune.common.arrays import Array, Point


class Tally(Protocol):
    point: Point
    n: int

    def add(self, reward: float) -> None: ...

    def estimate(self) -> tuple[float, float]:
        """f, and any doubt about it that r is to hold beyond the sampling error."""


class Statistic(Protocol):
    """Makes tallies, and holds what they have in common."""

    noise: float
    revision: int  # goes up when every tally's f may have changed

    def tally(self, point: Point) -> Tally: ...


class Means:
    """The paper's statistic: the sample mean, with a noise level that the user states."""

    revision = 0

    def __init__(self, noise: float) -> None:
        self.noise = noise
        self.lowest = 0.0

    def tally(self, point: Point) -> Tally:
        return _Mean(self, point)


class _Mean:
    __slots__ = ("_shared", "f", "n", "point")

    def __init__(self, shared: Means, point: Point) -> None:
        self._shared, self.point, self.n, self.f = shared, point, 0, 0.0

    def add(self, reward: float) -> None:
        if not reward >= self._shared.lowest:  # a failure counts as the lowest reward so far
            reward = self._shared.lowest = min(self._shared.lowest, reward)
        self.n += 1
        self.f += (reward - self.f) / self.n

    def estimate(self) -> tuple[float, float]:
        return self.f, 0.0


def estimates_of(tallies: Iterable[Tally]) -> tuple[Array, Array]:
    f, doubt = np.array([tally.estimate() for tally in tallies], dtype=float).reshape(-1, 2).T
    return f.copy(), doubt.copy()
