"""A lazy covering of the box: points near the leaders at every scale, and points anywhere."""

from __future__ import annotations

import math

import numpy as np

from robusttune.arrays import Array
from robusttune.space import INACTIVE, Space

SHORTEST_STEP, LONGEST_STEP = 0.01, 0.5


def near(space: Space, centres: Array, count: int, rng: np.random.Generator) -> Array:
    """Points that differ from a centre on some axes: mostly on few, now and then on all."""
    base = centres[rng.integers(len(centres), size=count)]
    moves = rng.random(base.shape) < 0.9 * rng.random((count, 1)) ** 2 + 0.5 / space.dimension
    moves[np.arange(count), rng.integers(space.dimension, size=count)] = True
    steps = np.exp(rng.uniform(math.log(SHORTEST_STEP), math.log(LONGEST_STEP), (count, 1)))
    shifted = base + np.maximum(steps, 1 / space.levels) * rng.standard_normal(base.shape)
    fresh = rng.random(base.shape)
    moved = np.where(space.unordered, fresh, np.minimum(np.maximum(shifted, 0), 1))
    return np.where(base == INACTIVE, fresh, np.where(moves, moved, base))
