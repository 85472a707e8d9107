"""A lazy covering of the box: points near the leaders at every scale, and points anywhere."""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.surrogate.kernel import unwarp_input, warp_input
from robusttune.space import INACTIVE, Space

CANDIDATES = 200
LEADERS = 8  # the arms near which most candidates lie
SHORTEST_STEP = 0.02  # as a share of the longest
TO_A_BOUND = 0.15  # the share of moves that go straight to a bound


def candidates(
    space: Space,
    log_ratios: Array,
    leaders: Array,
    reach: float,
    rng: np.random.Generator,
    total: int = CANDIDATES,
) -> Array:
    """The rest of the box gets as many as two leaders do."""
    count = 2 * total // (LEADERS + 2)
    near = _near(space, log_ratios, leaders, reach, total - count, rng)
    anywhere = _in_box(rng.random((count, space.dimension)), log_ratios)
    return space.snap(np.vstack([near, anywhere]))


def _near(
    space: Space,
    log_ratios: Array,
    centres: Array,
    reach: float,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Points that differ from a centre on some axes: mostly on few, now and then on all."""
    base = centres[rng.integers(len(centres), size=count)]
    moves = rng.random(base.shape) < rng.random((count, 1)) ** 2 + 0.5 / space.dimension
    moves[np.arange(count), rng.integers(space.dimension, size=count)] = True
    steps = np.maximum(reach * SHORTEST_STEP ** rng.random((count, 1)), 1 / space.levels)
    shifted = warp_input(np.maximum(base, 0), log_ratios) + steps * rng.standard_normal(base.shape)
    # Half stop on a bound that they cross, where optima often lie; half turn back from it.
    shifted = np.where(rng.random((count, 1)) < 0.5, shifted, 1 - np.abs(1 - np.abs(shifted)))
    fresh = rng.random(base.shape)
    shifted = np.where(rng.random(base.shape) < TO_A_BOUND, fresh.round(), shifted)
    moved = np.where(space.unordered, fresh, _in_box(shifted, log_ratios))
    return np.where(base == INACTIVE, fresh, np.where(moves, moved, base))


def _in_box(points: Array, log_ratios: Array) -> Array:
    return np.minimum(unwarp_input(np.minimum(np.maximum(points, 0), 1), log_ratios), 1)
