"""Turns the measures into one reward: the lead over the front, where the limits are kept.

Along a direction w, a point y reaches min_i (y_i - reference_i) / w_i. The hypervolume of a front
is proportional to the mean, over all w, of its furthest reach to the power of the dimension. One
objective has one direction: its front is the best reward, and a gain is an improvement on that.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from robusttune.common.arrays import ROUNDING, Array, Indices, Mask

DIRECTIONS = 48
LEAST_SPAN = 1.0  # of an objective, in rewards
BEYOND = 0.4  # of that span: how far the reference is behind the front, so that it grows sideways
ON_LIMIT = 8 * ROUNDING  # an exact reward that lies on a limit keeps it
LOWEST_Z = -30.0  # below it, the normal tail underflows


class Prediction(NamedTuple):
    """The rewards that are predicted for some points. Higher is better."""

    mean: Array  # objectives by points
    sd: Array
    log_feasible: Array  # the log of the chance to keep the limits


class Utility:
    """Points are columns. `front` may hold dominated points too, or none: then the reward is the
    chance to keep the limits. The reference is behind its worst, and the `typical` reward."""

    def __init__(
        self, front: Array, typical: Array, rng: np.random.Generator, count: int = DIRECTIONS
    ) -> None:
        self._has_front = bool(front.size)
        if not self._has_front:
            return
        best, ways = front.max(axis=1), np.ones((1, 1))
        spans = np.ones(1)
        if len(front) > 1:
            worst = np.minimum(front[:, undominated(front)].min(axis=1), typical)
            spans = (1 + BEYOND) * np.maximum(best - worst, LEAST_SPAN)
            ways = np.maximum(np.abs(rng.standard_normal((len(front), count))), ROUNDING)
        self._reference, self._unit = best - spans, float(spans.mean())
        self._slopes = np.linalg.norm(ways, axis=0) / ways / spans[:, None]
        # The reference stands in for the runner-up of a front with one member.
        reaches = np.vstack([self.reaches(front), np.zeros(self._slopes.shape[1])])
        self._second, self._furthest = np.sort(reaches, axis=0)[-2:]
        self._leader = reaches.argmax(axis=0)

    def reaches(self, points: Array) -> Array:
        """Return how far each point reaches along each direction."""
        return np.asarray(self._by_objective(points).min(axis=0))

    def leads(self, points: Array) -> Array:
        """Return each point's lead over the front, in the direction that suits it best."""
        if not self._has_front:
            return np.full(points.shape[1], LEAST_SPAN)
        return np.asarray((self.reaches(points) - self._furthest).max(axis=1) * self._unit)

    def index(self, points: Prediction, deviations: float) -> Array:
        """Return each point's lead if every measure turns out so many deviations better."""
        lead = self.leads(points.mean + deviations * points.sd)
        if not points.log_feasible.any():
            return lead
        miss = np.maximum(-ndtri_exp(points.log_feasible) - deviations, 0)
        return np.where(miss > 0, np.minimum(lead, 0) - np.log1p(miss), lead)

    def log_expected_gain(self, points: Prediction, without: Indices | None = None) -> Array:
        """Return the log of each point's expected gain in hypervolume.

        Along a direction, every objective must pass the front, and the one that passes it by the
        least sets the gain. `without` gives, for each point, a member that the front is to lack.
        """
        if not self._has_front:
            return points.log_feasible
        furthest, dimension = self._furthest, len(points.mean)
        if without is not None:
            furthest = np.where(without[:, None] == self._leader, self._second, furthest)
        spread = np.maximum(points.sd[:, :, None] * self._slopes[:, None], ROUNDING)
        z = np.maximum((self._by_objective(points.mean) - furthest) / spread, LOWEST_Z)
        passes = ndtr(z)
        excess = spread * (z + np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / passes)
        volumes = (furthest + excess.min(axis=0)) ** dimension - furthest**dimension
        gains = (passes.prod(axis=0) * volumes).mean(axis=1)
        return np.asarray(np.log(gains + sys.float_info.min) + points.log_feasible)

    def _by_objective(self, points: Array) -> Array:
        return np.asarray((points - self._reference[:, None])[:, :, None] * self._slopes[:, None])


def log_within(limits: Array, mean: Array, sd: Array, margin: float = 0) -> Array:
    """Return the log of the chance that a reward is inside the limits, by this margin."""
    chance = np.zeros(mean.shape)
    for side, end in zip((1, -1), limits, strict=True):
        if np.isfinite(end):
            chance += log_ndtr((side * (mean - end) - margin + ON_LIMIT) / np.maximum(sd, ROUNDING))
    return chance


def undominated(points: Array) -> Mask:
    """Return the points, which are columns, that no other beats. Equal ones all stay."""
    no_worse = np.ones((points.shape[1],) * 2, dtype=bool)
    for row in points:
        no_worse &= row[:, None] >= row
    return np.asarray(~(no_worse & ~no_worse.T).any(axis=0))
