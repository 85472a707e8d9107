"""Readings at any rung -> rewards on one scale."""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import Array, Indices

TOP = 2.5  # the reward of the leading runs; the median run has 0
LARGEST = 1e100  # of a reading; sums and squares of these are still floats
LEADING_RANK = 3  # of the run that stands for the leaders, once there are enough
LINEAR_ABOVE = 4.0  # units above the leaders
LOWEST, HIGHEST = -4.0, 16.0  # rewards


class CurveScale:
    """The typical rise up to a rung is taken off, so a run that keeps its place keeps its reward.
    Rewards are about linear up to the leaders', and logarithmic below the median."""

    def __init__(self, readings: Array, depths: Indices) -> None:
        with np.errstate(invalid="ignore"):  # between two failures
            gains = np.diff(readings, axis=1)
        self._rises = np.cumsum([0, *(_middle(gain) for gain in gains.T)])
        levels = readings[np.arange(len(depths)), depths] - self._rises[depths]
        levels = np.sort(levels[np.isfinite(levels)])
        self._centre, self.lead = _middle(levels), 0.0  # of the leaders over the median run
        if len(levels):
            leading = levels[-min(LEADING_RANK, 1 + len(levels) // 8)]
            self.lead = float(leading - self._centre or np.ptp(levels))
        self.unit = self.lead / TOP or 1.0

    def rewards(self, readings: Array) -> Array:
        excess = (readings - self._rises - self._centre) / self.unit
        warped = np.where(
            excess > 0, LINEAR_ABOVE * np.arcsinh(excess / LINEAR_ABOVE), np.arcsinh(excess)
        )
        return np.asarray(np.clip(warped, LOWEST, HIGHEST))

    def reward(self, reading: float, rung: int) -> float:
        """The same for one reading, at a tenth of the cost."""
        excess = (reading - float(self._rises[rung]) - self._centre) / self.unit
        warped = (
            LINEAR_ABOVE * math.asinh(excess / LINEAR_ABOVE) if excess > 0 else math.asinh(excess)
        )
        return min(max(warped, LOWEST), HIGHEST)

    def final_score(self, reward: float) -> float:
        excess = LINEAR_ABOVE * np.sinh(reward / LINEAR_ABOVE) if reward > 0 else np.sinh(reward)
        return float(excess * self.unit + self._centre + self._rises[-1])


def _middle(values: Array) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[len(known) // 2]) if len(known) else 0.0
