"""The hypervolume as a mean over directions. Higher is better.

Along a direction w, a point y reaches min_i (y_i - reference_i) / w_i. The hypervolume of a front
is proportional to the mean, over all w, of its furthest reach to the power of the dimension.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from robusttune.common.arrays import Array, Mask
from robusttune.engine.surrogate.warp import ROUNDING

DIRECTIONS = 48
MARGIN = 1.0  # in rewards: the least span of an objective
BEYOND = 0.4  # of that span: how far the reference is behind the front, so that it grows sideways
TIE = 0.5  # standard errors within which two estimates are level
HOPELESS = -12.0  # standard deviations, below which the normal tail loses its precision
CLEAR_LEAD = 4.0  # in errors


class Reaches:
    """Points are columns. `front` may hold dominated points too, but not none. The reference is
    behind its worst, and behind the `typical` reward, in each objective."""

    def __init__(
        self, front: Array, typical: Array, rng: np.random.Generator, count: int = DIRECTIONS
    ) -> None:
        front = front[:, undominated(front)]
        spans = front.max(axis=1) - np.minimum(front.min(axis=1), typical)
        self._spans = (1 + BEYOND) * np.maximum(spans, MARGIN)
        self._reference = front.max(axis=1) - self._spans
        ways = np.abs(rng.standard_normal((len(front), count if len(front) > 1 else 1)))
        self._slopes = np.linalg.norm(ways, axis=0) / np.maximum(ways, ROUNDING)
        self._slopes /= self._spans[:, None]
        self.furthest = self.of(front).max(axis=0)

    def of(self, points: Array) -> Array:
        """Points by directions."""
        return np.asarray(self._by_objective(points).min(axis=0))

    def leads(self, points: Array) -> Array:
        """Over the front, in the direction that suits each point best; at most 0 if behind it."""
        return np.asarray((self.of(points) - self.furthest).max(axis=1) * self._spans.mean())

    def expected_gains(self, mean: Array, sd: Array, furthest: Array) -> Array:
        """In hypervolume. Along a direction, every objective must pass the front, and the one
        that passes it by the least sets the gain."""
        spread = np.maximum(sd[:, :, None] * self._slopes[:, None], ROUNDING)
        z = np.maximum((self._by_objective(mean) - furthest) / spread, HOPELESS)
        passes = ndtr(z)
        excess = spread * (z + np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / passes)
        volumes = (furthest + excess.min(axis=0)) ** len(mean) - furthest ** len(mean)
        return np.asarray((passes.prod(axis=0) * volumes).mean(axis=1))

    def _by_objective(self, points: Array) -> Array:
        return np.asarray((points - self._reference[:, None])[:, :, None] * self._slopes[:, None])


def undominated(points: Array) -> Mask:
    """Points are columns. Equal ones all stay."""
    no_worse = np.ones((points.shape[1],) * 2, dtype=bool)
    for row in points:
        no_worse &= row[:, None] >= row
    return np.asarray(~(no_worse & ~no_worse.T).any(axis=0))


def worth_having(mean: Array, sd: Array) -> Mask:
    """Not one whose only lead is within its error, while it trails far in another objective."""
    kept = np.zeros(mean.shape[1], dtype=bool)
    for point in np.argsort(-mean.sum(axis=0), kind="stable"):
        gaps, errors = mean[:, kept] - mean[:, [point]], np.hypot(sd[:, kept], sd[:, [point]])
        is_level, is_ahead = gaps > -TIE * errors, gaps > CLEAR_LEAD * errors
        kept[point] = not ((is_level | is_ahead).all(axis=0) & is_ahead.any(axis=0)).any()
    return kept
