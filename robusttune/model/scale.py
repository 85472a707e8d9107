"""Scores of any scale -> bounded rewards, as the paper assumes (|c| <= 1).

Only quantiles of the scores are used, so shifting or rescaling them changes no reward.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robusttune.arrays import Array

CENTRE_QUANTILE = 0.65  # above the median, so that scores pushed down do not drag it along
FLOOR_QUANTILE = 0.05
DEEPEST = -3.0
KNEE, HEADROOM = 3.0, 2.5  # above the knee, rewards keep their order but stay below knee + headroom
ABSURD = 100.0  # scores this many typical deviations above the centre do not set the scale
PRECISION = 2.0**-24  # rounding hides the float error of a shift or a rescaling


@dataclass(frozen=True)
class RewardScale:
    centre: float
    spread: float
    floor: float
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def fit(cls, values: Array, centre_level: float = CENTRE_QUANTILE) -> RewardScale:
        ordered = np.sort(values[~np.isnan(values)]) / 2  # halved, so no difference overflows
        if not len(ordered):
            return cls(0.0, 1.0, DEEPEST)
        centre = _quantile(ordered, centre_level)
        spread = _spread(ordered - centre)
        lowest = cls(centre, spread, DEEPEST).rewards(
            np.array([2 * _quantile(ordered, FLOOR_QUANTILE)])
        )
        floor = min(float(lowest[0]), -1.0)
        rewards = cls(centre, spread, floor).rewards(values)
        return cls(centre, spread, floor, float(rewards.mean()), max(float(rewards.std()), 0.3))

    def rewards(self, values: Array) -> Array:
        """A failed trial counts as the floor."""
        with np.errstate(over="ignore"):
            warped = np.arcsinh(np.clip((values / 2 - self.centre) / self.spread, -1e300, 1e300))
        excess = np.maximum(warped - KNEE, 0)
        warped = np.fmax(warped - excess + HEADROOM * excess / (HEADROOM + excess), self.floor)
        return np.asarray((np.rint(warped / PRECISION) * PRECISION - self.mean) / self.deviation)

    def scores(self, rewards: Array) -> Array:
        """The inverse of `rewards`, above the floor."""
        warped = rewards * self.deviation + self.mean
        used = np.clip(warped - KNEE, 0, 0.99 * HEADROOM)
        warped = np.minimum(warped, KNEE) + HEADROOM * used / (HEADROOM - used)
        with np.errstate(over="ignore"):
            return np.nan_to_num(2 * (self.centre + self.spread * np.sinh(warped)))

    @property
    def lowest(self) -> float:
        return (self.floor - self.mean) / self.deviation


def _quantile(ordered: Array, level: float) -> float:
    """An actual score: interpolating towards 1e300 would give nonsense."""
    return float(ordered[round(level * (len(ordered) - 1))])


def _spread(deviations: Array) -> float:
    """From the centre to the 90% quantile, or the typical deviation where those two tie."""
    sizes = np.sort(np.abs(deviations[deviations != 0]))
    if not len(sizes):
        return 1.0
    typical = float(sizes[(len(sizes) - 1) // 2])
    credible = deviations[deviations / ABSURD <= typical]
    above = credible[credible > 0]
    return _quantile(credible, 0.9) or (float(above[0]) if len(above) else typical)
