"""The first reward over the space. Only the better part of the runs shapes it: beside a peak there
is often a cliff, and how deep that is says nothing."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.stopping.forecast import Belief
from robusttune.engine.surrogate.kernel import Kernel, fit_kernel, prior_kernel
from robusttune.engine.surrogate.process import Posterior, Targets

FLOOR = 0.4  # the quantile below which all rewards count alike
UNSEEN = 0.3  # standard deviations by which an unseen point is below the average run
LENGTH = 0.3  # the prior's, times √d: what lies above the floor are narrow peaks, without a trend


class Surface:
    def __init__(self, kernel: Kernel, points: Array, rewards: Array) -> None:
        self._kernel, self._points, self._scaled = kernel, points, kernel.scaled(points)
        floored = np.maximum(rewards, np.quantile(rewards, FLOOR))
        self._unit = float(floored.std()) or 1.0
        self._zero = float(floored.mean()) - self._unit * UNSEEN
        self.heights = (floored - self._zero) / self._unit
        self._seen = Targets(self.heights, np.ones(len(points)), np.zeros(len(points)))

    def fitted_kernel(self) -> Kernel:
        embedding = self._kernel.embedding
        lengths = np.full(embedding.dimension, LENGTH * embedding.dimension**0.5)
        prior = replace(
            prior_kernel(embedding), lengths=lengths, trend=0.0, level=0.0, curvature=0.0
        )
        return fit_kernel(self._kernel, prior, self._points, self._seen)

    def predict(self, scaled: Array) -> Belief[Array]:
        cross = self._kernel.between(scaled, self._scaled)
        mean = self._zero + self._unit * self._posterior.mean(cross)
        variance = self._unit**2 * self._posterior.variance(cross, self._kernel.variances(scaled))
        return Belief(mean, np.zeros(len(mean)), variance)

    @property
    def from_others(self) -> Array:
        """Each run's height, as the other runs predict it."""
        return self._posterior.from_others[0]

    def surprises(self) -> Array:
        """By how many standard deviations each run is above that."""
        spread = np.sqrt(self._posterior.from_others[1] + self._kernel.noise)
        return np.asarray((self.heights - self.from_others) / spread)

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._kernel.among(self._scaled), self._seen, self._kernel.noise)
