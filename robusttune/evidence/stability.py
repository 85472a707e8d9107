"""Finds where good configurations diverge now and then.

Trust alone would write such runs off as false, and recommend a configuration for its good runs.
What sets divergence apart from crashes is that it has a place; what sets it apart from an attack on
a budget is that it does not stop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from robusttune.evidence.model import Model
from robusttune.evidence.scores import Mask
from robusttune.parameters import Array

FALL = 1.0  # in reward units: a run this far below expectation has diverged
OFTEN = 0.25
EVIDENCE = 5.0  # log-likelihood ratio of a zone against one rate everywhere
CEASED = 0.03  # the chance of the zone's current streak of good runs, below which it is cleared


@dataclass(frozen=True)
class UnstableZone:
    """The points whose `side` lies at or below `edge`."""

    centre: Array
    side: int
    edge: float
    rate: float
    lowest: float

    def holds(self, points: Array) -> Mask:
        return np.asarray(_sides(points, self.centre)[:, self.side] <= self.edge)

    def discount(self, points: Array, rewards: Array) -> Array:
        """The expected reward with the diverged runs counted in."""
        return np.asarray(rewards - self.rate * self.holds(points) * (rewards - self.lowest))


def find_unstable_zone(model: Model) -> UnstableZone | None:
    scores, lowest = model.scores, float(model.rewards.min())
    best_own = np.full(len(scores.configs), lowest)
    np.maximum.at(best_own, scores.groups, np.where(model.trust > 0.5, model.rewards, lowest))
    expected = np.maximum(model.from_others[0], best_own)[scores.groups]
    # Only a run that had height to lose, on a worker that is believed, says anything.
    telling = (expected > lowest + FALL) & (model.worker_trust[scores.workers] > 0.4)
    fell = model.rewards < np.minimum(expected - FALL, (expected + lowest) / 2)
    # Without a retest, a fall may just be a cliff in the objective.
    proven = telling & fell & (best_own[scores.groups] > model.rewards + FALL)
    if proven.sum() < 2 or telling.sum() < 10:
        return None

    centre = scores.points[model.posterior.at_observed[0].argmax()]
    sides = _sides(scores.points[scores.groups[telling]], centre)
    fell = fell[telling]
    side, edge, evidence = _best_split(sides, fell)
    inside = sides[:, side] <= edge
    if evidence < EVIDENCE or not proven[telling][inside].any():
        return None
    streak = int(fell[inside][::-1].argmax())
    rate = float(fell[inside].sum() / (inside.sum() - streak + 1))
    if rate < OFTEN or (1 - rate) ** streak < CEASED:
        return None
    return UnstableZone(centre, side, edge, rate, lowest)


def _sides(points: Array, centre: Array) -> Array:
    """The ways to cut the box: below or above a value, or near the leader on one axis or all."""
    gaps = np.abs(points - centre)
    return np.hstack([points, -points, gaps, gaps.max(axis=1, keepdims=True)])


def _best_split(sides: Array, fell: Mask) -> tuple[int, float, float]:
    order = np.argsort(sides, axis=0, kind="stable")
    ordered = np.take_along_axis(sides, order, axis=0)
    count, total = len(fell), float(fell.sum())
    inside = np.arange(1.0, count)[:, None]
    falls = fell[order].cumsum(axis=0)[:-1]
    evidence = _fit(falls, inside) + _fit(total - falls, count - inside) - _fit(total, count)
    evidence[(np.diff(ordered, axis=0) == 0) | (falls / inside <= total / count)] = -math.inf
    row, side = np.unravel_index(evidence.argmax(), evidence.shape)
    return int(side), float(ordered[row : row + 2, side].mean()), float(evidence[row, side])


def _fit(falls: Array | float, runs: Array | float) -> Array:
    """The binomial log-likelihood at its best rate."""
    return np.asarray(xlogy(falls, falls / runs) + xlogy(runs - falls, 1 - falls / runs))
