"""The part of the box that survives elimination, with a model of its own.

As in a new epoch of RMEL, the warp of rewards and the lengths start afresh there. So differences
that are lost in the range of the whole box can be told apart.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robusttune.common.arrays import Array, Mask
from robusttune.engine.surrogate.kernel import Kernel, prior_kernel
from robusttune.engine.surrogate.model import Model

RADIUS = 1.3  # r, in standard deviations
LEAST_SHARE = 0.4  # of the configurations, that a region holds
LEAST_PER_AXIS = 2  # configurations likewise


@dataclass(frozen=True)
class Region:
    """An ℓ∞ ball around the leader, in units of the kernel's lengths."""

    outer: Model
    centre: Array
    radius: float

    @classmethod
    def holding(cls, model: Model, surviving: Mask) -> Region:
        """The smallest one with these configurations, and with enough to fit a model."""
        centre = model.scaled[model.posterior.at_observed[0].argmax()]
        gaps = np.abs(model.scaled - centre).max(axis=1)
        fewest = max(
            int(LEAST_SHARE * len(gaps)), LEAST_PER_AXIS * model.kernel.embedding.dimension
        )
        enough = np.sort(gaps)[min(fewest, len(gaps) - 1)]
        return cls(model, centre, float(gaps[surviving].max(initial=enough)))

    def contains(self, points: Array) -> Mask:
        gaps = np.abs(self.outer.kernel.scaled(points) - self.centre).max(axis=1)
        return np.asarray(gaps <= self.radius)

    def model(self, kernel: Kernel) -> Model:
        """Trust stays as the whole study gave it."""
        scores = self.outer.scores
        inside = self.contains(scores.points)[scores.groups]
        return Model(scores.only(inside), kernel, self.outer.trust.only(inside), passes=0)


def inner_kernel(model: Model) -> Kernel:
    """The kernel for the region that survives in this model."""
    mean, variance = model.posterior.at_observed
    radius = RADIUS * np.sqrt(variance)
    region = Region.holding(model, mean + radius >= (mean - radius).max())
    prior = replace(
        prior_kernel(model.kernel.embedding),
        lengths=model.kernel.lengths * min(region.radius or 1, 1),
        log_ratios=model.kernel.log_ratios,
        trend=0.0,  # the leader is its centre, so no side is likely to be better
    )
    return region.model(prior).fitted_kernel(prior)
