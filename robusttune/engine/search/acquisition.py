"""What a new point is worth: its expected improvement, and the search for the most."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from robusttune.common.arrays import Array, Indices
from robusttune.engine.surrogate.warp import ROUNDING

LOWEST_Z = -30.0  # below it, the normal tail underflows
REFINED = 4  # the best candidates of the first round, around which the second looks
MOST_OPTIMISM = 3.0
FEW_PER_AXIS = 2  # configurations


def optimism(configurations: int, dimension: int) -> float:
    """The factor on a deviation. Fitted to few scores, a model is too sure of its own lengths."""
    factor = MOST_OPTIMISM * math.sqrt(FEW_PER_AXIS * dimension / configurations)
    return min(max(factor, 1), MOST_OPTIMISM)


def log_expected_improvement(mean: Array, sd: Array, best: float) -> Array:
    z = np.maximum((mean - best) / sd, LOWEST_Z)
    return np.asarray(np.log(sd * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))))


def ascend(
    worth: Callable[[Array], Array], near: Callable[[Array], Array], leaders: Array
) -> Array:
    """Candidates, from the best on: those near the leaders, then those near the best of these."""
    if not len(points := near(leaders)):
        return points
    points = points[best_first(worth(points))[:REFINED]]
    points = np.vstack([points, near(points)])
    return points[best_first(worth(points))]


def best_first(values: Array) -> Indices:
    # Rounded, so that float error does not decide between equals.
    return np.argsort(-np.rint(values / ROUNDING), kind="stable")
