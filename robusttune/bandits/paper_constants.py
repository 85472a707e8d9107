"""The algorithms with the paper's constants, to which its regret bounds apply.

Rewards are taken as they come: the mean is 1-Lipschitz, and noise is sub-Gaussian with scale σ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robusttune.bandits.bandit import Bandit, Master
from robusttune.bandits.bob import BoB
from robusttune.bandits.corral import Corral
from robusttune.bandits.empirical.arms import EmpiricalArms, Radius
from robusttune.bandits.empirical.regions import EmpiricalRegions
from robusttune.bandits.empirical.tallies import Means
from robusttune.bandits.exp3p import Exp3P
from robusttune.bandits.rmel import RMEL
from robusttune.bandits.smoothing import Smoothed
from robusttune.bandits.zooming import RobustZooming
from robusttune.common.arrays import Array


@dataclass
class PaperSchedule:
    halvings: int
    horizon: int
    delta: float
    per_round: bool
    steady: bool = False
    recovers: bool = False

    @property
    def log_term(self) -> float:
        return math.log(4 * self.horizon / self.delta)

    def quota(self, layer: int, width: float) -> int:
        return math.ceil(6 * self.log_term / width**2)

    def radius(self, layer: int, width: float, counts: Array) -> Array:
        fewest = counts.min()
        if self.per_round:  # Algorithm 3
            noise = math.sqrt(8 * math.log(4 * self.horizon**2 / self.delta) / fewest)
            gap = 2 * width + noise + 2 * self.log_term / fewest
        else:  # Algorithm 2
            gap = 4 * width if fewest >= self.quota(layer, width) else math.inf
        return np.full(len(counts), gap / 2)

    def until_check(self, counts: Array, quota: int) -> int:
        return 1 if self.per_round else int(np.maximum(quota - counts, 0).sum())


@dataclass(frozen=True)
class Paper:
    dimension: int
    horizon: int
    seed: int
    delta: float
    sigma: float

    def zooming(self, budget: float, delta: float | None = None) -> Bandit:
        confidence = math.sqrt(4 * math.log(self.horizon) + 2 * math.log(2 / (delta or self.delta)))
        arms = EmpiricalArms(
            self.dimension, Means(self.sigma), Radius(confidence), budget, self.seed
        )
        return RobustZooming(arms, budget, self.seed)

    def rmel(self, base: float, per_round: bool) -> Bandit:
        schedule = PaperSchedule(self.dimension, self.horizon, self.delta, per_round)
        tolerances = [schedule.log_term]
        while tolerances[-1] < self.horizon:
            tolerances.append(tolerances[-1] * base)
        regions = EmpiricalRegions(
            self.dimension, len(tolerances), Means(self.sigma), schedule, self.seed
        )
        return RMEL(regions, tolerances, self.seed)

    def bob(self, restart: bool) -> Bandit:
        budgets, horizon = self._budgets(), self.horizon
        length = math.ceil(horizon ** ((self.dimension + 2) / (self.dimension + 4)))  # H
        normaliser = 2 * length + math.sqrt(
            2 * length * math.log(12 * horizon / (length * self.delta))
        )
        master = Exp3P.tuned(len(budgets), horizon, self.delta)
        return BoB(
            lambda base: self.zooming(budgets[base], self.delta / 3),
            master,
            length,
            normaliser,
            restart,
            self.seed,
        )

    def smoothed(self, master_name: str) -> Bandit:
        budgets = self._budgets()
        size, rounds = len(budgets), self.horizon
        alpha = (self.dimension + 1) / (self.dimension + 2)  # a base's regret is c · T^α
        master: Master
        if master_name == "corral":
            master = Corral(size, math.sqrt(size) / rounds**alpha, rounds)
        else:
            # Each base's least probability: the rate that gives the theorem's T^(1 / (2 - α)).
            least = rounds ** (-(1 - alpha) / (2 - alpha)) * size ** (-1 / (2 - alpha))
            master = Exp3P.tuned(size, rounds, self.delta, exploration=min(3 / 5, size * least))

        def average_regret(base: int, played: int) -> float:
            return float((budgets[base] ** (1 - alpha) + 1) * played ** (alpha - 1))

        return Smoothed(
            [self.zooming(budget) for budget in budgets], master, average_regret, self.seed
        )

    def _budgets(self) -> list[float]:
        return [2.0**i for i in range(1, math.ceil(math.log2(self.horizon)) + 1)]
