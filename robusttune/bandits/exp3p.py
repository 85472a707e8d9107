"""EXP3.P (Auer et al., 2002), the master that picks a base algorithm."""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import Array


class Exp3P:
    """On a reward s in [0, 1], the chosen base's log-weight grows by rate · (s + bonus) / p."""

    def __init__(
        self, size: int, exploration: float, rate: float, bonus: float, prior: Array | None = None
    ) -> None:
        self._exploration, self._rate, self._bonus = exploration, rate, bonus
        self.probabilities: Array = np.full(size, 1 / size) if prior is None else prior
        self._log_weights = np.log(self.probabilities / self.probabilities.max())

    @classmethod
    def tuned(cls, size: int, rounds: int, delta: float, exploration: float | None = None) -> Exp3P:
        """The γ and α of Algorithm 4."""
        alpha = 2 * math.sqrt(math.log(3 * size * rounds / delta))
        gamma = exploration or min(3 / 5, 2 * math.sqrt(3 * size * math.log(size) / (5 * rounds)))
        return cls(size, gamma, gamma / (3 * size), alpha / math.sqrt(size * rounds))

    def update(self, base: int, probability: float, reward: float) -> None:
        self._log_weights[base] += self._rate * (reward + self._bonus) / probability
        weights = np.exp(self._log_weights - self._log_weights.max())
        uniform = self._exploration / len(weights)
        self.probabilities = weights * ((1 - self._exploration) / weights.sum()) + uniform
