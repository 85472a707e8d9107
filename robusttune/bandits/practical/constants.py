"""The algorithms with constants that work at real horizons. Measured, not proved."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robusttune.bandits.bandit import Bandit
from robusttune.bandits.bob import BoB
from robusttune.bandits.empirical.arms import EmpiricalArms, Radius
from robusttune.bandits.empirical.regions import EmpiricalRegions
from robusttune.bandits.estimators import Arms
from robusttune.bandits.practical.arbiter import Arbiter
from robusttune.bandits.practical.masters import batched, make_master, smoothed
from robusttune.bandits.practical.normalised import Normalised
from robusttune.bandits.practical.two_levels import Modes
from robusttune.bandits.rmel import RMEL
from robusttune.bandits.zooming import RobustZooming
from robusttune.common.arrays import Array

RADIUS = Radius(confidence=1.1, slack=0.3, reach=2.0)
BASE_BUDGETS = (0.0, 0.5, 1.0, 2.0)
LEAST_BUDGET = 1.0  # of Zooming on its own
BATCH_LENGTH, RESTARTED_BATCH_LENGTH = 64, 4096

RAREST_LAYER = 1024
SECOND_LAYER = 64.0  # it is drawn once in so many rounds
FEWEST_REWARDS = 12  # before a region of the first layer can be eliminated
SLOPE, CONFIDENCE = 0.07, 1.25  # r = slope · width + confidence · σ / √n
EPOCH = 4.0  # rewards per region, in units of (σ / width)²


@dataclass
class PracticalSchedule:
    statistic: Modes
    per_round: bool
    halvings: int = 1
    steady: bool = True
    recovers: bool = True

    def quota(self, layer: int, width: float) -> int:
        return max(_fewest(layer), math.ceil(EPOCH * (self.statistic.noise / width) ** 2))

    def radius(self, layer: int, width: float, counts: Array) -> Array:
        needed = _fewest(layer) if self.per_round else self.quota(layer, width)
        radius = SLOPE * width + CONFIDENCE * self.statistic.noise / np.sqrt(counts)
        return np.where(counts >= needed, radius, np.inf)

    def until_check(self, counts: Array, quota: int) -> int:
        return max(len(counts), int(counts.sum()) // 16)


def _fewest(layer: int) -> int:
    """If half of all rewards are false, these are all false once in 2^n times."""
    return FEWEST_REWARDS + 4 * layer


class Practical:
    def __init__(self, dimension: int, seed: int) -> None:
        self._dimension, self._seed, self._modes = dimension, seed, Modes()

    def zooming(self, budget: float) -> Bandit:
        # With none, one unlucky first reward could hide the optimum under a wide ball for good.
        budget = max(budget, LEAST_BUDGET)
        return self._wrap(RobustZooming(self._arms(), budget, self._seed))

    def rmel(self, base: float, per_round: bool) -> Bandit:
        tolerances = [1.0, max(SECOND_LAYER, 4 / (base - 1))]
        while tolerances[-1] * base <= RAREST_LAYER:
            tolerances.append(tolerances[-1] * base)
        schedule = PracticalSchedule(self._modes, per_round)
        regions = EmpiricalRegions(
            self._dimension, len(tolerances), self._modes, schedule, self._seed
        )
        return self._wrap(RMEL(regions, tolerances, self._seed))

    def bob(self, restart: bool) -> Bandit:
        if not restart:
            return self._wrap(batched(self._bases(), BATCH_LENGTH, self._seed))
        length, master = RESTARTED_BATCH_LENGTH, make_master("exp3p", len(BASE_BUDGETS))
        return self._wrap(
            BoB(lambda base: self._bases()[base], master, length, length, True, self._seed)
        )

    def smoothed(self, master_name: str) -> Bandit:
        return self._wrap(smoothed(self._bases(), master_name, self._seed))

    def _wrap(self, bandit: Bandit) -> Bandit:
        return Normalised(Arbiter(bandit, self._modes, self._dimension), self._dimension)

    def _arms(self) -> Arms:
        return EmpiricalArms(self._dimension, self._modes, RADIUS, 0.0, self._seed)

    def _bases(self) -> list[Bandit]:
        arms = self._arms()
        return [RobustZooming(arms, budget, self._seed) for budget in BASE_BUDGETS]
