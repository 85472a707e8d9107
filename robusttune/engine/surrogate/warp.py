"""Scores of any scale -> bounded rewards, as the paper assumes (|c| <= 1).

Rewards are linear among the good scores, logarithmic away from them, and never pass a bound. Only
quantiles of the scores are used, so shifting or rescaling them changes no reward.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np

from robusttune.common.arrays import ROUNDING, Array

CENTRE_QUANTILE = 0.9
BOUND = 5.0  # of asinh(distance from the centre, in spreads)
WIDEST_FOR_NOISE = 4.0  # how many times noise may widen the spread


@dataclass(frozen=True)
class Warp:
    """Scores are halved inside, so that no difference overflows."""

    centre: float
    spread: float
    failure: float = -1.0  # what a failed trial counts as, before standardising
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def fit(cls, values: Array, least_spread: float = 0.0) -> Warp:
        ordered = np.sort(values[~np.isnan(values)]) / 2
        if not len(ordered):
            return cls(0.0, 1.0)
        # Actual scores: interpolating towards 1e300 would give nonsense.
        centre = float(ordered[int(CENTRE_QUANTILE * (len(ordered) - 1) + 0.5)])
        gaps = np.sort(np.abs(ordered[ordered != centre] - centre))
        spread = float(gaps[(len(gaps) - 1) // 2]) if len(gaps) else 1.0
        return cls.around(centre, max(spread, min(least_spread, WIDEST_FOR_NOISE * spread)), values)

    @classmethod
    def around(cls, centre: float, spread: float, values: Array) -> Warp:
        rewards = cls(centre, spread).rewards(values)
        failure = float(rewards.min())
        rewards[np.isnan(values)] = failure
        return cls(centre, spread, failure, float(rewards.mean()), float(rewards.std()) or 1.0)

    def rewards(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            warped = BOUND * np.tanh(np.arcsinh((values / 2 - self.centre) / self.spread) / BOUND)
        warped = np.where(np.isnan(values), self.failure, np.rint(warped / ROUNDING) * ROUNDING)
        return np.asarray((warped - self.mean) / self.deviation)

    def scores(self, rewards: Array) -> Array:
        """The inverse of `rewards`."""
        with np.errstate(over="ignore"):
            half = self.centre + self.spread * np.sinh(BOUND * np.arctanh(self._share(rewards)))
        return np.asarray(2 * np.clip(half, -sys.float_info.max / 2, sys.float_info.max / 2))

    @property
    def steepest(self) -> float:
        """The reward of the centre."""
        return -self.mean / self.deviation

    def slope(self, rewards: Array) -> Array:
        """d reward / d score at these rewards, with scores in spreads."""
        share = self._share(rewards)
        return np.asarray((1 - share**2) / np.cosh(BOUND * np.arctanh(share)) / self.deviation / 2)

    def _share(self, rewards: Array) -> Array:
        """Of the bound."""
        return np.clip((rewards * self.deviation + self.mean) / BOUND, ROUNDING - 1, 1 - ROUNDING)
