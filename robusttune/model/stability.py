"""Sets aside the configurations that score well but often diverge.

Trust alone would write such runs off as false, and recommend a configuration for its good runs.
What sets divergence apart from crashes is that it has a place; what sets it apart from an attack on
a budget is that it does not stop.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from robusttune.arrays import Array, Mask
from robusttune.model.model import FIRST_TRUST, Model

FALL = 1.0  # in reward units: a run this far below another of its configuration has diverged
NEIGHBOURS, STANDING_NEIGHBOURS = 6, 2
OFTEN = 0.2
# The log-likelihood ratio that a zone needs; more configurations offer more zones to find by luck.
EVIDENCE, EVIDENCE_PER_LOG = 1.8, 0.6
ENOUGH_FALLS, RETESTED_FALL = 12, 3  # a fall that a retest shows counts as so many
CEASED = 0.02  # the chance of the zone's current streak of good runs, below which it is cleared
MOST_ZONES = 2


def without_unstable(model: Model) -> Model:
    """The model with every run in an unstable zone counted as failed; itself if there is none."""
    for _ in range(MOST_ZONES):
        unstable = _unstable_configs(model)
        if unstable is None:
            break
        values = np.where(unstable[model.scores.groups], np.nan, model.scores.values)
        if np.isnan(values).all():
            break
        trust = np.full(len(values), FIRST_TRUST)
        model = Model(replace(model.scores, values=values), model.kernel, trust, passes=2)
    return model


def _unstable_configs(model: Model) -> Mask | None:
    scores = model.scores
    believed = model.worker_trust[scores.workers] > 0.4
    best_own = np.full(len(scores.configs), -np.inf)
    np.maximum.at(
        best_own,
        scores.groups,
        np.where(scores.valid & (model.trust > 0.5), model.rewards, -np.inf),
    )
    # Without a retest, a fall may just be a cliff in the objective.
    dropped = (model.rewards < best_own[scores.groups] - FALL) & (
        model.rewards < model.scale.lowest + FALL
    )
    shown = believed & np.where(scores.valid, dropped, np.isfinite(best_own[scores.groups]))
    if shown.sum() < 2 or believed.sum() <= 2 * NEIGHBOURS:
        return None

    # In scores, not rewards: below the floor, rewards cannot tell the diverged from the mediocre.
    fell = ~scores.valid
    if (shown & scores.valid).any():
        fell |= scores.values <= np.quantile(
            scores.values[shown & scores.valid], 0.8, method="higher"
        )
    telling = believed & _has_standing_neighbours(model, fell)
    if fell[telling].sum() + (RETESTED_FALL - 1) * shown[telling].sum() < ENOUGH_FALLS:
        return None
    leader = int(model.posterior.at_observed[0].argmax())
    sides = _sides(scores.points, scores.points[leader])
    side, edge, evidence = _best_split(sides[scores.groups[telling]], fell[telling], sides[leader])
    zone: Mask = sides[:, side] <= edge
    inside = telling & zone[scores.groups]
    if evidence < EVIDENCE + EVIDENCE_PER_LOG * math.log(len(zone)) or shown[inside].sum() < 2:
        return None
    streak = int(fell[inside][::-1].argmax())
    rate = fell[inside].sum() / (inside.sum() - streak + 1)
    return zone if rate >= OFTEN and (1 - rate) ** streak >= CEASED else None


def _has_standing_neighbours(model: Model, fell: Mask) -> Mask:
    """Where every run is that bad, one more says nothing about stability."""
    groups = model.scores.groups
    likeness = model.covariance[:, groups]
    nearest = np.argpartition(-likeness, NEIGHBOURS, axis=1)[:, : NEIGHBOURS + 1][groups]
    standing = ~fell[nearest] & (nearest != np.arange(len(fell))[:, None])
    # With many repeats, a configuration's own record says it all.
    often_stood = model.scores.total(~fell)[groups] >= STANDING_NEIGHBOURS + 1
    return np.asarray((standing.sum(axis=1) >= STANDING_NEIGHBOURS) | often_stood)


def _sides(points: Array, centre: Array) -> Array:
    """The ways to cut the box: below or above a value, or near the leader on one axis or all."""
    gaps = np.abs(points - centre)
    return np.hstack([points, -points, gaps, gaps.max(axis=1, keepdims=True)])


def _best_split(sides: Array, fell: Mask, leader: Array) -> tuple[int, float, float]:
    """The side and the edge of the likeliest zone that holds the leader, and its evidence."""
    order = np.argsort(sides, axis=0, kind="stable")
    ordered = np.take_along_axis(sides, order, axis=0)
    count, total = len(fell), float(fell.sum())
    inside = np.arange(1.0, count)[:, None]
    falls = fell[order].cumsum(axis=0)[:-1]
    evidence = _fit(falls, inside) + _fit(total - falls, count - inside) - _fit(total, count)
    useless = (
        (ordered[:-1] == ordered[1:]) | (ordered[:-1] < leader) | (falls / inside <= total / count)
    )
    evidence[useless] = -math.inf
    row, side = np.unravel_index(evidence.argmax(), evidence.shape)
    return int(side), float(ordered[row : row + 2, side].mean()), float(evidence[row, side])


def _fit(falls: Array | float, runs: Array | float) -> Array:
    """The binomial log-likelihood at its best rate."""
    return np.asarray(xlogy(falls, falls / runs) + xlogy(runs - falls, 1 - falls / runs))
