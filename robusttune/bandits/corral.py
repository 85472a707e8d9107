"""CORRAL (Agarwal et al., 2017): a master by mirror descent on the log-barrier."""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import Array


class Corral:
    def __init__(self, size: int, rate: float, rounds: int, prior: Array | None = None) -> None:
        self._mixing, self._growth = 1 / rounds, math.exp(1 / math.log(rounds))
        self._rates = np.full(size, rate)
        self._weights = np.full(size, 1 / size) if prior is None else prior
        self._floors = self._weights / 2
        self.probabilities: Array = self._weights

    def update(self, base: int, probability: float, reward: float) -> None:
        """Solves Σ 1 / (1/p + η (loss - λ)) = 1 for λ."""
        inverses = 1 / self._weights
        inverses[base] += self._rates[base] * (1 - reward) / probability
        for _ in range(50):
            weights = 1 / inverses
            total = weights.sum()
            if abs(total - 1) < 1e-6:
                break
            # Newton's step on 1/total, held short of the nearest pole.
            step = total * (1 - total) / (self._rates @ (weights * weights))
            inverses -= self._rates * min(step, 0.9 / (self._rates * weights).max())
        self._weights = weights / total
        self.probabilities = (1 - self._mixing) * self._weights + self._mixing / len(weights)
        # A base that has been starved learns faster, so that it can come back.
        starved = self.probabilities < self._floors
        self._floors[starved] = self.probabilities[starved] / 2
        self._rates[starved] *= self._growth
