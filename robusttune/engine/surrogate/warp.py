"""Scores of any scale -> bounded rewards, as the paper assumes (|c| <= 1).

Rewards are linear among the good scores, logarithmic away from them, and never pass a bound. Only
quantiles of the scores are used, so shifting or rescaling them changes no reward.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass

import numpy as np

from robusttune.common.arrays import ROUNDING, Array, Mask
from robusttune.engine.observations import Scores, later_repeats

CENTRE_QUANTILE = 0.9
BOUND = 5.0  # of asinh(distance from the centre, in spreads)
MEDIAN_GAPS = 1.4  # the spread, in median distances from the centre
RESOLUTION = 15.0  # in small gaps between repeats; about three deviations of the noise
FEWEST_STEPS = 8  # of that resolution, across the first scores
WIDEST = 60.0  # in resolutions: how far a plateau may widen the spread
BEYOND_PLATEAU = 4.0  # the same, in distances to the nearest score that is off the plateau
REPEATS_IN_WARP = 8  # the latest scores of each arm, so that one flood of repeats does not set it
FORECASTS_WIDEN = 10.0  # the most that the forecasts of stopped runs widen the real scores' spread
FEWEST_REAL = 4  # scores that have a spread of their own
FIRST_SCORES = 12  # which the search has hardly chosen, so that they stand for the whole space
LOW_QUANTILE = 0.17  # one standard deviation below the median
LINEAR_GAPS = 4.0  # how far the warp around a limit is linear, in gaps of the nearer values


@dataclass(frozen=True)
class Warp:
    """reward = (softly bounded asinh((score - centre) / spread) - mean) / deviation

    The centre and the spread are kept halved, so that no difference of scores overflows.
    """

    centre: float
    spread: float
    mean: float = 0.0
    deviation: float = 1.0

    @classmethod
    def fit(cls, values: Array, resolution: float = 0.0) -> Warp:
        """Centre the warp on the good scores. A floor or a penalty that many runs share counts
        once. So does a plateau within the halved `resolution`, or its noise would hide all else."""
        halves = np.unique(values) / 2
        # Actual scores: interpolating towards 1e300 would give nonsense.
        centre = float(halves[int(CENTRE_QUANTILE * (len(halves) - 1) + 0.5)])
        gaps = np.sort(np.abs(halves[halves != centre] - centre))
        spread = MEDIAN_GAPS * _median(gaps) or 1.0
        if resolution:
            with np.errstate(over="ignore"):
                steps = np.unique(np.rint(gaps / resolution))
            # Where scores lie at every scale, the median step would blur all the good ones.
            nearest = float(steps[steps > 1].min(initial=WIDEST))
            reach = min(_median(steps[steps > 0]) or 1, BEYOND_PLATEAU * nearest, WIDEST)
            spread = max(spread, resolution * reach)
        return cls.around(centre, spread, values)

    @classmethod
    def around(cls, centre: float, spread: float, values: Array) -> Warp:
        """Make the warp with this centre and spread, standardised on these scores."""
        spread = min(spread, sys.float_info.max)
        rewards = cls(centre, spread).rewards(np.unique(values))
        return cls(centre, spread, float(rewards.mean()), float(rewards.std()) or 1.0)

    def rewards(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            warped = BOUND * np.tanh(np.arcsinh((values / 2 - self.centre) / self.spread) / BOUND)
        warped = np.rint(warped / ROUNDING) * ROUNDING
        return np.asarray((warped - self.mean) / self.deviation)

    def scores(self, rewards: Array) -> Array:
        """Invert `rewards`."""
        with np.errstate(over="ignore"):
            half = self.centre + self.spread * np.sinh(BOUND * np.arctanh(self._share(rewards)))
        return np.asarray(2 * np.clip(half, -sys.float_info.max / 2, sys.float_info.max / 2))

    def slope(self, rewards: Array) -> Array:
        """d reward / d score at these rewards, with scores in spreads."""
        share = self._share(rewards)
        return np.asarray((1 - share**2) / np.cosh(BOUND * np.arctanh(share)) / self.deviation / 2)

    def _share(self, rewards: Array) -> Array:
        """Return these rewards as shares of the bound."""
        return np.clip((rewards * self.deviation + self.mean) / BOUND, ROUNDING - 1, 1 - ROUNDING)


def warp_of(scores: Scores, counted: Mask) -> Warp:
    """Return the warp that is linear where this measure matters: among the best scores of a sole
    objective, along a front, or around a limit."""
    if scores.counts.max() > REPEATS_IN_WARP:
        counted = counted & (later_repeats(scores.arms) < REPEATS_IN_WARP)
    values, traits = scores.values[counted], scores.traits
    first = first_scores(scores) / 2
    usual = Warp.fit(values, _resolution(scores, first))
    if traits.has_forecasts:
        real = scores.values[counted & ~(scores.errors > 0)]
        if len(real) >= FEWEST_REAL:
            spread = min(usual.spread, FORECASTS_WIDEN * Warp.fit(real).spread)
            usual = Warp.around(usual.centre, spread, values)
    if traits.is_objective and not traits.is_on_front:
        return usual
    if traits.is_objective or traits.limit is None:
        # It is linear down to the typical score, unless the poor ones lie far below that.
        poor, typical = usual.centre - first[[int(LOW_QUANTILE * len(first)), len(first) // 2]]
        spread = 2 * float(typical * (typical / poor) ** 2) if typical > 0 else 0.0
        return Warp.around(usual.centre, max(usual.spread, spread), values)
    centre = float(np.clip(traits.limit, scores.values.min(), scores.values.max())) / 2
    gaps = np.sort(np.abs(first[first != centre] - centre))
    nearer = float(gaps[int(LOW_QUANTILE * (len(gaps) - 1))]) if len(gaps) else usual.spread
    return Warp.around(centre, LINEAR_GAPS * nearer, values)


def first_scores(scores: Scores) -> Array:
    """Return the study's first scores, sorted from the worst to the best."""
    return np.sort(scores.values[:FIRST_SCORES])


def _resolution(scores: Scores, first: Array) -> float:
    """Estimate it from the small gaps between good repeats, since wide ones may be lies. The
    `first` scores are halved, and so is the result."""
    earlier, later = (scores.values[each] / 2 for each in scores.successive_repeats)
    if not len(earlier):
        return 0.0
    gaps = np.sort(np.abs(later - earlier)[np.minimum(earlier, later) >= _median(first)])
    outer = int(LOW_QUANTILE * len(first))
    widest = float(first[-1 - outer] - first[outer]) / FEWEST_STEPS
    return min(RESOLUTION * float(gaps[len(gaps) // 4]), widest) if len(gaps) else 0.0


def _median(ordered: Array) -> float:
    """Return the lower median, or 0 if there are no values."""
    return float(ordered[(len(ordered) - 1) // 2]) if len(ordered) else 0.0
